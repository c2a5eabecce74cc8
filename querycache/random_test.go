package querycache_test

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/querycache"
)

var (
	randomSeeds = flag.Uint64("random.seeds", 2, "the histories of TestRandomHistories")
	firstSeed   = flag.Uint64("random.first", 1, "the seed of the first")
)

// A history is random reads and writes on a random schema. After each write, every read must give what a
// plain connection gets.
type history struct {
	*service
	generator
	reads []randomRead
}

type randomRead struct {
	sql  string
	args []any
}

func newHistory(t *testing.T, seed uint64) *history {
	h := &history{generator: generator{Rand: rand.New(rand.NewPCG(seed, 0))}}
	h.service = database(t, h.schema()...)
	h.attach(h.config(h.url+"&jit=off"), querycache.Options{Memory: 1 << 20})
	h.queries.AnalyseFreely()
	for len(h.reads) < 60 {
		sql, mode := h.statement(), modes[max(0, h.IntN(8)-4)]
		for range 2 {
			r := randomRead{sql, []any{mode, h.IntN(6), h.IntN(6), []int32{h.Int32N(6), h.Int32N(6)}, h.word()}}
			// The server cannot plan every FULL JOIN.
			if _, err := rowsOf(h.ctx, h.other, r.sql, r.args...); err == nil {
				h.reads = append(h.reads, r)
			}
		}
	}
	return h
}

// compare returns the first read that is wrong, if there is one.
func (h *history) compare() error {
	for _, r := range h.reads {
		want, failure := rowsOf(h.ctx, h.other, r.sql, r.args...)
		got, err := rowsOf(h.ctx, h.pool, r.sql, r.args...)
		if failure == nil && (err != nil || !slices.Equal(want, got)) {
			return fmt.Errorf("%s\nwith %v\ngives %q, %w\nand not %q\n%+v", r.sql, r.args, got, err, want, h.statsOf(r.sql))
		}
	}
	return nil
}

// change ignores errors, since a write may break a key, and a migration may not apply.
func (h *history) change(sql string) {
	if h.IntN(2) == 0 {
		_, _ = rowsOf(h.ctx, h.pool, sql)
		return
	}
	_, _ = h.other.Exec(h.ctx, sql+";"+h.of("", h.write()))
	_, _ = h.other.Exec(h.ctx, h.of("", h.transaction())) // the feed may still lack the first
	require.NoError(h, h.queries.Sync(h.ctx))
}

// race reads while the history writes, so that results are stored in the middle of commits. Its large
// results make the cache evict.
func (h *history) race(ctx context.Context, step int) {
	for ctx.Err() == nil {
		r := h.reads[rand.IntN(len(h.reads))]
		_, _ = rowsOf(h.ctx, h.pool, r.sql, r.args...)
	}
	for range 3 {
		_, _ = rowsOf(h.ctx, h.pool, `SELECT repeat('x', 100000), $1::int`, step)
	}
}

// TestRandomHistories compares each answer with a plain connection's, under eviction, migrations, killed
// streams and racing readers. -random.seeds lengthens the run.
func TestRandomHistories(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*randomSeeds; seed++ {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			if seed > *firstSeed {
				skipIfShort(t)
			}
			h := newHistory(t, seed)
			for step := range 60 {
				racing, stop := context.WithCancel(h.ctx)
				var racers sync.WaitGroup
				racers.Go(func() { h.race(racing, step) })
				switch {
				case step%40 == 39:
					h.elsewhere(killStream)
				case step%15 == 14:
					_, _ = h.other.Exec(h.ctx, h.migration())
					h.elsewhere()
				}
				for range 3 {
					h.change(h.write())
				}
				stop()
				err := h.compare()
				racers.Wait()
				require.NoError(t, err, "step %d", step)
				h.eventually("the feed resumes", func() bool { return h.queries.Stats().Suspension == "" })
				h.queries.EndPauses()
			}
			total := h.totals()
			t.Logf("%d hits, %d misses, %d passes, %d evictions", total.Hits, total.Misses, total.Passes, h.queries.Cache().Stats().Evictions)
			assert.Greater(t, total.Hits, int64(1000))
			assert.Positive(t, h.queries.Cache().Stats().Evictions)
		})
	}
}

func TestARandomHistoryFindsAMissingDependency(t *testing.T) {
	h := newHistory(t, 1)
	var err error
	for step := 0; step < 200 && err == nil; step++ {
		h.queries.LeaveOutADependency()
		h.change(h.write())
		err = h.compare()
	}
	assert.ErrorContains(t, err, "and not")
}
