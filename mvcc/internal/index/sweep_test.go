package index

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/arena"
)

func TestPassVisitsEachNameOnceAcrossResizes(t *testing.T) {
	for seed := range uint64(16) {
		// With few lasting keys, the index can shrink to a single bucket in mid-sweep.
		m, lasting := newModel(t, seed, seed == 0), []int{100, 3}[seed%2]
		top := 0
		resize := func(goal int) {
			for ; top < goal; top++ {
				m.put(top)
			}
			for ; top > goal; top-- {
				m.delete(top - 1)
			}
		}
		resize(lasting + 500)
		visits := map[int]int{}
		sizes := []uint32{m.currentShape().buckets()}
		for sweep := (Sweep{}); !sweep.Done; {
			m.Pass(&sweep, func(rec arena.Ref) { visits[m.keyOf(rec)]++ })
			resize(lasting + m.random.IntN(2)*m.random.IntN(300))
			m.put(m.random.IntN(lasting))
			sizes = append(sizes, m.currentShape().buckets())
		}
		require.Greater(t, slices.Max(sizes), slices.Min(sizes))
		for key := range lasting {
			require.Equal(t, 1, visits[key], "key %d, seed %d", key, seed)
		}
		for key, n := range visits {
			require.Equal(t, 1, n, "key %d, seed %d", key, seed)
		}
	}
}
