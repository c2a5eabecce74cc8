package typed_test

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache/typed"
)

func assertAMissIsAsAHit[V any](t *testing.T, value V) {
	t.Helper()
	m := loading[string](t, value)
	missed := got(m.Get(ctx, "k"))
	require.True(t, missed.Found)
	assert.Equal(t, got(m.GetCached("k")), missed)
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

func TestALoadKeepsItsKeyThoughItsCallerHasLeft(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMap(t, typed.MapOptions[*int, int]{Load: func(_ context.Context, k *int) (int, error) {
			time.Sleep(time.Second)
			return *k, nil
		}})
		hurried, cancel := context.WithTimeout(ctx, time.Millisecond)
		defer cancel()
		go func() {
			k := 1
			assert.Error(t, got(m.Get(hurried, &k)).Err)
			k = 2
		}()
		synctest.Wait()
		assert.Equal(t, present(1), got(m.Get(ctx, new(1))))
	})
}

func TestNotFoundIsCachedForAKeyWithATime(t *testing.T) {
	loads := 0
	m := newMap(t, typed.MapOptions[time.Time, int]{Load: func(context.Context, time.Time) (int, error) {
		loads++
		return 0, typed.ErrNotFound
	}})
	for range 3 {
		assert.Zero(t, got(m.Get(ctx, savedTime)))
	}
	assert.Equal(t, 1, loads)
}
