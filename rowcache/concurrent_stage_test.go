//go:build shoal_invariants

package rowcache_test

import (
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

// A stage is one shard with a few watched rows, whose owner and readers can be
// frozen. Only one goroutine moves at a time, so one that waits for a frozen one
// hangs the test.
type stage struct {
	t      *testing.T
	cache  *rowcache.Cache
	table  *rowcache.Table
	source *memsource.Source // nil for a plain table
	rows   []liveRow
	// A read of row i may return the ids from oldest[i] to newest[i].
	oldest, newest []int

	atOwner  func(invariants.Point) // runs while the owner stands at the point
	freezing atomic.Pointer[frozenGet]
}

// eachStage runs a test on both kinds of table, and with both ways to record a hit.
func eachStage(t *testing.T, test func(*testing.T, *stage)) {
	run := func(name string, policy rowcache.Policy, source *memsource.Source) {
		t.Run(name+" "+policy.String(), func(t *testing.T) { test(t, newStage(t, policy, source)) })
	}
	run("plain", rowcache.SIEVE, nil)
	run("mirrored", rowcache.LRU, new(memsource.Source))
	if !testing.Short() {
		run("plain", rowcache.LRU, nil)
		run("mirrored", rowcache.Adaptive, new(memsource.Source))
	}
}

func newStage(t *testing.T, policy rowcache.Policy, source *memsource.Source) *stage {
	const watched = 16
	s := &stage{t: t, source: source, rows: liveRows(watched), oldest: make([]int, watched), newest: make([]int, watched)}
	s.cache = newCache(t, rowcache.Options{Memory: 2 * mib, Shards: 1, Policy: policy})
	if source == nil {
		s.table = openTable(t, s.cache, "t", nil)
	} else {
		s.table = openTable(t, s.cache, "t", source)
	}
	t.Cleanup(invariants.Install(invariants.Hooks{Reach: s.reach}))
	return s
}

func (s *stage) reach(p invariants.Point) {
	switch p {
	case invariants.BeforeMessage:
	case invariants.ReaderProbed, invariants.ReaderCopying:
		if g := s.freezing.Load(); g != nil && g.at == p {
			g.arrive(s)
		}
	default:
		if s.atOwner != nil {
			s.atOwner(p)
		}
	}
}

// writeAll gives each watched row a value that no row has had.
func (s *stage) writeAll() {
	for i, r := range s.rows {
		s.newest[i] = (s.newest[i]/len(s.rows)+1)*len(s.rows) + i
		require.NoError(s.t, s.table.Put(ctx, r.partition, r.key, liveValue(s.newest[i])))
		s.oldest[i] = s.newest[i]
	}
}

func (s *stage) fill(rows, size int) {
	for i := range rows {
		require.NoError(s.t, s.table.Put(ctx, []byte("filler"), number(i), make([]byte, size)))
	}
}

func (s *stage) dropFiller() {
	require.NoError(s.t, s.table.Invalidate(ctx, []byte("filler"), span{}))
}

// writeAbove puts the watched rows above a hole, so that a compaction moves them,
// and so does a cut of the budget to the hole's size.
func (s *stage) writeAbove(hole int) {
	s.fill(8, hole/8)
	s.writeAll()
	s.dropFiller()
}

// writeLowest puts the watched rows right above the index, whose growth has first
// pushed the arena's own reserve away from there.
func (s *stage) writeLowest() {
	s.fill(400, 0)
	s.dropFiller()
	s.writeAll()
}

// compact passes the arena's own reserve, and then each watched row about once.
func (s *stage) compact() { s.cache.Compact(28 << 10) }

// fillUntilRowsMove grows the index into the lowest rows. The thousands of points
// before the first move are hidden from atOwner.
func (s *stage) fillUntilRowsMove() {
	atOwner, moved := s.atOwner, false
	s.atOwner = func(p invariants.Point) {
		if moved = moved || p == invariants.Copied; moved && atOwner != nil {
			atOwner(p)
		}
	}
	for i := 0; !moved; i++ {
		require.NoError(s.t, s.table.Put(ctx, []byte("filler"), number(i), nil))
	}
	s.atOwner = atOwner
}

// A stageAnswer is what a Get returned, with zero for no row and -1 for garbage.
type stageAnswer struct {
	id  int
	err error
}

func (s *stage) get(row int) stageAnswer {
	const kept = "kept"
	r := s.rows[row]
	// With room to spare, since a reader validates once more before it grows dst.
	value, found, err := s.table.Get(ctx, r.partition, r.key, append(make([]byte, 0, 512), kept...))
	assert.Equal(s.t, kept, string(value[:len(kept)]))
	if !found {
		assert.Len(s.t, value, len(kept))
		return stageAnswer{err: err}
	}
	return stageAnswer{liveID(value[len(kept):]), err}
}

// A frozenGet is a Get that stands at a point of the lock-free read.
type frozenGet struct {
	row, oldest int
	at          invariants.Point
	passes      int // arrivals at the point to let by
	frozen      chan struct{}
	thawed      chan struct{}
	answer      chan stageAnswer
}

func (g *frozenGet) arrive(s *stage) {
	g.passes--
	if g.passes < 0 {
		s.freezing.Store(nil)
		close(g.frozen)
		<-g.thawed
	}
}

func (g *frozenGet) thaw() stageAnswer {
	close(g.thawed)
	return <-g.answer
}

// freezeGets starts a Get of each watched row, and returns once all stand at a point.
func (s *stage) freezeGets(at invariants.Point) (gets []*frozenGet) {
	for row, r := range s.rows {
		g := &frozenGet{
			row: row, oldest: s.oldest[row], at: at,
			frozen: make(chan struct{}), thawed: make(chan struct{}), answer: make(chan stageAnswer, 1),
		}
		// Under a long partition key, the first read is of its alias. Some stop there.
		if len(r.partition) > 24 && len(r.key) > 0 && row%2 == 1 {
			g.passes = 1
		}
		s.freezing.Store(g)
		go func() { g.answer <- s.get(row) }()
		select {
		case <-g.frozen:
			gets = append(gets, g)
		case got := <-g.answer:
			s.freezing.Store(nil)
			assert.Failf(s.t, "a Get did not find its row in the index", "row %d: %+v", row, got)
		}
	}
	return gets
}
