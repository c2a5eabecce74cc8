//go:build shoal_invariants

package rowcache_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/invariants"
)

type ownerPoints = []invariants.Point

// judge checks a hit that began when oldest was current. No later one may go back.
func (s *stage) judge(p invariants.Point, row, oldest int, got stageAnswer) {
	if got.err != nil || got.id < oldest || got.id > s.newest[row] || got.id%len(s.rows) != row {
		assert.Failf(s.t, "wrong answer", "at %q, row %d is %+v, not from %d to %d", p, row, got, oldest, s.newest[row])
	}
	s.oldest[row] = max(s.oldest[row], min(got.id, s.newest[row]))
}

// withFrozenOwner stops the owner at each point of some work, and reads every
// watched row there. Other Gets begin at one point, stand in mid-copy until the
// owner has freed a block, and finish at that point.
func (s *stage) withFrozenOwner(work func(), wanted ownerPoints) {
	reached := map[invariants.Point]int{}
	var slow []*frozenGet
	finishSlow := func(p invariants.Point) {
		for _, g := range slow {
			s.judge(p, g.row, g.oldest, g.thaw())
		}
		slow = nil
	}
	misses := s.cache.Stats().Misses
	s.atOwner = func(p invariants.Point) {
		reached[p]++
		if s.t.Failed() {
			return
		}
		// A Get knows nothing of goroutines: from here, it sees an owner that stands still.
		for row := range s.rows {
			s.judge(p, row, s.oldest[row], s.get(row))
		}
		if p == invariants.Freed {
			finishSlow(p)
		} else if slow == nil {
			slow = s.freezeGets(invariants.ReaderCopying)
		}
	}
	work()
	s.atOwner = nil
	finishSlow("the end")

	require.Equal(s.t, misses, s.cache.Stats().Misses)
	for _, p := range wanted {
		require.Positive(s.t, reached[p], "the owner never stood at %q", p)
	}
}

var (
	pointsOfAnUnlink = ownerPoints{invariants.SlotChanged, invariants.Stamped, invariants.Freed}
	pointsOfAWrite   = append(ownerPoints{invariants.Writing, invariants.Allocated}, pointsOfAnUnlink...)
	pointsOfAMove    = append(ownerPoints{invariants.Allocated, invariants.Copied}, pointsOfAnUnlink...)
	pointsOfAResize  = ownerPoints{invariants.Resizing, invariants.Resized}
)

func TestHookedHitsPassAnOwnerFrozenInAWrite(t *testing.T) {
	eachStage(t, func(_ *testing.T, s *stage) {
		s.writeAll()
		s.withFrozenOwner(s.writeAll, pointsOfAWrite)
	})
}

func TestHookedHitsPassAnOwnerFrozenInAMerge(t *testing.T) {
	eachStage(t, func(t *testing.T, s *stage) {
		s.writeAll()
		s.withFrozenOwner(func() {
			snap, err := s.cache.Snapshot(ctx)
			require.NoError(t, err)
			s.writeAll()
			layered := s.cache.Stats()
			require.Equal(t, 2*layered.Partitions, layered.Versions)
			require.NoError(t, snap.Close())
			s.cache.MergeAll()
		}, ownerPoints{invariants.Writing, invariants.Merging, invariants.Freed})
		merged := s.cache.Stats()
		require.Equal(t, merged.Partitions, merged.Versions)
	})
}

func TestHookedHitsPassAnOwnerFrozenInAnIndexResize(t *testing.T) {
	eachStage(t, func(_ *testing.T, s *stage) {
		s.writeAll()
		// A resize frees no row, so the slow Gets meet that in their rows' new buckets.
		s.withFrozenOwner(func() {
			s.fill(80, 0)
			s.writeAll()
		}, pointsOfAResize)
		s.withFrozenOwner(func() {
			s.dropFiller()
			s.writeAll()
		}, pointsOfAResize)
	})
}

func TestHookedHitsPassAnOwnerFrozenInGrowingTheIndexOverRows(t *testing.T) {
	eachStage(t, func(_ *testing.T, s *stage) {
		s.writeLowest()
		s.withFrozenOwner(s.fillUntilRowsMove, pointsOfAMove)
	})
}

func TestHookedHitsPassAnOwnerFrozenInACompaction(t *testing.T) {
	eachStage(t, func(_ *testing.T, s *stage) {
		s.writeAbove(1024)
		s.withFrozenOwner(s.compact, pointsOfAMove)
	})
}

func TestHookedHitsPassAnOwnerFrozenInSetMemory(t *testing.T) {
	eachStage(t, func(t *testing.T, s *stage) {
		s.writeAbove(mib)
		s.withFrozenOwner(func() { require.NoError(t, s.cache.SetMemory(mib)) }, append(ownerPoints{invariants.Relocated}, pointsOfAMove...))
		s.withFrozenOwner(func() {
			require.NoError(t, s.cache.SetMemory(2*mib))
			s.fill(18, 64<<10) // a shard grows when it needs to
		}, ownerPoints{invariants.Relocated})
	})
}
