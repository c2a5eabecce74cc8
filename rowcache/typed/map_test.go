package typed_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/typedtest"
)

func TestValuesAndAbsenceAreCachedAndErrorsAreNot(t *testing.T) {
	down := errors.New("down")
	loads := map[string]int{}
	m := typedtest.NewMap(t, typed.MapOptions[string, int]{Load: func(_ context.Context, k string) (int, error) {
		loads[k]++
		switch k {
		case "absent":
			return 1, fmt.Errorf("no such user: %w", typed.ErrNotFound)
		case "error":
			return 1, down
		case "panic":
			panic("oops")
		}
		return len(k), nil
	}})
	assert.Zero(t, typedtest.Got(m.GetCached("ada")))
	for range 2 {
		assert.Equal(t, typedtest.Present(3), typedtest.Got(m.Get(ctx, "ada")))
		assert.Zero(t, typedtest.Got(m.Get(ctx, "absent")))
		assert.ErrorIs(t, typedtest.Got(m.Get(ctx, "error")).Err, down)
		assert.ErrorContains(t, typedtest.Got(m.Get(ctx, "panic")).Err, "oops")
	}
	values, err := m.GetMany(ctx, []string{"ada", "absent", "grace"})
	require.NoError(t, err)
	assert.Equal(t, map[string]int{"ada": 3, "grace": 5}, values)
	assert.Equal(t, map[string]int{"ada": 1, "absent": 1, "grace": 1, "error": 2, "panic": 2}, loads)
	assert.ElementsMatch(t, []string{"ada", "grace"}, typedtest.KeysOf(typedtest.Collect(t, m.All(ctx))))
}

func TestWritesStandUntilTheKeyIsForgotten(t *testing.T) {
	m := typedtest.NewMap(t, typed.MapOptions[int, string]{Load: func(context.Context, int) (string, error) { return "loaded", nil }})
	require.NoError(t, m.Put(ctx, 1, "put"))
	assert.Equal(t, typedtest.Present("put"), typedtest.Got(m.Get(ctx, 1)))
	require.NoError(t, m.Invalidate(ctx, 1))
	assert.Equal(t, typedtest.Present("loaded"), typedtest.Got(m.Get(ctx, 1)))
	require.NoError(t, m.Delete(ctx, 1))
	assert.Zero(t, typedtest.Got(m.Get(ctx, 1)))
	require.NoError(t, m.InvalidateAll(ctx))

	stored, err := m.PutIfAbsent(ctx, 1, "put")
	require.NoError(t, err)
	assert.False(t, stored)
	require.NoError(t, m.Update(ctx, 2, func(s string, _ bool) (typed.Edit[string], error) {
		return typed.Edit[string]{Op: rowcache.OpPut, Value: s + " and edited"}, nil
	}))
	assert.Equal(t, typedtest.Present("loaded and edited"), typedtest.Got(m.Get(ctx, 2)))
}

func TestExpiryAndRefreshCallTheLoader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var loads atomic.Int64
		m := typedtest.NewMap(t, typed.MapOptions[int, int64]{
			TTL: time.Hour, RefreshAfter: time.Minute,
			LoadMany: func(_ context.Context, keys []int) (map[int]int64, error) {
				return map[int]int64{keys[0]: loads.Add(1)}, nil
			},
		})
		assert.Equal(t, typedtest.Present[int64](1), typedtest.Got(m.Get(ctx, 0)))
		time.Sleep(10 * time.Minute)
		values, err := m.GetMany(ctx, []int{0})
		assert.Equal(t, typedtest.Present(map[int]int64{0: 1}), typedtest.Got(values, true, err))
		time.Sleep(time.Second)
		assert.Equal(t, typedtest.Present[int64](2), typedtest.Got(m.Get(ctx, 0)))
		time.Sleep(2 * time.Hour)
		assert.Equal(t, typedtest.Present[int64](3), typedtest.Got(m.Get(ctx, 0)))
		require.NoError(t, m.PutFor(ctx, 0, -1, time.Second))
		time.Sleep(10 * time.Second)
		assert.Equal(t, typedtest.Present[int64](4), typedtest.Got(m.Get(ctx, 0)))
	})
}

func TestUpdatesOfALoadedValueAllCount(t *testing.T) {
	m := typedtest.NewMap(t, typed.MapOptions[int, int]{Load: func(context.Context, int) (int, error) { return 1000, nil }})
	var writers sync.WaitGroup
	for range 200 {
		writers.Go(func() {
			assert.NoError(t, m.Update(ctx, 0, func(n int, _ bool) (typed.Edit[int], error) {
				return typed.Edit[int]{Op: rowcache.OpPut, Value: n + 1}, nil
			}))
		})
	}
	writers.Wait()
	assert.Equal(t, typedtest.Present(1200), typedtest.Got(m.Get(ctx, 0)))
}

func TestAWarmRestartAsksTheLoaderAgain(t *testing.T) {
	loading := func(value string) *typed.Map[int, string] {
		return typedtest.NewMap(t, typed.MapOptions[int, string]{Load: func(context.Context, int) (string, error) { return value, nil }})
	}
	before, after := loading("old"), loading("new")
	assert.Equal(t, typedtest.Present("old"), typedtest.Got(before.Get(ctx, 1)))
	var saved bytes.Buffer
	require.NoError(t, before.Cache().Save(ctx, &saved))
	_, err := after.Cache().Load(ctx, &saved, rowcache.LoadOptions{})
	require.NoError(t, err)
	assert.Equal(t, typedtest.Present("new"), typedtest.Got(after.GetCached(1)))
}

func TestCloseEndsOnlyWhatTheMapMade(t *testing.T) {
	cache := typedtest.NewCache(t)
	shared, own := typedtest.NewMap(t, typed.MapOptions[int, int]{Cache: cache, Name: "a"}), typedtest.NewMap(t, typed.MapOptions[int, int]{Memory: 8 << 20})
	assert.EqualValues(t, 8<<20, own.Cache().Stats().Memory)
	for _, m := range []*typed.Map[int, int]{shared, own} {
		require.NoError(t, m.Close())
		assert.ErrorIs(t, m.Put(ctx, 1, 1), rowcache.ErrClosed)
	}
	assert.NoError(t, typedtest.Open[int, int, int](t, cache, "a").Put(ctx, 1, 1, 1))
	_, err := own.Cache().Snapshot(ctx)
	assert.ErrorIs(t, err, rowcache.ErrClosed)

	for message, o := range map[string]typed.MapOptions[int, int]{
		"both Cache and Memory": {Cache: cache, Name: "b", Memory: 1 << 20},
		"needs a Name":          {Cache: cache},
		"less than 1 MiB":       {Memory: 1},
		"RefreshAfter":          {RefreshAfter: time.Second},
	} {
		_, err := typed.NewMap(o)
		assert.ErrorContains(t, err, message)
	}
}

func TestNoReadIsOlderThanAFinishedWrite(t *testing.T) {
	const keys = 12
	var stored, announced [keys]atomic.Int64
	m := typedtest.NewMap(t, typed.MapOptions[int, int64]{LoadMany: func(_ context.Context, keys []int) (map[int]int64, error) {
		values := map[int]int64{}
		for _, k := range keys {
			values[k] = stored[k].Load()
		}
		time.Sleep(50 * time.Microsecond) // for a write to land meanwhile
		return values, nil
	}})
	var readers sync.WaitGroup
	var running atomic.Int32
	running.Store(4)
	for first := range 4 {
		readers.Go(func() {
			defer running.Add(-1)
			for range 300 {
				var wanted []int
				floor := map[int]int64{}
				for k := first; k < keys; k++ {
					wanted, floor[k] = append(wanted, k), announced[k].Load()
				}
				values, err := m.GetMany(ctx, wanted)
				assert.NoError(t, err)
				for k := range floor {
					assert.GreaterOrEqual(t, values[k], floor[k])
				}
			}
		})
	}
	for i := 0; running.Load() > 0; i++ {
		k := i % keys
		version := stored[k].Add(1)
		if i%5 == 0 {
			assert.NoError(t, m.Put(ctx, k, version))
		} else {
			assert.NoError(t, m.Invalidate(ctx, k))
		}
		announced[k].Store(version)
		if k == 0 {
			time.Sleep(20 * time.Microsecond)
		}
	}
	readers.Wait()
}
