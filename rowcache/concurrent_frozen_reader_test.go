//go:build shoal_invariants

package rowcache_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/rowcache"
)

// In these tests the writes return while the readers are frozen, which shows that
// readers hold nobody up. What they had found is gone by then, so the only safe
// answer is the one that a new Get would give.

func eachReaderPoint(t *testing.T, test func(*testing.T, *stage, invariants.Point)) {
	for _, at := range []invariants.Point{invariants.ReaderProbed, invariants.ReaderCopying} {
		t.Run(string(at), func(t *testing.T) {
			eachStage(t, func(t *testing.T, s *stage) { test(t, s, at) })
		})
	}
}

func (s *stage) thawToNewest(gets []*frozenGet) {
	require.NotEmpty(s.t, gets)
	for _, g := range gets {
		assert.Equal(s.t, stageAnswer{id: s.newest[g.row]}, g.thaw(), "row %d", g.row)
	}
}

func TestHookedReaderOutlivesAnOverwrite(t *testing.T) {
	eachReaderPoint(t, func(_ *testing.T, s *stage, at invariants.Point) {
		s.writeAll()
		gets := s.freezeGets(at)
		s.writeAll()
		s.writeAll()
		s.thawToNewest(gets)
	})
}

func TestHookedReaderOutlivesAnEviction(t *testing.T) {
	eachReaderPoint(t, func(t *testing.T, s *stage, at invariants.Point) {
		s.writeAll()
		gets := s.freezeGets(at)
		evictAll(s.cache)
		requireEmpty(t, s.cache)
		s.fill(32, 200)
		if s.source == nil {
			clear(s.newest)
		}
		s.thawToNewest(gets)
	})
}

func TestHookedReaderOutlivesACompaction(t *testing.T) {
	eachReaderPoint(t, func(t *testing.T, s *stage, at invariants.Point) {
		s.writeAbove(1024)
		gets := s.freezeGets(at)
		moved := false
		s.atOwner = func(p invariants.Point) { moved = moved || p == invariants.Stamped }
		s.compact()
		assert.True(t, moved)
		s.thawToNewest(gets)
	})
}

func TestHookedReaderOutlivesTheIndexGrowingOverItsRow(t *testing.T) {
	eachReaderPoint(t, func(_ *testing.T, s *stage, at invariants.Point) {
		s.writeLowest()
		gets := s.freezeGets(at)
		s.fillUntilRowsMove()
		s.thawToNewest(gets)
	})
}

// Once its row has changed buckets, the stamp that a reader noted no longer tells
// it of an overwrite. So these readers begin just before each split and join.
func TestHookedReaderOutlivesItsBucket(t *testing.T) {
	eachReaderPoint(t, func(_ *testing.T, s *stage, at invariants.Point) {
		s.writeAll()
		for _, resize := range []func(){func() { s.fill(80, 0) }, s.dropFiller} {
			var gets []*frozenGet
			s.atOwner = func(p invariants.Point) {
				if p == invariants.Resizing {
					gets = append(gets, s.freezeGets(at)...)
				}
			}
			resize()
			s.atOwner = nil
			s.writeAll()
			s.thawToNewest(gets)
		}
	})
}

func TestHookedReaderOutlivesSetMemory(t *testing.T) {
	eachReaderPoint(t, func(t *testing.T, s *stage, at invariants.Point) {
		s.writeAbove(mib)
		gets := s.freezeGets(at)
		require.NoError(t, s.cache.SetMemory(mib))
		s.thawToNewest(gets)

		// Growth leaves the old mapping behind, with stamps that never advance.
		gets = s.freezeGets(at)
		require.NoError(t, s.cache.SetMemory(2*mib))
		s.writeAll()
		s.thawToNewest(gets)
	})
}

func TestHookedReaderOutlivesClose(t *testing.T) {
	eachReaderPoint(t, func(t *testing.T, s *stage, at invariants.Point) {
		s.writeAll()
		gets := s.freezeGets(at)
		require.NoError(t, s.cache.Close())
		for _, g := range gets {
			assert.Equal(t, stageAnswer{err: rowcache.ErrClosed}, g.thaw())
		}
	})
}
