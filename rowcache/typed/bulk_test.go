package typed_test

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/typedtest"
)

// A backend gives each key from 0 up the number of the call that asked for it.
type backend struct {
	*typed.Map[int, int]
	open chan struct{} // calls return once it is closed

	mu    sync.Mutex
	calls [][]int
	last  context.Context
}

func newBackend(t *testing.T) *backend {
	b := &backend{open: make(chan struct{})}
	b.Map = typedtest.NewMap(t, typed.MapOptions[int, int]{LoadMany: b.loadMany})
	return b
}

func (b *backend) loadMany(ctx context.Context, keys []int) (map[int]int, error) {
	b.mu.Lock()
	b.calls = append(b.calls, keys)
	b.last = ctx
	values := map[int]int{1_000_000: -1} // which nobody asked for
	for _, k := range keys {
		if k >= 0 {
			values[k] = len(b.calls)
		}
	}
	b.mu.Unlock()
	select {
	case <-b.open:
		return values, nil
	case <-ctx.Done():
		return nil, nil // a careless loader
	}
}

// start runs a GetMany as far as it can go, and returns the means to wait for it.
func (b *backend) start(ctx context.Context, keys ...int) func() typedtest.Answer[map[int]int] {
	done := make(chan typedtest.Answer[map[int]int], 1)
	go func() {
		values, err := b.GetMany(ctx, keys)
		done <- typedtest.Got(values, err == nil, err)
	}()
	synctest.Wait()
	return func() typedtest.Answer[map[int]int] { return <-done }
}

func TestTheMissesOfAGetManyMakeOneCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBackend(t)
		close(b.open)
		require.NoError(t, b.Put(ctx, 0, 7))
		keys := []int{-1, 0, 5}
		want := map[int]int{0: 7}
		for k := 1; k <= 100; k++ {
			keys = append(keys, k)
			want[k] = 1
		}
		type tenant struct{}
		for range 2 {
			assert.Equal(t, typedtest.Present(want), b.start(context.WithValue(t.Context(), tenant{}, "a"), keys...)())
		}
		assert.Equal(t, [][]int{append([]int{-1}, keys[3:]...)}, b.calls)
		assert.Equal(t, "a", b.last.Value(tenant{}))
		assert.Zero(t, typedtest.Got(b.GetCached(1_000_000)))
		assert.Equal(t, typedtest.Present(map[int]int{}), b.start(ctx)())
	})
}

func TestAHugeGetManyMakesFewCalls(t *testing.T) {
	b := newBackend(t)
	close(b.open)
	keys := make([]int, 5000)
	for i := range keys {
		keys[i] = i
	}
	values, err := b.GetMany(ctx, keys)
	require.NoError(t, err)
	assert.Len(t, values, len(keys))
	assert.Equal(t, [][]int{keys[:4096], keys[4096:]}, b.calls)
}

func TestCallersShareTheLoadsOfTheirCommonKeys(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBackend(t)
		first, second, third := b.start(ctx, 1, 2), b.start(ctx, 2, 3, 4), b.start(ctx, 1, 4)
		close(b.open)
		assert.Equal(t, typedtest.Present(map[int]int{1: 1, 2: 1}), first())
		assert.Equal(t, typedtest.Present(map[int]int{2: 1, 3: 2, 4: 2}), second())
		assert.Equal(t, typedtest.Present(map[int]int{1: 1, 4: 2}), third())
		assert.Equal(t, [][]int{{1, 2}, {3, 4}}, b.calls)
	})
}

func TestRacingCallersLoadEachKeyOnceInACallEach(t *testing.T) {
	b := newBackend(t)
	close(b.open)
	for round := range 200 {
		b.calls = nil
		var keys, loaded []int
		for k := range 20 {
			keys = append(keys, 20*round+k)
		}
		var callers sync.WaitGroup
		for first := range 4 {
			callers.Go(func() {
				values, err := b.GetMany(ctx, keys[3*first:3*first+11])
				assert.NoError(t, err)
				assert.Len(t, values, 11)
			})
		}
		callers.Wait()
		for _, call := range b.calls {
			loaded = append(loaded, call...)
		}
		require.ElementsMatch(t, keys, loaded)
		require.LessOrEqual(t, len(b.calls), 4)
	}
}

func TestAnOutdatedLoadIsNotStored(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBackend(t)
		early := b.start(ctx, 1, 2, 3, 4)
		require.NoError(t, b.Put(ctx, 1, 7))
		require.NoError(t, b.Invalidate(ctx, 2))
		require.NoError(t, b.Invalidate(ctx, 3))
		late := b.start(ctx, 3)
		close(b.open)
		require.NoError(t, early().Err)
		assert.Equal(t, typedtest.Present(map[int]int{3: 2}), late())
		assert.Equal(t, typedtest.Present(map[int]int{1: 7, 2: 3, 3: 2, 4: 1}), b.start(ctx, 1, 2, 3, 4)())
	})
}

func TestTheCallEndsOnlyWithItsLastCaller(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBackend(t)
		impatient, cancel := context.WithCancel(ctx)
		first, second := b.start(impatient, 1, 2), b.start(ctx, 2)
		shared := b.last
		alone := b.start(impatient, 3, 4)
		cancel()
		assert.ErrorIs(t, first().Err, context.Canceled)
		assert.ErrorIs(t, alone().Err, context.Canceled)
		assert.ErrorIs(t, b.start(impatient, 5)().Err, context.Canceled)
		assert.NoError(t, shared.Err())
		assert.Error(t, b.last.Err())

		close(b.open)
		assert.Equal(t, typedtest.Present(map[int]int{2: 1}), second())
		assert.Equal(t, typedtest.Present(map[int]int{3: 3}), b.start(ctx, 3)())
	})
}

func TestAFailedCallIsAnErrorAndIsNotCached(t *testing.T) {
	for message, fail := range map[string]func() error{
		"down": func() error { return errors.New("down") },
		"oops": func() error { panic("oops") },
		"ended its goroutine": func() error {
			runtime.Goexit()
			return nil
		},
		"must leave out": func() error { return typed.ErrNotFound },
	} {
		m := typedtest.NewMap(t, typed.MapOptions[int, int]{
			Load:     func(_ context.Context, k int) (int, error) { return k, nil },
			LoadMany: func(context.Context, []int) (map[int]int, error) { return map[int]int{1: -1}, fail() },
		})
		_, err := m.GetMany(ctx, []int{1, 2})
		assert.ErrorContains(t, err, message)
		assert.Equal(t, typedtest.Present(1), typedtest.Got(m.Get(ctx, 1)))
		assert.Equal(t, typedtest.Present(2), typedtest.Got(m.Get(ctx, 2)))
	}
}

func TestTimesMatchByTheirInstant(t *testing.T) {
	east, west := noon.In(time.FixedZone("east", 3600)), noon.In(time.FixedZone("west", -3600))
	m := typedtest.NewMap(t, typed.MapOptions[time.Time, int]{LoadMany: func(context.Context, []time.Time) (map[time.Time]int, error) {
		return map[time.Time]int{east: 1}, nil
	}})
	values, err := m.GetMany(ctx, []time.Time{west, noon})
	require.NoError(t, err)
	assert.Equal(t, map[time.Time]int{west: 1, noon: 1}, values)
}

func TestAPanicOfLoadManyKeepsItsCauseAndStack(t *testing.T) {
	cause := errors.New("oops")
	m := typedtest.NewMap(t, typed.MapOptions[int, int]{LoadMany: func(context.Context, []int) (map[int]int, error) { panic(cause) }})
	_, err := m.GetMany(ctx, []int{1, 2})
	assert.ErrorIs(t, err, cause)
	assert.ErrorContains(t, err, "bulk_test.go")
}

func TestLoadManyMayNotReportOneKeyAsNotFound(t *testing.T) {
	m := typedtest.NewMap(t, typed.MapOptions[int, int]{LoadMany: func(context.Context, []int) (map[int]int, error) { return nil, typed.ErrNotFound }})
	assert.ErrorContains(t, typedtest.Got(m.Get(ctx, 1)).Err, "must leave out")
}

func TestGetManyReturnsItsHitsBesideAnError(t *testing.T) {
	down := errors.New("down")
	for name, o := range map[string]typed.MapOptions[int, int]{
		"Load":     {Load: func(context.Context, int) (int, error) { return -1, down }},
		"LoadMany": {LoadMany: func(context.Context, []int) (map[int]int, error) { return map[int]int{2: -1}, down }},
	} {
		m := typedtest.NewMap(t, o)
		require.NoError(t, m.Put(ctx, 1, 10))
		require.NoError(t, m.Put(ctx, 3, 30))
		values, err := m.GetMany(ctx, []int{0, 1, 2, 3})
		assert.ErrorIs(t, err, down, name)
		assert.Equal(t, map[int]int{1: 10, 3: 30}, values, name)
	}
}

func TestLoadsAndRefreshesStayBatched(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		keys := make([]int, 2000)
		for i := range keys {
			keys[i] = i
		}
		var calls atomic.Int64
		idle := runtime.NumGoroutine()
		m := typedtest.NewMap(t, typed.MapOptions[int, int64]{
			TTL: time.Hour, RefreshAfter: time.Minute,
			Load: func(context.Context, int) (int64, error) { return 0, errors.New("loaded alone") },
			LoadMany: func(_ context.Context, asked []int) (map[int]int64, error) {
				time.Sleep(time.Millisecond) // until every other goroutine is blocked
				assert.Less(t, runtime.NumGoroutine()-idle, len(keys)/4)
				assert.Equal(t, keys, asked)
				call := calls.Add(1)
				values := map[int]int64{}
				for _, k := range asked {
					values[k] = call
				}
				return values, nil
			},
		})
		allAre := func(want int64) {
			values, err := m.GetMany(ctx, keys)
			require.NoError(t, err)
			for _, k := range keys {
				require.Equal(t, want, values[k], "key %d", k)
			}
		}
		allAre(1)
		assert.EqualValues(t, len(keys), m.Cache().Stats().Misses)
		for call := int64(1); call <= 3; call++ {
			time.Sleep(10 * time.Minute)
			allAre(call) // starts the refresh, and does not wait for it
			time.Sleep(time.Second)
			allAre(call + 1)
		}
		assert.EqualValues(t, 4, calls.Load())
		assert.EqualValues(t, len(keys), m.Cache().Stats().Misses)
	})
}
