package expiry_test

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/sealed"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/expiry"
)

type refresher struct {
	*expiry.Refresher
	calls atomic.Int32
	due   mvcc.Deadline // when the rows fell due for a refresh
}

// newRefresher returns one whose reload of a key is a call of fresh.
func newRefresher(fresh func(ctx context.Context, key string) bool) *refresher {
	r := new(refresher)
	r.Refresher = expiry.NewRefresher(call.NewLife(time.Minute), mvcc.NewTimeline(sealed.Token{}), func(ctx context.Context, all []expiry.Request, _ expiry.Loader) (results []bool) {
		r.calls.Add(1)
		for _, request := range all {
			results = append(results, fresh(ctx, string(request.Partition)))
		}
		return results
	})
	return r
}

// hit asks for the refresh of some keys, and reports whether any has started.
func (r *refresher) hit(ctx context.Context, keys ...string) bool {
	var b expiry.Batch
	for _, key := range keys {
		r.Add(&b, r.due, []byte(key), keyspan.Span{}, false, 0)
	}
	started := !b.Empty()
	r.Start(ctx, &b)
	synctest.Wait()
	return started
}

func TestAFailedRefreshBacksOffForItsKeyAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRefresher(func(_ context.Context, key string) bool { return key == "good" })
		require.True(t, r.hit(t.Context(), "bad", "good"))
		require.EqualValues(t, 1, r.calls.Load(), "a batch is one call")
		for _, seconds := range []time.Duration{1, 2, 4, 8, 16, 32, 60, 60} {
			pause := seconds * time.Second
			time.Sleep(pause * 7 / 10)
			require.False(t, r.hit(t.Context(), "bad"), "early in a pause of %v", pause)
			require.True(t, r.hit(t.Context(), "good"))
			time.Sleep(pause * 6 / 10)
			require.True(t, r.hit(t.Context(), "bad"), "after a pause of %v", pause)
		}
	})
}

func TestASuccessResetsTheBackoff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var healthy atomic.Bool
		r := newRefresher(func(context.Context, string) bool { return healthy.Load() })
		for _, succeeds := range []bool{false, false, false, true} {
			healthy.Store(succeeds)
			time.Sleep(10 * time.Second)
			require.True(t, r.hit(t.Context(), "k"))
		}
		healthy.Store(false)
		require.True(t, r.hit(t.Context(), "k"))
		time.Sleep(1300 * time.Millisecond)
		require.True(t, r.hit(t.Context(), "k"))
	})
}

func TestRowsThatWereStoredAnewDoNotBackOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRefresher(func(context.Context, string) bool { return false })
		require.True(t, r.hit(t.Context(), "k"))
		time.Sleep(time.Millisecond)
		require.False(t, r.hit(t.Context(), "k"))
		r.due = mvcc.Deadline(time.Millisecond)
		require.True(t, r.hit(t.Context(), "k"))
	})
}

func TestARefreshOutlivesItsHitButNotTheTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ended := make(chan error, 1)
		r := newRefresher(func(ctx context.Context, _ string) bool {
			<-ctx.Done()
			ended <- ctx.Err()
			return false
		})
		ctx, cancel := context.WithCancel(t.Context())
		require.True(t, r.hit(ctx, "k"))
		cancel()
		require.False(t, r.hit(t.Context(), "k"), "it is under way")
		require.ErrorIs(t, <-ended, context.DeadlineExceeded)
	})
}
