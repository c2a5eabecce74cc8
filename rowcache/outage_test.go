package rowcache_test

import (
	"context"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

func TestNobodyJoinsALoadThatAnotherHasTimedOutOn(t *testing.T) {
	eachBubble(t, sceneSourced, noOptions, func(t *testing.T, s *scene) {
		s.source.Commit(scenePut("k", "v"))
		s.pause(memsource.BeforeRead)
		get := func(timeout time.Duration) error {
			bounded, cancel := context.WithTimeout(ctx, timeout)
			defer cancel()
			_, _, err := s.table.Get(bounded, scenePart, []byte("k"), nil)
			return err
		}
		patient := sceneStart(func() error { return get(time.Hour) })
		synctest.Wait()
		require.ErrorIs(t, get(time.Second), context.DeadlineExceeded)
		require.NoError(t, get(time.Second))

		require.ErrorIs(t, <-patient, context.DeadlineExceeded)
		synctest.Wait()
		assert.NoError(t, s.cache.CheckIdle(), "the stuck load ends with its last caller")
	})
}

func TestCloseKeepsWhatASilentSourceLacksAndForceCloseGivesItUp(t *testing.T) {
	eachBubble(t, []sceneKind{sceneBehind}, noOptions, func(t *testing.T, s *scene) {
		s.source.SetHook(func(ctx context.Context, _ memsource.Moment) error {
			<-ctx.Done()
			return ctx.Err()
		})
		require.NoError(t, s.table.Put(ctx, scenePart, []byte("k"), []byte("v")))
		began := time.Now()
		require.ErrorIs(t, s.cache.Close(), context.DeadlineExceeded)
		require.Less(t, time.Since(began), 10*time.Second)
		require.Equal(t, "v", s.value("k"))

		require.ErrorContains(t, s.cache.ForceClose(), `"t"`)
		require.ErrorIs(t, s.table.Delete(ctx, scenePart, nil), rowcache.ErrClosed)
		assert.Empty(t, s.truth(span{}))
	})
}

func TestARangeIsCachedAlthoughEachOfItsLoadsMeetsAWrite(t *testing.T) {
	eachBubble(t, sceneSourced, noOptions, func(t *testing.T, s *scene) {
		s.source.Commit(scenePuts("old", sceneKeys(100)...)...)
		appended := 100
		s.on(memsource.AfterRead, func() error {
			appended++
			return s.table.Put(ctx, scenePart, []byte(sceneKey(appended)), []byte("new"))
		})
		for range 20 {
			require.Equal(t, 50, sceneCount(t, s.table.Scan(ctx, scenePart, span{Reverse: true, Limit: 50})))
			pass(time.Second)
		}
		assert.LessOrEqual(t, s.source.Reads.Load(), int64(2))
	})
}

func TestAnImpatientWriteCostsNoSnapshotItsSource(t *testing.T) {
	eachBubble(t, []sceneKind{sceneSnapshotting}, noOptions, func(t *testing.T, s *scene) {
		s.seed("k")
		before := s.snapshot()
		_, resume := s.pause(memsource.BeforeSnapshot)
		brief, cancel := context.WithTimeout(ctx, time.Millisecond)
		defer cancel()
		require.ErrorIs(t, s.table.Put(brief, scenePart, []byte("k"), nil), context.DeadlineExceeded)
		resume()
		s.write(scenePut("k", "new"))
		evictAll(s.cache)
		s.requireView(before)
	})
}

func TestViewWithRetryStartsAgainOnlyWhenItsSnapshotIsTooOld(t *testing.T) {
	eachBubble(t, justMirror, noOptions, func(t *testing.T, s *scene) {
		s.seed("k")
		var tries int
		var value []byte
		require.NoError(t, s.cache.ViewWithRetry(ctx, func(snap *rowcache.Snapshot) (err error) {
			tries++
			if tries == 1 {
				s.write(scenePut("k", "new"))
				evictAll(s.cache)
			}
			value, _, err = snap.Get(ctx, s.table, scenePart, []byte("k"), nil)
			return err
		}))
		assert.Equal(t, "new", string(value))
		assert.Equal(t, 2, tries)

		for failure, want := range map[error]int{errScene: 1, rowcache.ErrSnapshotTooOld: 64} {
			tries = 0
			require.ErrorIs(t, s.cache.ViewWithRetry(ctx, func(*rowcache.Snapshot) error {
				tries++
				return failure
			}), failure)
			assert.Equal(t, want, tries)
		}
	})
}

func TestALeakedSnapshotIsReleased(t *testing.T) {
	s := newScene(t, smallest, sceneSnapshotting)
	snap, err := s.cache.Snapshot(ctx)
	require.NoError(t, err)
	s.write(scenePut("k", "new"))
	require.EqualValues(t, 1, s.source.OpenSnapshots.Load())
	runtime.KeepAlive(snap)
	assert.Eventually(t, func() bool {
		runtime.GC()
		return s.source.OpenSnapshots.Load() == 0
	}, scenePatience, time.Millisecond)
}

func TestRowsTooLargeToCacheAreCounted(t *testing.T) {
	s := newScene(t, smallest, sceneMirror)
	s.write(scenePut("k", string(make([]byte, sceneMaxRow))))
	require.EqualValues(t, 1, s.cache.Stats().RowsTooLarge)
	require.Equal(t, 1, s.get("k"))
	assert.EqualValues(t, 2, s.cache.Stats().RowsTooLarge)
}
