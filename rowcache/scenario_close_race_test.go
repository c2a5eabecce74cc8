package rowcache_test

import (
	"errors"
	"runtime"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/shoal/shoal/rowcache"
)

func TestCloseMayRaceWithEveryCall(t *testing.T) {
	sceneEachKind(t, func(t *testing.T, kind sceneKind) {
		goroutines := runtime.NumGoroutine()
		for range sceneSize(20, 3) {
			s := newScene(t, smallest, kind)
			s.seed("a", "k")
			var started, callers sync.WaitGroup
			for name, call := range sceneCalls(s, s.snapshot()) {
				started.Add(1)
				callers.Go(func() {
					err := call()
					for started.Done(); err == nil || errors.Is(err, rowcache.ErrSnapshotTooOld) && !errors.Is(err, rowcache.ErrClosed); err = call() {
						runtime.Gosched()
					}
					assert.ErrorIs(t, err, rowcache.ErrClosed, name)
				})
			}
			started.Wait()
			callers.Go(func() { assert.NoError(t, s.cache.Close()) })
			assert.NoError(t, s.cache.Close())
			callers.Wait()
			assert.Zero(t, s.source.OpenSnapshots.Load())
		}
		sceneAwaitGoroutines(t, goroutines)
	})
}
