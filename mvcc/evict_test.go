package mvcc

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/lru"
)

func numbered(i int) []byte { return fmt.Appendf(nil, "%08d", i) }

func (f *fixture) blockOf(key []byte) ref {
	at := f.find(f.p)
	return f.indexedEntry(&at, key)
}

func TestANewRowTakesItsVictimsBlockIfTheSizeIsTheSame(t *testing.T) {
	f := newFixture(t, Plain, lru.LRU)
	for i := range 10 {
		f.put(numbered(i), make([]byte, 100))
	}
	f.order.Touch(f.newest(f.find(f.p).record))
	for i, size := range []int{100, 100, 200, 100, 50} {
		victim := f.blockOf(numbered(i))
		require.Equal(t, f.arena.SizeOf(victim), f.EvictForReuse())
		f.put(numbered(10+i), make([]byte, size))
		require.Zero(t, f.blockOf(numbered(i)))
		if size >= 100 {
			require.Equal(t, size == 100, f.blockOf(numbered(10+i)) == victim)
		}
		require.NoError(t, f.Check())
	}
}

func TestALikelyVictimsHashIsNotUsedForTheNextRowInItsBlock(t *testing.T) {
	f := newFixture(t, Plain, lru.LRU)
	put := func(i int) ref {
		f.p.Key = numbered(i)
		f.put(nil, make([]byte, 100))
		return f.blockOf(nil)
	}
	blocks := []ref{put(0), put(1)}
	f.EvictForReuse()
	require.Equal(t, blocks[0], put(2))
	f.p.Key = numbered(1)
	f.delete(nil)
	require.Equal(t, blocks[1], put(3))
	put(4)
	f.order.Touch(blocks[0])
	f.EvictForReuse()
	f.arena.Unreserve()
	_, found := f.Current(Partition{f.p.Table, numbered(3)}, nil)
	require.False(t, found)
	require.NoError(t, f.Check())
}
