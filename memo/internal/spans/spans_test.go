package spans

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/journal"
	"github.com/shoal/shoal/internal/keyspan"
)

func TestIndexAgreesWithAList(t *testing.T) {
	const keys = 40
	type placed struct {
		item      *Item[int]
		partition byte
		span      keyspan.Span
	}
	random := rand.New(rand.NewPCG(1, 1))
	bound := func() []byte { return []byte{byte(random.IntN(keys))}[:min(1, random.IntN(8))] }
	overlap := func(a, b keyspan.Span) bool {
		for k := range byte(keys) {
			if a.Contains([]byte{k}) && b.Contains([]byte{k}) {
				return true
			}
		}
		return a.Contains(nil) && b.Contains(nil)
	}
	var index Index[int]
	list := map[int]placed{}
	for step := range 5000 {
		partition := byte(random.IntN(2))
		span := keyspan.Span{Start: bound(), End: bound()}
		if span.Empty() {
			continue
		}
		var want []int
		ids := slices.Sorted(maps.Keys(list))
		for _, id := range ids {
			if list[id].partition == partition && overlap(list[id].span, span) {
				want = append(want, id)
			}
		}
		got := index.AppendOverlapping(nil, journal.Hash(partition), span)
		slices.Sort(got)
		require.Equal(t, want, got)
		require.Len(t, index.AppendAll(nil), len(list))

		if victim := random.IntN(150); victim < len(ids) {
			index.Remove(list[ids[victim]].item)
			delete(list, ids[victim])
		} else {
			list[step] = placed{index.Insert(journal.Hash(partition), span, step), partition, span}
		}
	}
	for _, p := range list {
		index.Remove(p.item)
	}
	require.Nil(t, index.roots)
}

func TestEqualSpansStayBalanced(t *testing.T) {
	var index Index[int]
	for i := range 1 << 14 {
		index.Insert(0, keyspan.Point([]byte("k")), i)
	}
	var depth func(*Item[int]) int
	depth = func(it *Item[int]) int {
		if it == nil {
			return 0
		}
		return 1 + max(depth(it.left), depth(it.right))
	}
	require.Less(t, depth(index.roots[0]), 100)
}
