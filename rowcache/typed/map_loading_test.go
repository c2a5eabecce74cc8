package typed_test

import (
	"context"
	"maps"
	"math"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/memsource"
	"github.com/shoal/shoal/test/typedtest"
)

type intLoader = func(context.Context, int) (int, error)

func constant(value int) intLoader {
	return func(context.Context, int) (int, error) { return value, nil }
}

func slowly(d time.Duration, load intLoader) intLoader {
	return func(ctx context.Context, key int) (int, error) {
		select {
		case <-time.After(d):
			return load(ctx, key)
		case <-ctx.Done():
			return 0, ctx.Err()
		}
	}
}

func failing(err error) intLoader { return func(context.Context, int) (int, error) { return 0, err } }

// withAndWithoutLoader runs a test in a bubble, on a plain map and on one whose own loader gives -1.
func withAndWithoutLoader(t *testing.T, o typed.MapOptions[int, int], test func(*testing.T, *typed.Map[int, int])) {
	for name, load := range map[string]intLoader{"plain": nil, "loader": constant(-1)} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				o.Load = load
				test(t, typedtest.NewMap(t, o))
			})
		})
	}
}

func TestGetOrLoadSharesOneCall(t *testing.T) {
	withAndWithoutLoader(t, typed.MapOptions[int, int]{}, func(t *testing.T, m *typed.Map[int, int]) {
		var callers sync.WaitGroup
		for range 20 {
			callers.Go(func() {
				assert.Equal(t, typedtest.Present(7), typedtest.Got(m.GetOrLoad(ctx, 1, slowly(time.Second, constant(7)))))
			})
		}
		callers.Wait()
		assert.Equal(t, typedtest.Present(7), typedtest.Got(m.Get(ctx, 1)))
		stats := m.Cache().Stats()
		assert.Equal(t, [3]int64{1, 20, 1}, [3]int64{stats.SourceReads, stats.Misses, stats.Hits})
	})
}

func TestGetOrLoadIsNotStoredOverAWrite(t *testing.T) {
	writes := map[string]func(*typed.Map[int, int]) error{
		"Put":           func(m *typed.Map[int, int]) error { return m.Put(ctx, 1, 8) },
		"Invalidate":    func(m *typed.Map[int, int]) error { return m.Invalidate(ctx, 1) },
		"InvalidateAll": func(m *typed.Map[int, int]) error { return m.InvalidateAll(ctx) },
	}
	for name, write := range writes {
		t.Run(name, func(t *testing.T) {
			withAndWithoutLoader(t, typed.MapOptions[int, int]{}, func(t *testing.T, m *typed.Map[int, int]) {
				var caller sync.WaitGroup
				caller.Go(func() {
					assert.Contains(t, []typedtest.Answer[int]{typedtest.Present(7), typedtest.Present(8)}, typedtest.Got(m.GetOrLoad(ctx, 1, slowly(time.Minute, constant(7)))))
				})
				synctest.Wait()
				require.NoError(t, write(m))
				assert.Equal(t, typedtest.Present(8), typedtest.Got(m.GetOrLoad(ctx, 1, constant(8))), "a later caller")
				caller.Wait()
				assert.Equal(t, typedtest.Present(8), typedtest.Got(m.GetCached(1)))
			})
		})
	}
}

func TestGetOrLoadCachesNoFailure(t *testing.T) {
	withAndWithoutLoader(t, typed.MapOptions[int, int]{}, func(t *testing.T, m *typed.Map[int, int]) {
		require.ErrorIs(t, typedtest.Got(m.GetOrLoad(ctx, 1, failing(errDown))).Err, errDown)
		require.ErrorContains(t, typedtest.Got(m.GetOrLoad(ctx, 1, func(context.Context, int) (int, error) { panic("boom") })).Err, "boom")
		require.ErrorContains(t, typedtest.Got(m.GetOrLoad(ctx, 1, nil)).Err, "loader is nil")
		brief, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		require.ErrorIs(t, typedtest.Got(m.GetOrLoad(brief, 1, slowly(time.Hour, constant(6)))).Err, context.DeadlineExceeded)
		assert.Equal(t, typedtest.Answer[int]{}, typedtest.Got(m.GetOrLoad(ctx, 2, failing(typed.ErrNotFound))))
		assert.Equal(t, typedtest.Present(7), typedtest.Got(m.GetOrLoad(ctx, 1, constant(7))))
	})
}

func TestGetOrLoadOutlastsTheCallerWhoseLoaderItIs(t *testing.T) {
	withAndWithoutLoader(t, typed.MapOptions[int, int]{}, func(t *testing.T, m *typed.Map[int, int]) {
		brief, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		go func() {
			assert.Error(t, typedtest.Got(m.GetOrLoad(brief, 1, slowly(time.Minute, constant(7)))).Err)
			assert.Equal(t, typedtest.Present(9), typedtest.Got(m.GetOrLoad(ctx, 2, constant(9))))
		}()
		synctest.Wait()
		assert.Equal(t, typedtest.Present(7), typedtest.Got(m.GetOrLoad(ctx, 1, constant(8))))
	})
}

func TestGetOrLoadWithNoLoaderIsAChange(t *testing.T) {
	m := typedtest.NewMap(t, typed.MapOptions[int, int]{NotFoundTTL: time.Hour})
	require.NoError(t, m.Put(ctx, 2, 2))
	var begun, ended int
	_, err := m.Table().Untyped().Observe(ctx, func([]rowcache.Mutation) func() {
		begun++
		return func() { ended++ }
	})
	require.NoError(t, err)
	require.NoError(t, m.Cache().View(ctx, func(s *rowcache.Snapshot) error {
		assert.Equal(t, typedtest.Present(7), typedtest.Got(m.GetOrLoad(ctx, 1, constant(7))))
		assert.Equal(t, typedtest.Answer[int]{}, typedtest.Got(m.Table().At(s).Get(ctx, 1, none{})))
		assert.Equal(t, [2]int{1, 1}, [2]int{begun, ended})

		// The snapshot keeps markers of these removals, which must not pass for "not found".
		require.NoError(t, m.Delete(ctx, 2))
		assert.Equal(t, typedtest.Present(8), typedtest.Got(m.GetOrLoad(ctx, 2, constant(8))))
		assert.Equal(t, typedtest.Answer[int]{}, typedtest.Got(m.GetOrLoad(ctx, 3, failing(typed.ErrNotFound))))
		assert.Equal(t, typedtest.Answer[int]{}, typedtest.Got(m.GetOrLoad(ctx, 3, constant(9))))
		require.NoError(t, m.Invalidate(ctx, 3))
		assert.Equal(t, typedtest.Present(9), typedtest.Got(m.GetOrLoad(ctx, 3, constant(9))))
		return nil
	}))
}

func TestGetOrLoadLeavesAMirrorToItsSource(t *testing.T) {
	table, err := typed.Open(typedtest.NewCache(t), "t", typed.Options[int, int, int]{Source: new(memsource.Source)})
	require.NoError(t, err)
	_, _, err = table.GetOrLoad(ctx, 1, 2, func(context.Context, int, int) (int, error) { return 3, nil })
	require.ErrorContains(t, err, "mirrors a source")
	assert.Equal(t, typedtest.Present(3), typedtest.Got(typedtest.Open[int, int, int](t, typedtest.NewCache(t), "t").GetOrLoad(ctx, 1, 2, func(_ context.Context, p, k int) (int, error) { return p + k, nil })))
}

// A bulkDB answers LoadMany, in a second, with what it had when it was asked.
type bulkDB struct {
	mu     sync.Mutex
	values map[int]int
	calls  [][]int
	err    error
}

func (db *bulkDB) set(values map[int]int, err error) {
	db.mu.Lock()
	defer db.mu.Unlock()
	db.values, db.err = values, err
}

func (db *bulkDB) loadMany(_ context.Context, keys []int) (map[int]int, error) {
	defer time.Sleep(time.Second)
	db.mu.Lock()
	defer db.mu.Unlock()
	db.calls = append(db.calls, slices.Sorted(slices.Values(keys)))
	return maps.Clone(db.values), db.err
}

func mustGetMany(t *testing.T, m *typed.Map[int, int], keys ...int) map[int]int {
	values, err := m.GetMany(ctx, keys)
	require.NoError(t, err)
	return values
}

func TestRefreshLoadsInOneCallAndServesTheOldValuesMeanwhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := &bulkDB{values: map[int]int{1: 1, 2: 2}}
		m := typedtest.NewMap(t, typed.MapOptions[int, int]{LoadMany: db.loadMany})
		old := mustGetMany(t, m, 1, 2, 3)
		db.set(map[int]int{1: 10, 3: 30, 4: 40, 5: 50}, nil)
		go func() {
			time.Sleep(time.Second / 2)
			assert.Equal(t, old, mustGetMany(t, m, 1, 2, 3))
			assert.NoError(t, m.Put(ctx, 5, 51))
		}()
		require.NoError(t, m.Refresh(ctx, 1, 2, 3, 4, 1, 5))
		fresh := map[int]int{1: 10, 3: 30, 4: 40, 5: 51}
		assert.Equal(t, fresh, mustGetMany(t, m, 1, 2, 3, 4, 5))
		require.NoError(t, m.Refresh(ctx))
		assert.Equal(t, [][]int{{1, 2, 3}, {1, 2, 3, 4, 5}}, db.calls)

		db.set(nil, errDown)
		require.ErrorIs(t, m.Refresh(ctx, 1, 3), errDown)
		assert.Equal(t, fresh, mustGetMany(t, m, 1, 2, 3, 4, 5))
	})
}

func TestRefreshOutranksALoadUnderWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := typedtest.NewMap(t, typed.MapOptions[int, int]{Load: constant(2)})
		var caller sync.WaitGroup
		caller.Go(func() {
			assert.Equal(t, typedtest.Present(1), typedtest.Got(m.GetOrLoad(ctx, 1, slowly(time.Hour, constant(1)))))
		})
		synctest.Wait()
		require.NoError(t, m.Refresh(ctx, 1))
		caller.Wait()
		assert.Equal(t, typedtest.Present(2), typedtest.Got(m.GetCached(1)))
	})
}

func TestRefreshForgetsAValueThatHasGrownTooLarge(t *testing.T) {
	size := 1
	m := typedtest.NewMap(t, typed.MapOptions[int, []byte]{Memory: 1 << 20, Load: func(context.Context, int) ([]byte, error) { return make([]byte, size), nil }})
	assert.Len(t, typedtest.Got(m.Get(ctx, 1)).Value, 1)
	size = 1 << 20
	require.NoError(t, m.Refresh(ctx, 1))
	assert.Len(t, typedtest.Got(m.Get(ctx, 1)).Value, size)
}

func TestGetManyCountsARepeatedKeyOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := &bulkDB{values: map[int]int{1: 1}}
		m := typedtest.NewMap(t, typed.MapOptions[int, int]{LoadMany: db.loadMany})
		for range 2 {
			assert.Equal(t, map[int]int{1: 1}, mustGetMany(t, m, 1, 2, 1, 1, 2))
		}
		stats := m.Cache().Stats()
		assert.Equal(t, [3]int64{2, 2, 1}, [3]int64{stats.Hits, stats.Misses, stats.SourceReads})
	})
}

func TestJitterSpreadsKeysThatWereLoadedTogether(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := &bulkDB{values: map[int]int{}}
		keys := make([]int, 1000)
		for i := range keys {
			keys[i], db.values[i] = i, i
		}
		m := typedtest.NewMap(t, typed.MapOptions[int, int]{LoadMany: db.loadMany, TTL: 101 * time.Second, TTLJitter: 0.099})
		mustGetMany(t, m, keys...)
		bySecond := map[time.Duration]int{}
		for _, key := range keys {
			left, _, err := m.TimeLeft(key)
			require.NoError(t, err)
			bySecond[left/time.Second]++
		}
		assert.Len(t, bySecond, 10)
		for second := range time.Duration(10) {
			assert.InDelta(t, 100, bySecond[90+second], 70)
		}
	})
}

func TestAnExpiredValueStandsInForASourceThatHangs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := typedtest.NewMap(t, typed.MapOptions[int, int]{Load: slowly(24*time.Hour, constant(0)), TTL: time.Minute, StaleIfError: time.Hour})
		want := map[int]int{}
		for key := range 30 {
			want[key] = key
			require.NoError(t, m.Put(ctx, key, key))
		}
		time.Sleep(2 * time.Minute)
		assert.Equal(t, typedtest.Answer[int]{}, typedtest.Got(m.GetCached(1)))
		assert.Equal(t, typedtest.Present(-time.Minute), typedtest.Got(m.TimeLeft(1)))
		getMany := func(keys []int) (map[int]int, error) {
			brief, cancel := context.WithTimeout(ctx, time.Second)
			defer cancel()
			return m.GetMany(brief, keys)
		}
		values, err := getMany(slices.Collect(maps.Keys(want)))
		require.NoError(t, err)
		assert.Equal(t, want, values)
		values, err = getMany(slices.AppendSeq([]int{-1}, maps.Keys(want)))
		require.ErrorIs(t, err, context.DeadlineExceeded)
		assert.Equal(t, want, values)
		assert.EqualValues(t, 60, m.Cache().Stats().StaleReads)

		cancelled, cancel := context.WithCancel(ctx)
		time.AfterFunc(time.Second, cancel)
		require.ErrorIs(t, typedtest.Got(m.Get(cancelled, 1)).Err, context.Canceled)
		time.Sleep(time.Hour)
		assert.Zero(t, m.Cache().Stats().Rows)
	})
}

func TestIdleValuesAreSweptAndBusyOnesStay(t *testing.T) {
	withAndWithoutLoader(t, typed.MapOptions[int, int]{IdleTTL: time.Minute}, func(t *testing.T, m *typed.Map[int, int]) {
		for key := range 1000 {
			require.NoError(t, m.Put(ctx, key, key))
		}
		for range 5 {
			time.Sleep(time.Minute - 1)
			var readers sync.WaitGroup
			for part := range 4 {
				readers.Go(func() {
					for key := part; key < 500; key += 4 {
						assert.Equal(t, typedtest.Present(key), typedtest.Got(m.Get(ctx, key)))
					}
				})
			}
			readers.Wait()
		}
		stats := m.Cache().Stats()
		assert.Equal(t, [2]int64{500, 500}, [2]int64{stats.Rows, stats.Expirations})
	})
}

func TestTheLongestDurationsMeanNever(t *testing.T) {
	const most = time.Duration(math.MaxInt64)
	o := typed.MapOptions[int, int]{TTL: most, NotFoundTTL: most, IdleTTL: most, StaleIfError: most, TTLOf: func(int, int) time.Duration { return most }}
	withAndWithoutLoader(t, o, func(t *testing.T, m *typed.Map[int, int]) {
		require.NoError(t, m.PutFor(ctx, 2, 7, most))
		assert.Equal(t, typedtest.Present(7), typedtest.Got(m.GetOrLoad(ctx, 1, constant(7))))
		time.Sleep(1000 * time.Hour)
		for key := 1; key <= 2; key++ {
			assert.Equal(t, typedtest.Present(7), typedtest.Got(m.GetCached(key)))
			assert.Equal(t, typedtest.Present(most), typedtest.Got(m.TimeLeft(key)))
		}
	})
}

func TestBadTimesAreRefused(t *testing.T) {
	for want, o := range map[string]typed.MapOptions[int, int]{
		"NotFoundTTL is -1ns": {NotFoundTTL: -1},
		"IdleTTL -1ns":        {IdleTTL: -1},
		"StaleIfError -1ns":   {StaleIfError: -1},
		"TTLJitter is 10":     {TTLJitter: 10},
		"TTLJitter is NaN":    {TTLJitter: math.NaN()},
		"may cut the TTL":     {Load: constant(1), TTL: 10, RefreshAfter: 9, TTLJitter: 0.5},
	} {
		_, err := typed.NewMap(o)
		assert.ErrorContains(t, err, want)
	}
}

func TestScanManyOfEachKindOfView(t *testing.T) {
	cache := typedtest.NewCache(t)
	table := typedtest.Open[string, int, int](t, cache, "t")
	for i := range 6 {
		require.NoError(t, table.Put(ctx, []string{"a", "b"}[i%2], i, -i))
	}
	snapshot, err := cache.Snapshot(ctx)
	require.NoError(t, err)
	defer func() { require.NoError(t, snapshot.Close()) }()
	for _, reader := range []typed.Reader{nil, snapshot, struct{ typed.Reader }{snapshot}} {
		rows, err := table.At(reader).ScanMany(ctx, []string{"b", "none", "a"}, typed.Range[int]{Reverse: true, Limit: 2})
		require.NoError(t, err)
		assert.Equal(t, [][]typed.Row[int, int]{{{5, -5}, {3, -3}}, nil, {{4, -4}, {2, -2}}}, rows)
		_, err = table.At(reader).ScanMany(ctx, []string{"a"}, typed.Range[int]{Limit: -1})
		require.ErrorContains(t, err, "Limit")
	}
}

func TestAStaleValueIsNeverOlderThanAnEarlierAnswer(t *testing.T) {
	unkept := map[string]func(*testing.T, *typed.Map[int, int]) typedtest.Answer[int]{
		"bypass": func(_ *testing.T, m *typed.Map[int, int]) typedtest.Answer[int] {
			return typedtest.Got(m.GetOrLoad(rowcache.Bypass(ctx), 1, constant(2)))
		},
		"locked": func(t *testing.T, m *typed.Map[int, int]) (a typedtest.Answer[int]) {
			require.NoError(t, m.Update(rowcache.Bypass(ctx), 1, func(int, bool) (typed.Edit[int], error) {
				a = typedtest.Got(m.GetOrLoad(ctx, 1, constant(2)))
				return typed.Edit[int]{}, nil
			}))
			return a
		},
	}
	for name, load := range unkept {
		t.Run(name, func(t *testing.T) {
			withAndWithoutLoader(t, typed.MapOptions[int, int]{StaleIfError: time.Hour}, func(t *testing.T, m *typed.Map[int, int]) {
				require.NoError(t, m.PutFor(ctx, 1, 1, time.Second))
				time.Sleep(time.Minute)
				assert.Equal(t, typedtest.Present(2), load(t, m))
				assert.NotEqual(t, typedtest.Present(1), typedtest.Got(m.GetOrLoad(ctx, 1, failing(errDown))))
			})
		})
	}
}

func TestASlowSourceCatchesUpBehindStaleAnswers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := typedtest.NewMap(t, typed.MapOptions[int, int]{Load: slowly(2*time.Second, constant(2)), TTL: time.Minute, StaleIfError: time.Hour})
		require.NoError(t, m.Put(ctx, 1, 1))
		time.Sleep(time.Minute)
		brief, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		assert.Equal(t, typedtest.Present(1), typedtest.Got(m.Get(brief, 1)))
		time.Sleep(3 * time.Second)
		assert.Equal(t, typedtest.Present(2), typedtest.Got(m.GetCached(1)))
	})
}

func TestACallerTakesNoValueWhoseOwnTTLEndedBeforeItCame(t *testing.T) {
	o := typed.MapOptions[int, int]{TTLOf: func(int, int) time.Duration { return time.Second }}
	withAndWithoutLoader(t, o, func(t *testing.T, m *typed.Map[int, int]) {
		go func() {
			assert.Equal(t, typedtest.Present(1), typedtest.Got(m.GetOrLoad(ctx, 1, slowly(10*time.Second, constant(1)))))
		}()
		time.Sleep(9 * time.Second)
		assert.Equal(t, typedtest.Present(2), typedtest.Got(m.GetOrLoad(ctx, 1, constant(2))))
		synctest.Wait()
	})
}

func TestALoaderThatIsSlowerThanRefreshAfterDoesNotBackOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := typedtest.NewMap(t, typed.MapOptions[int, int]{Load: slowly(1100*time.Millisecond, constant(1)), RefreshAfter: time.Second})
		for range 100 {
			assert.Equal(t, typedtest.Present(1), typedtest.Got(m.Get(ctx, 1)))
			time.Sleep(2 * time.Second)
		}
		assert.EqualValues(t, 99, m.Cache().Stats().Refreshes)
	})
}

func TestAPutWhoseTTLOfPanicsLeavesNoOldValue(t *testing.T) {
	m := typedtest.NewMap(t, typed.MapOptions[int, int]{TTLOf: func(_, value int) time.Duration { return time.Hour / time.Duration(value) }})
	require.NoError(t, m.Put(ctx, 1, 1))
	require.NoError(t, m.Put(ctx, 1, 0))
	assert.Equal(t, typedtest.Answer[int]{}, typedtest.Got(m.Get(ctx, 1)))
}

func TestALoadersNotFoundExpiresUnlessItIsToStay(t *testing.T) {
	for ttl, want := range map[time.Duration]typedtest.Answer[int]{0: typedtest.Present(1), time.Hour: {}, rowcache.Forever: {}} {
		synctest.Test(t, func(t *testing.T) {
			failure := typed.ErrNotFound
			m := typedtest.NewMap(t, typed.MapOptions[int, int]{TTL: ttl, Load: func(context.Context, int) (int, error) { return 1, failure }})
			assert.Equal(t, typedtest.Answer[int]{}, typedtest.Got(m.Get(ctx, 1)))
			failure = nil
			time.Sleep(time.Minute - 1)
			assert.Equal(t, typedtest.Answer[int]{}, typedtest.Got(m.Get(ctx, 1)))
			time.Sleep(time.Nanosecond)
			assert.Equal(t, want, typedtest.Got(m.Get(ctx, 1)), "with a TTL of %v", ttl)
		})
	}
}

func TestANameHasOneType(t *testing.T) {
	cache := typedtest.NewCache(t)
	typedtest.NewMap(t, typed.MapOptions[int, int]{Cache: cache, Name: "users"})
	_, err := typed.NewMap(typed.MapOptions[int, string]{Cache: cache, Name: "users"})
	require.ErrorContains(t, err, "already open with other types")
	named[int, int](t, cache, "users")
}
