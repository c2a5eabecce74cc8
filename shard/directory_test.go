package shard

import (
	"encoding/binary"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/sealed"
	"github.com/shoal/shoal/mvcc"
)

func heapBytes() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// The rows are as small as can be, so the directory is as large.
func TestTheDirectoryIsWithinTheBudgetAndOutsideTheHeap(t *testing.T) {
	const shards, memory, rows = 4, 16 << 20, 200_000
	table := mvcc.NewTable(0, mvcc.Mirrored)
	for _, fixed := range []bool{false, true} {
		p, err := NewPool(sealed.Token{}, Config{Shards: shards, Memory: memory, Fixed: fixed, Timeline: mvcc.NewTimeline(sealed.Token{}), Seed: mvcc.RandomSeed()})
		require.NoError(t, err)
		defer p.Close()
		for _, s := range p.shards {
			s.store.SetIdentify(table, func(dst, _, _, value []byte) []byte { return append(dst, value...) })
		}
		budgeted := func() int64 {
			require.False(t, p.directory.Resized(), "a change of its size was not charged")
			sum := p.directory.Demand()
			for _, budget := range p.Budgets() {
				sum += budget
			}
			return sum
		}
		heap := heapBytes()
		for i := range uint32(rows) {
			id := binary.BigEndian.AppendUint32(nil, i)
			for done := false; !done; {
				p.Shard(int(i % shards)).Change(Func(func(o *Owner) {
					done = o.Done(o.store.Put(mvcc.Partition{Table: table, Key: id}, nil, id, mvcc.Probe{}, mvcc.WriteOptions{}))
				}))
			}
			if i%1000 == 0 {
				require.LessOrEqual(t, budgeted(), int64(memory))
			}
		}
		assert.Greater(t, p.directory.Demand(), int64(memory/16))
		assert.InDelta(t, memory, budgeted(), memory/64)
		if arena.CheapResize {
			assert.Less(t, heapBytes()-heap, int64(rows))
		}

		require.NoError(t, p.SetMemory(memory/8))
		assert.LessOrEqual(t, budgeted(), int64(memory/8))
		for _, s := range p.shards {
			require.NoError(t, s.store.Check())
		}
	}
}
