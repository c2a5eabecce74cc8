package mutation_test

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/rowcache/internal/mutation"
	"github.com/shoal/shoal/rowcache/internal/table"
)

// outcome returns what some mutations leave at a key, and how many of them touch it.
func outcome(all []mutation.Mutation, key string) (value string, touches int) {
	for _, m := range all {
		if m.Span().Contains([]byte(key)) {
			value, touches = "deleted", touches+1
			if m.Op == mutation.Put {
				value = string(m.Operand)
			}
		}
	}
	return value, touches
}

func TestTheNetEffectWritesEachKeyOnce(t *testing.T) {
	keys := []string{"", "\x00", "a", "a\x00", "b", "c", "d"}
	random := rand.New(rand.NewPCG(1, 1))
	info := new(table.Info)
	key := func() []byte { return []byte(keys[random.IntN(len(keys))]) }
	for range 2000 {
		var batch []mutation.Mutation
		for n := 1 + random.IntN(8); len(batch) < n; {
			m := mutation.Mutation{Table: info, Key: key(), Operand: key(), Position: mutation.Position(len(batch)), Op: mutation.Put + mutation.Op(random.IntN(3))}
			if m.Op == mutation.Put {
				m.Operand = []byte(strconv.Itoa(len(batch)))
			}
			if !m.Empty() {
				batch = append(batch, m)
			}
		}
		net := slices.Clone(batch)
		mutation.Sort(net)
		net = mutation.NetEffect(net)
		spans := mutation.Spans(net)
		for _, k := range slices.Concat(keys, []string{"0", "aa", "bb", "z"}) {
			want, before := outcome(batch, k)
			got, after := outcome(net, k)
			require.Equal(t, want, got, "%q after %v", k, batch)
			require.Equal(t, min(before, 1), after, "%q after %v", k, batch)
			require.Equal(t, before > 0, spans.Overlaps(keyspan.Point([]byte(k))))
		}
	}
}

func TestSortOrdersByTablePartitionKeyAndPosition(t *testing.T) {
	first := &table.Info{ID: 1}
	second := &table.Info{ID: 2}
	a := []byte("a")
	b := []byte("b")
	want := []mutation.Mutation{
		{Table: first, Partition: b, Key: b, Position: 5},
		{Table: second, Partition: a, Key: b, Position: 4},
		{Table: second, Partition: b, Key: a, Position: 3},
		{Table: second, Partition: b, Key: b, Position: 1},
		{Table: second, Partition: b, Key: b, Position: 2},
	}
	got := slices.Clone(want)
	slices.Reverse(got)
	mutation.Sort(got)
	require.Equal(t, want, got)
}

func TestCopyToSharesNoMemory(t *testing.T) {
	var m mutation.Mutation
	in := []byte("pkv")
	data := m.CopyTo(append(make([]byte, 0, 16), '-'), in[:1], in[1:2], in[2:])
	clear(in)
	require.Equal(t, "-pkv", string(data))
	for want, part := range map[string][]byte{"p": m.Partition, "k": m.Key, "v": m.Operand} {
		require.Equal(t, want, string(part[:cap(part)]))
	}
}
