package typed_test

import (
	"bytes"
	"context"
	"errors"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/typedtest"
)

func TestALoaderGetsTheKeyThatItsCallerGave(t *testing.T) {
	day := time.Date(2026, 3, 1, 0, 0, 0, 0, time.FixedZone("JST", 9*3600))
	type reports = typed.Map[time.Time, string]
	load := func(_ context.Context, day time.Time) (string, error) { return day.Format(time.DateOnly), nil }
	loadMany := func(_ context.Context, days []time.Time) (map[time.Time]string, error) {
		return map[time.Time]string{days[0]: days[0].Format(time.DateOnly)}, nil
	}
	age := func(m *reports) {
		assert.NoError(t, m.Put(ctx, day, "old"))
		time.Sleep(time.Minute)
	}
	for name, read := range map[string]func(*reports) error{
		"Get": func(m *reports) error { return typedtest.Got(m.Get(ctx, day)).Err },
		"GetMany": func(m *reports) error {
			_, err := m.GetMany(ctx, []time.Time{day})
			return err
		},
		"Refresh": func(m *reports) error { return m.Refresh(ctx, day) },
		"PutIfAbsent": func(m *reports) error {
			_, err := m.PutIfAbsent(ctx, day, "other")
			return err
		},
		"Page": func(m *reports) error {
			_, _, err := m.Table().Page(ctx, day, typed.Range[none]{})
			return err
		},
		"a snapshot": func(m *reports) error {
			return m.Cache().View(ctx, func(s *rowcache.Snapshot) error { return typedtest.Got(m.Table().At(s).Get(ctx, day, none{})).Err })
		},
		"after Get": func(m *reports) error {
			age(m)
			return typedtest.Got(m.Get(ctx, day)).Err
		},
		"after GetOrLoad": func(m *reports) error {
			age(m)
			return typedtest.Got(m.GetOrLoad(ctx, day, load)).Err
		},
		"after GetMany": func(m *reports) error {
			age(m)
			_, err := m.GetMany(ctx, []time.Time{day})
			return err
		},
	} {
		for _, o := range []typed.MapOptions[time.Time, string]{{Load: load}, {LoadMany: loadMany}} {
			synctest.Test(t, func(t *testing.T) {
				o.RefreshAfter = time.Minute
				m := typedtest.NewMap(t, o)
				require.NoError(t, read(m), name)
				synctest.Wait()
				assert.Equal(t, typedtest.Present("2026-03-01"), typedtest.Got(m.GetCached(day)), name)
			})
		}
	}
}

func TestLoadAsksALoaderForNoTimeWhoseZoneItLacks(t *testing.T) {
	o := typed.MapOptions[time.Time, string]{Load: func(_ context.Context, day time.Time) (string, error) { return day.Location().String(), nil }}
	before, after := typedtest.NewMap(t, o), typedtest.NewMap(t, o)
	day := time.Now().In(time.FixedZone("JST", 9*3600))
	require.Equal(t, typedtest.Present("JST"), typedtest.Got(before.Get(ctx, day)))
	var file bytes.Buffer
	require.NoError(t, before.Cache().Save(ctx, &file))
	_, err := after.Cache().Load(ctx, &file, rowcache.LoadOptions{})
	require.NoError(t, err)
	assert.Equal(t, typedtest.Present("JST"), typedtest.Got(after.Get(ctx, day)))
}

func TestGetOrLoadCatchesUpBehindStaleAnswers(t *testing.T) {
	withAndWithoutLoader(t, typed.MapOptions[int, int]{TTL: time.Minute, StaleIfError: time.Hour}, func(t *testing.T, m *typed.Map[int, int]) {
		require.NoError(t, m.Put(ctx, 1, 1))
		time.Sleep(time.Minute)
		brief, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		assert.Equal(t, typedtest.Present(1), typedtest.Got(m.GetOrLoad(brief, 1, slowly(2*time.Second, constant(2)))))
		time.Sleep(3 * time.Second)
		assert.Equal(t, typedtest.Present(2), typedtest.Got(m.GetCached(1)))
	})
}

func TestAWriteWaitsForUpdatesOnlyUntilItsDeadline(t *testing.T) {
	withAndWithoutLoader(t, typed.MapOptions[int, int]{}, func(t *testing.T, m *typed.Map[int, int]) {
		updating, stop := context.WithCancel(ctx)
		for range 3 {
			go func() {
				_ = m.Update(updating, 1, func(int, bool) (typed.Edit[int], error) {
					time.Sleep(10 * time.Second)
					return typed.Edit[int]{Op: rowcache.OpPut, Value: 1}, updating.Err()
				})
			}()
		}
		time.Sleep(11 * time.Second) // so that one is at its second try, which may hold writes up for 20 s
		brief, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		began := time.Now()
		require.NoError(t, m.Put(brief, 1, 2))
		assert.Equal(t, time.Second, time.Since(began))
		assert.Equal(t, typedtest.Present(2), typedtest.Got(m.GetCached(1)))
		time.Sleep(9 * time.Second)
		began = time.Now()
		require.NoError(t, m.Invalidate(brief, 1))
		assert.Zero(t, time.Since(began))
		stop()
		time.Sleep(time.Minute)
	})
}

type positiveCodec struct{ typed.Codec[int] }

var errNegative = errors.New("a negative number")

func (c positiveCodec) Append(dst []byte, v *int) ([]byte, error) {
	if *v < 0 {
		return nil, errNegative
	}
	return c.Codec.Append(dst, v)
}

func TestAValueThatCannotBeEncodedFailsOnlyItsOwnKey(t *testing.T) {
	m := typedtest.NewMap(t, typed.MapOptions[int, int]{
		Codec:    positiveCodec{typed.JSON[int]()},
		LoadMany: func(context.Context, []int) (map[int]int, error) { return map[int]int{1: 1, 2: -2, 3: 3}, nil },
	})
	values, err := m.GetMany(ctx, []int{2, 1, 3})
	require.ErrorIs(t, err, errNegative)
	assert.Equal(t, map[int]int{1: 1, 3: 3}, values)
	assert.Equal(t, typedtest.Present(3), typedtest.Got(m.GetCached(3)))
	assert.ErrorIs(t, typedtest.Got(m.Get(ctx, 2)).Err, errNegative)
}

func TestEncodingStopsAtTheRowLimit(t *testing.T) {
	shared := strings.Repeat("x", 64<<10)
	large := make([]*string, 1000)
	for i := range large {
		large[i] = &shared
	}
	load := func(context.Context, int) ([]*string, error) { return large[:10], nil }
	for _, o := range []typed.MapOptions[int, []*string]{{}, {Load: load}} {
		o.Memory = 1 << 20
		m := typedtest.NewMap(t, o)
		require.NoError(t, m.Put(ctx, 1, nil))
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		err := m.Put(ctx, 1, large)
		runtime.ReadMemStats(&after)
		if o.Load == nil {
			require.ErrorIs(t, err, rowcache.ErrTooLarge)
		} else {
			require.NoError(t, err)
		}
		assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(2<<20))
		assert.False(t, typedtest.Got(m.GetCached(1)).Found)
		assert.EqualValues(t, 1, m.Cache().Stats().RowsTooLarge)
		assert.Equal(t, typedtest.Present(large[:10]), typedtest.Got(m.GetOrLoad(ctx, 1, load)), "a loaded value is returned, though not cached")
	}
}

// A handle is like the wrappers of C memory, which set a finalizer as they are filled.
type handle struct{ data []byte }

func (h *handle) MarshalBinary() ([]byte, error) { return h.data, nil }

func (h *handle) UnmarshalBinary(data []byte) error {
	h.data = append([]byte{}, data...)
	runtime.SetFinalizer(h, func(*handle) {})
	return nil
}

func TestAnUnmarshalerMaySetAFinalizer(t *testing.T) {
	m := typedtest.NewMap(t, typed.MapOptions[int, []*handle]{})
	handles := []*handle{{[]byte("a")}, {[]byte("b")}, {[]byte("c")}, {[]byte("d")}}
	require.NoError(t, m.Put(ctx, 1, handles))
	assert.Equal(t, typedtest.Present(handles), typedtest.Got(m.Get(ctx, 1)))
}
