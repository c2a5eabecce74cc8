package typed_test

import (
	"context"
	"database/sql"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/typedtest"
)

func assertAMissIsAsAHit[V any](t *testing.T, value V) {
	t.Helper()
	m := loading[string](t, value)
	missed := typedtest.Got(m.Get(ctx, "k"))
	require.True(t, missed.Found)
	assert.Equal(t, typedtest.Got(m.GetCached("k")), missed)
}

func TestAMissReturnsWhatAHitWill(t *testing.T) {
	type event struct {
		Name string
		At   time.Time
	}
	type guarded struct {
		*sync.Mutex
		_ int
	}
	type blank struct{ A, _ int }
	assertAMissIsAsAHit(t, event{"monotonic", time.Now()})
	assertAMissIsAsAHit(t, event{"zoned", time.Now().In(time.FixedZone("CET", 3600))})
	assertAMissIsAsAHit(t, blank{1, 2})
	locked := guarded{Mutex: new(sync.Mutex)}
	locked.Lock()
	assertAMissIsAsAHit(t, locked)
	assertAMissIsAsAHit(t, []byte{})
}

func TestAMissSharesNoMemoryWithItsLoader(t *testing.T) {
	type file struct{ Data []byte }
	kept := file{[]byte("data")}
	missed, _, err := loading[string](t, kept).Get(ctx, "k")
	require.NoError(t, err)
	clear(missed.Data)
	assert.Equal(t, "data", string(kept.Data))
}

// assertALoadKeepsItsKey has one caller start a load and leave, and change its key, while another waits for that load.
func assertALoadKeepsItsKey[K any](t *testing.T, newKey func() K, change func(K), reader func(*testing.T, slowLoader[K]) getter[K]) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		get := reader(t, func(_ context.Context, k K) (isSame bool, _ error) {
			time.Sleep(time.Second)
			return assert.ObjectsAreEqual(newKey(), k), nil
		})
		hurried, cancel := context.WithTimeout(ctx, time.Millisecond)
		defer cancel()
		go func() {
			k := newKey()
			assert.Error(t, typedtest.Got(get(hurried, k)).Err)
			change(k)
		}()
		synctest.Wait()
		assert.Equal(t, typedtest.Present(true), typedtest.Got(get(ctx, newKey())), "%T", newKey())
	})
}

type (
	slowLoader[K any] = func(context.Context, K) (bool, error)
	getter[K any]     = func(context.Context, K) (value, found bool, err error)
)

func byOwnLoader[K comparable](t *testing.T, load slowLoader[K]) getter[K] {
	return typedtest.NewMap(t, typed.MapOptions[K, bool]{Load: load}).Get
}

func byPartition[P any](t *testing.T, load slowLoader[P]) getter[P] {
	table := typedtest.Open[P, none, bool](t, typedtest.NewCache(t), "t")
	return func(ctx context.Context, p P) (bool, bool, error) {
		return table.GetOrLoad(ctx, p, none{}, func(ctx context.Context, p P, _ none) (bool, error) { return load(ctx, p) })
	}
}

func byKey[K any](t *testing.T, load slowLoader[K]) getter[K] {
	table := typedtest.Open[int, K, bool](t, typedtest.NewCache(t), "t")
	return func(ctx context.Context, k K) (bool, bool, error) {
		return table.GetOrLoad(ctx, 1, k, func(ctx context.Context, _ int, k K) (bool, error) { return load(ctx, k) })
	}
}

func TestALoadKeepsItsKeyThoughItsCallerHasLeft(t *testing.T) {
	type nested struct {
		Null     sql.Null[[]byte]
		Pointers [2]*[]byte
	}
	one, zero := func() *int { return new(1) }, func(k *int) { *k = 0 }
	text, erase := func() []byte { return []byte("key") }, func(k []byte) { clear(k) }
	day := savedTime.In(time.FixedZone("", 3600))
	assertALoadKeepsItsKey(t, one, zero, byOwnLoader)
	assertALoadKeepsItsKey(t, one, zero, byPartition)
	assertALoadKeepsItsKey(t, text, erase, byPartition)
	assertALoadKeepsItsKey(t, text, erase, byKey)
	assertALoadKeepsItsKey(t, func() *time.Time { return new(day) }, func(k *time.Time) { *k = time.Time{} }, byOwnLoader)
	assertALoadKeepsItsKey(t, func() nested {
		return nested{sql.Null[[]byte]{V: text(), Valid: true}, [2]*[]byte{nil, new(text())}}
	}, func(k nested) {
		erase(k.Null.V)
		erase(*k.Pointers[1])
	}, byKey)
}

func TestNotFoundIsCachedForAKeyWithATime(t *testing.T) {
	loads := 0
	m := typedtest.NewMap(t, typed.MapOptions[time.Time, int]{Load: func(context.Context, time.Time) (int, error) {
		loads++
		return 0, typed.ErrNotFound
	}})
	for range 3 {
		assert.Zero(t, typedtest.Got(m.Get(ctx, savedTime)))
	}
	assert.Equal(t, 1, loads)
}
