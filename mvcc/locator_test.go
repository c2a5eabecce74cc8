package mvcc

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/lru"
)

func (f *fixture) locate(identity string) (keys []string) {
	f.Locate(f.p.Table, []byte(identity), func(partition, key []byte) { keys = append(keys, fmt.Sprintf("%s/%s", partition, key)) })
	return keys
}

func TestOnlyCurrentRowsAreLocated(t *testing.T) {
	f := newFixture(t, Mirrored, lru.SIEVE)
	f.SetIdentify(f.p.Table, func(dst, _, _, value []byte) []byte { return append(dst, value[0]) })
	f.put([]byte("a"), []byte("1x"))
	f.put(nil, []byte("1y"))
	require.ElementsMatch(t, []string{"p/a", "p/"}, f.locate("1"))
	f.snapshot()
	f.put([]byte("a"), []byte("2x"))
	f.delete(nil)
	require.Empty(t, f.locate("1"))
	require.Equal(t, []string{"p/a"}, f.locate("2"))
	require.NoError(t, f.Check())
	for f.Evict() { // the condition is the work
	}
	require.Zero(t, f.Counts(f.p.Table).Bytes)
}

// A migration changes where the identity lies in a row.
func TestForgettingATableFreesLocatorsOfAnOlderLayout(t *testing.T) {
	f := newFixture(t, Mirrored, lru.SIEVE)
	at := 0
	f.SetIdentify(f.p.Table, func(dst, _, _, value []byte) []byte { return append(dst, value[at]) })
	for i := range byte(100) {
		f.put([]byte{i}, []byte{i, i + 1})
	}
	at = 1
	for sweep := (Sweep{}); !sweep.Done; {
		f.must(f.ForgetTable(f.p.Table, &sweep))
	}
	require.Zero(t, f.Counts(f.p.Table).Bytes)
	require.NoError(t, f.Check())
}
