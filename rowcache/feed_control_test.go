package rowcache_test

import (
	"context"
	"iter"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

const patience = 10 * time.Millisecond

func withFeedOptions(t *testing.T, o rowcache.FeedOptions, test func(*testing.T, *followed)) {
	withFeed(t, func(t *testing.T, f *followed) {
		f.feed.SetOptions(o)
		test(t, f)
	})
}

// lag makes the follower's Sync wait until catchUp is called.
func (f *followed) lag() (catchUp func()) {
	caughtUp := make(chan struct{})
	f.beforeSync(func(ctx context.Context) error {
		select {
		case <-caughtUp:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	})
	return func() {
		close(caughtUp)
		synctest.Wait()
	}
}

func TestAMissDoesNotWaitForAFeedThatLags(t *testing.T) {
	withFeedOptions(t, rowcache.FeedOptions{Patience: patience}, func(t *testing.T, f *followed) {
		f.get("a")
		catchUp := f.lag()
		began := time.Now()
		f.Commit(scenePut("k", "first"))
		f.commit(scenePut("k", "second"))
		require.Equal(t, 1, f.get("k"))
		require.Equal(t, patience, time.Since(began))
		require.Zero(t, f.get("k")+f.get("a"), "the answer is shared, and hits stay hits")

		require.NoError(t, f.feed.Apply([]rowcache.Mutation{scenePut("k", "first")}))
		require.Equal(t, "second", f.value("k"), "no row goes back")
		f.scan(span{})
		require.Equal(t, patience, time.Since(began), "nobody waits for a feed that is known to lag")

		catchUp()
		require.False(t, f.feed.Suspended())
		require.Equal(t, []string{"a", "k"}, f.cached("a", "k"))
		require.Zero(t, f.scan(span{}))
	})
}

func TestASnapshotNeverHasUnsyncedRows(t *testing.T) {
	withFeedOptions(t, rowcache.FeedOptions{Patience: patience}, func(t *testing.T, f *followed) {
		catchUp, before := f.lag(), f.snapshot()
		f.commit(scenePut("k", "new"))
		f.get("k")
		read := sceneStartRead(ctx, before.view, byGet, pointOf([]byte("k")))
		time.Sleep(time.Second)
		require.Empty(t, read)
		catchUp()
		require.ErrorIs(t, (<-read).err, rowcache.ErrSnapshotTooOld)
	})
}

func TestAFeedThatNeverCatchesUpWithAnAnswerIsSuspended(t *testing.T) {
	withFeedOptions(t, rowcache.FeedOptions{Patience: patience}, func(t *testing.T, f *followed) {
		f.lag()
		f.get("k")
		time.Sleep(time.Minute)
		require.True(t, f.feed.Suspended())
	})
}

func TestASuspendedTableLeavesTheOthersAlone(t *testing.T) {
	withFeed(t, func(t *testing.T, f *followed) {
		f.feed.SuspendTable("other", errScene)
		other := openTable(t, f.cache, "other", f)
		value := func(v view) string {
			got, _, err := v.get(ctx, scenePart, []byte("k"))
			require.NoError(t, err)
			return string(got)
		}
		f.scan(span{})
		for _, want := range []string{"1", "2"} {
			f.Commit(inTable("other", scenePut("k", want)))
			require.NoError(t, f.feed.Apply([]rowcache.Mutation{inTable("other", scenePut("k", "ignored"))}))
			require.Equal(t, want, value(newest(other)))
		}
		f.requireView(f.snapshot())
		stats := f.cache.Stats()
		require.Equal(t, errScene.Error(), stats.Tables["other"].Suspension)
		require.Empty(t, stats.Tables["t"].Suspension)
		require.EqualValues(t, 1, stats.Tables["t"].SourceReads)
		require.False(t, f.feed.Suspended())

		require.NoError(t, f.cache.ViewWithRetry(ctx, func(s *rowcache.Snapshot) error {
			got, _, err := s.Get(ctx, f.table, scenePart, []byte("k"), nil)
			if err == nil {
				got, _, err = s.Get(ctx, other, scenePart, []byte("k"), got)
			}
			assert.True(t, err != nil || string(got) == "oldk2", "%q", got)
			return err
		}))

		require.NoError(t, f.feed.ResumeTables(ctx, "other"))
		require.Equal(t, "2", value(newest(other)))
		require.Len(t, held(t, other), 1)
		reads := f.cache.Stats().SourceReads
		f.requireView(f.snapshot())
		require.Equal(t, reads, f.cache.Stats().SourceReads)
		require.Empty(t, f.cache.Stats().Tables["other"].Suspension)
	})
}

func TestSnapshotsUseTheCacheAgainOnceASuspendedTableIsDropped(t *testing.T) {
	withFeed(t, func(t *testing.T, f *followed) {
		f.scan(span{})
		f.feed.SuspendTable("other", errScene)
		other := openTable(t, f.cache, "other", f)
		err := f.cache.View(ctx, func(s *rowcache.Snapshot) error {
			_, _, err := s.Get(ctx, other, scenePart, []byte("k"), nil)
			return err
		})
		require.ErrorIs(t, err, rowcache.ErrSnapshotTooOld)
		require.NoError(t, other.Drop(ctx))
		reads := f.cache.Stats().Tables["t"].SourceReads
		f.requireView(f.snapshot())
		require.Equal(t, reads, f.cache.Stats().Tables["t"].SourceReads)
	})
}

func TestNoReadTrustsAFeedPastItsTime(t *testing.T) {
	withFeed(t, func(t *testing.T, f *followed) {
		for name, read := range f.eachRead(scenePart, []byte("k")) {
			f.feed.TrustUntil(time.Now().Add(time.Second))
			require.NoError(t, f.feed.Resume(ctx))
			f.scan(span{})
			require.Zero(t, f.get("k"))
			f.commit(scenePut("k", name))
			time.Sleep(time.Second)
			catchUp := f.lag()
			rows, err := read()
			require.NoError(t, err)
			require.Contains(t, rows, row{Key: "k", Value: name})
			catchUp()
			f.feed.TrustUntil(time.Now().Add(time.Second))
			require.True(t, f.feed.Suspended(), "or a hit would go back behind that read")
		}
	})
}

func TestAReadThatFindsTheFollowerSyncedDoesNotAskIt(t *testing.T) {
	withFeed(t, func(t *testing.T, f *followed) {
		syncs := 0
		f.beforeSync(func(context.Context) error {
			syncs++
			return nil
		})
		f.feed.SetOptions(rowcache.FeedOptions{
			Read: func(ctx context.Context, table string, partition []byte, r rowcache.Range, synced *bool) iter.Seq2[rowcache.Row, error] {
				*synced = string(r.Start) == "a"
				return f.Read(ctx, table, partition, r)
			},
		})
		f.get("a")
		require.Zero(t, syncs)
		f.get("k")
		require.Equal(t, 1, syncs)
		require.Equal(t, []string{"a", "k"}, f.cached("a", "k"))
	})
}

func TestAnUnsyncedAnswerExpiresAtOnce(t *testing.T) {
	withFeedOptions(t, rowcache.FeedOptions{Patience: patience}, func(t *testing.T, f *followed) {
		defer f.lag()()
		var expires time.Time
		sceneCount(t, f.table.Scan(rowcache.TrackExpiry(ctx, func(at time.Time) { expires = at }), scenePart, span{}))
		require.WithinRange(t, expires, time.Unix(1, 0), time.Now())

		expires = time.Time{}
		_, _, err := f.table.Get(rowcache.TrackExpiry(ctx, func(at time.Time) { expires = at }), []byte("cold"), []byte("k"), nil)
		require.NoError(t, err)
		require.WithinRange(t, expires, time.Unix(1, 0), time.Now())
	})
}

// slowReads makes each read of the source take a time, and returns the most that were in flight.
func (f *followed) slowReads(d time.Duration) *atomic.Int32 {
	var now, most atomic.Int32
	var mu sync.Mutex
	f.on(memsource.AfterRead, func() error {
		mu.Lock()
		most.Store(max(most.Load(), now.Add(1)))
		mu.Unlock()
		time.Sleep(d)
		now.Add(-1)
		return nil
	})
	return &most
}

func TestEqualReadsThatGoThroughShareAQueryThatHasNotBegun(t *testing.T) {
	withFeed(t, func(t *testing.T, f *followed) {
		f.feed.Suspend()
		f.slowReads(time.Millisecond)
		first := sceneStart(func() string { return f.value("k") })
		synctest.Wait()
		f.commit(scenePut("k", "new"))
		var readers sync.WaitGroup
		for range 100 {
			readers.Go(func() { assert.Equal(t, "new", f.value("k")) })
		}
		readers.Wait()
		require.Equal(t, "oldk", <-first)
		require.EqualValues(t, 2, f.cache.Stats().SourceReads)
	})
}

func TestAFeedBoundsTheReadsInFlight(t *testing.T) {
	for _, suspended := range []bool{false, true} {
		withFeedOptions(t, rowcache.FeedOptions{MaxReads: 3}, func(t *testing.T, f *followed) {
			if suspended {
				f.feed.Suspend()
			}
			most := f.slowReads(time.Millisecond)
			var readers sync.WaitGroup
			for _, key := range sceneKeys(50) {
				readers.Go(func() { f.value(key) })
			}
			readers.Wait()
			require.EqualValues(t, 3, most.Load())
		})
	}
}
