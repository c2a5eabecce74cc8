package rowcache_test

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/test/memsource"
)

// holdFirstSync makes the follower's next Sync wait, and all of them do nothing else.
func (f *followed) holdFirstSync() (release func(), calls *atomic.Int32) {
	held := make(chan struct{})
	calls = new(atomic.Int32)
	f.beforeSync(func(context.Context) error {
		if calls.Add(1) == 1 {
			<-held
		}
		return nil
	})
	return func() { close(held) }, calls
}

// Commits after the point that Resume waits for are applied one by one once it has returned.
func TestSyncAsksTheFollowerWhileTheFeedResumes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFollowed(t, new(memsource.Source), noOptions)
		f.feed.Suspend()
		release, calls := f.holdFirstSync()
		require.NoError(t, f.feed.Sync(ctx))
		require.Zero(t, calls.Load())

		resumed := make(chan error)
		go func() { resumed <- f.feed.Resume(ctx) }()
		synctest.Wait()
		require.True(t, f.feed.Suspended())
		require.NoError(t, f.feed.Sync(ctx))
		require.EqualValues(t, 2, calls.Load())
		release()
		require.NoError(t, <-resumed)
	})
}
