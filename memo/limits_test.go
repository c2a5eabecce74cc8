package memo_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/memo"
	"github.com/shoal/shoal/rowcache"
)

func TestCapacityEvictsTheLeastRecentlyUsed(t *testing.T) {
	f := newFixture(t, memo.Options{})
	q := f.defineWith("row", f.read, memo.QueryOptions[string]{Capacity: 3})
	for i, key := range strings.Split("abccbadbac", "") {
		q.expect(key, "", []int64{1, 2, 3, 3, 3, 3, 4, 4, 4, 5}[i])
	}
	require.NoError(t, q.SetCapacity(1))
	assert.EqualValues(t, 1, q.counts().Records)
	assert.EqualValues(t, 4, q.counts().Evictions)
	q.expect("c", "", 5)
}

func TestALargeCapacityKeepsTheOrderOfDistantUses(t *testing.T) {
	const capacity = 6000
	f := newFixture(t, memo.Options{})
	q := f.defineWith("row", f.read, memo.QueryOptions[string]{Capacity: capacity})
	use := func(from, to int) int64 {
		for i := from; i < to; i++ {
			_, err := q.Get(t.Context(), fmt.Sprint(i))
			require.NoError(t, err)
		}
		return q.counts().Computations
	}
	use(0, capacity)
	use(capacity/2, capacity)
	use(0, capacity/2)
	require.NoError(t, q.SetCapacity(capacity/2))
	assert.EqualValues(t, capacity, use(capacity/3, capacity/2))
}

func TestAnEvictedRecordValidatesItsDependents(t *testing.T) {
	f := newFixture(t, memo.Options{})
	row := f.defineWith("row", f.read, memo.QueryOptions[string]{Capacity: 1})
	top := row.over("top", "a", "b", "c")
	top.expect("", "", 1)
	assert.Equal(t, [2]int64{1, 3}, [2]int64{row.counts().Values, row.counts().Records})
	f.put("c", "")
	top.expect("", "", 1)
	row.expect("c", "", 4)

	f.put("a", "1")
	top.expect("", "1", 2)

	require.NoError(t, top.SetCapacity(1))
	f.put("b", "")
	top.expect("another key", "1", 3)
	assert.Equal(t, [2]int64{1, 3}, [2]int64{top.counts().Records, row.counts().Records})
}

func TestCapacityHoldsWithinOneComputation(t *testing.T) {
	f := newFixture(t, memo.Options{})
	type page [1 << 10]byte
	pages, err := memo.Define(f.memo, "page", func(context.Context, *memo.Reader, int) (*page, error) {
		return new(page), nil
	}, memo.QueryOptions[*page]{Capacity: 2})
	require.NoError(t, err)
	f.define("alive", func(ctx context.Context, _ *memo.Reader, _ string) (string, error) {
		var all []weak.Pointer[page]
		for i := range 100 {
			p, err := pages.Get(ctx, i)
			assert.NoError(t, err)
			all = append(all, weak.Make(p))
		}
		runtime.GC()
		alive := 0
		for _, p := range all {
			if p.Value() != nil {
				alive++
			}
		}
		// A goroutine that has delivered its page may not have ended yet.
		return fmt.Sprint(alive >= 2 && alive < 10), nil
	}).expect("", "true", 1)
}

func TestEvictedRecordsAreBounded(t *testing.T) {
	const bound = 20_000
	f := newFixture(t, memo.Options{EvictedMemory: bound})
	keys := make([]string, 500)
	for i := range keys {
		keys[i] = fmt.Sprint(i)
	}
	top := f.defineWith("row", f.read, memo.QueryOptions[string]{Capacity: 1}).over("top", keys...)
	top.expect("", "", 1)
	assert.InDelta(t, bound-1000, f.memo.Stats().EvictedBytes, 1000)
	f.put("0", "its record is gone")
	top.expect("", "its record is gone", 2)
}

func TestReportedBytesAreNearTheHeaps(t *testing.T) {
	const keys = 10_000
	f := newFixture(t, memo.Options{Memory: 1 << 30})
	f.table = f.open("plain", rowcache.TableOptions{})
	q := f.define("row", func(ctx context.Context, r *memo.Reader, key string) (string, error) {
		_, _, err := r.Get(ctx, f.table, []byte(key), []byte(key), nil)
		return strings.Repeat("v", 100), err
	})
	top := f.define("top", q.call)
	heap := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc)
	}
	start := heap()
	for i := range keys {
		_, err := top.Get(t.Context(), fmt.Sprint(i))
		require.NoError(t, err)
	}
	reported := float64(f.memo.Stats().Bytes)
	ratio := (heap() - start) / reported
	if ^uint(0)>>32 != 0 { // the estimates are for 64 bits
		assert.InDelta(t, 1, ratio, 0.2)
	}
	require.NoError(t, f.memo.Close())
	assert.Less(t, heap()-start, reported/10)
}

func TestAValueOverTheBudgetEvictsNoOther(t *testing.T) {
	f := newFixture(t, memo.Options{Memory: 10_000})
	large := strings.Repeat("x", 10_000)
	f.put("large", large)
	q := f.define("row", f.read)
	q.expect("small", "", 1)
	q.expect("large", large, 2)
	q.expect("large", large, 3)
	q.expect("small", "", 3)
}

// recomputeTime returns the time that a Zipf mix of cheap and dear values of one size
// takes, and the most bytes that it held.
func recomputeTime(t *testing.T, budget int64, capacity int) (spent time.Duration, peak int64) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, memo.Options{Memory: budget})
		q, err := memo.Define(f.memo, "mix", func(_ context.Context, _ *memo.Reader, key uint64) (uint64, error) {
			time.Sleep(map[bool]time.Duration{false: time.Millisecond, true: 20 * time.Millisecond}[key%5 == 0])
			return key, nil
		}, memo.QueryOptions[uint64]{Capacity: capacity, Size: func(uint64) int { return 4096 }})
		require.NoError(t, err)
		keys := rand.NewZipf(rand.New(rand.NewPCG(1, 1)), 1.01, 10, 1999)
		start := time.Now()
		for range 20_000 {
			_, err := q.Get(t.Context(), keys.Uint64())
			require.NoError(t, err)
			peak = max(peak, f.memo.Stats().Bytes)
		}
		spent = time.Since(start)
	})
	return spent, peak
}

func TestTheBudgetSavesTimeOverLRU(t *testing.T) {
	lru, bytes := recomputeTime(t, 0, 400)
	weighed, peak := recomputeTime(t, bytes, 0)
	t.Logf("in %d bytes: LRU %v, budget %v", bytes, lru, weighed)
	assert.LessOrEqual(t, peak, bytes)
	assert.Less(t, weighed, lru*7/10)
}

func TestTheBudgetWeighsSizeAndLetsDearValuesAgeOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, memo.Options{Memory: 100_000})
		sized := func(name string, cost time.Duration, size int) *query {
			return f.defineWith(name, after(func() { time.Sleep(cost) }, f.read), memo.QueryOptions[string]{Size: func(string) int { return size }})
		}
		small, large := sized("small", time.Second, 1000), sized("large", 2*time.Second, 40_000)
		small.expect("", "", 1)
		for i := range int64(200) {
			large.expect(fmt.Sprint(i), "", i+1)
			if i == 10 {
				assert.EqualValues(t, 1, small.counts().Values)
			}
		}
		assert.Zero(t, small.counts().Values)
	})
}

func TestValuesAreBoundedUnlessTheUserSaysOtherwise(t *testing.T) {
	const values, size = 100, 1 << 20
	page := make([]byte, size)
	for name, c := range map[string]struct {
		options  memo.Options
		volatile bool
		most     int64
	}{
		"default":   {most: 63},
		"volatile":  {volatile: true, most: 63},
		"unlimited": {options: memo.Options{Memory: memo.Unlimited}, most: values},
	} {
		f := newFixture(t, c.options)
		q, err := memo.Define(f.memo, "page", func(_ context.Context, r *memo.Reader, _ int) ([]byte, error) {
			if c.volatile {
				r.Volatile()
			}
			return page, nil
		}, memo.QueryOptions[[]byte]{})
		require.NoError(t, err)
		var most int64
		for key := range values {
			_, err := q.Get(t.Context(), key)
			require.NoError(t, err)
			most = max(most, f.memo.Stats().Values)
		}
		assert.Equal(t, c.most, most, name)
	}
}
