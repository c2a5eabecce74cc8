package rowcache_test

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

func TestAPausedFeedReadsThroughAndKeepsItsRows(t *testing.T) {
	for name, pause := range map[string]func(*followed){
		"Pause": func(f *followed) { f.feed.Pause() },
		"a Sync that is behind": func(f *followed) {
			f.beforeSync(func(context.Context) error { return fmt.Errorf("slow: %w", rowcache.ErrBehind) })
			require.NoError(f.t, f.feed.Sync(ctx))
			f.onSync.Store(nil)
		},
		"a deadline": func(f *followed) {
			f.feed.TrustUntil(time.Now().Add(time.Second))
			time.Sleep(time.Second)
			require.True(f.t, f.cache.Overdue())
			f.feed.TrustUntil(time.Now().Add(time.Hour))
		},
	} {
		withFeed(t, func(t *testing.T, f *followed) {
			f.scan(span{})
			pause(f)
			require.True(t, f.feed.Suspended(), name)
			f.commit(scenePut("k", "first"))
			require.NoError(t, f.follow())
			f.commit(scenePut("z", "second"))
			require.Equal(t, "second", f.value("z"), name)

			require.NoError(t, f.feed.Resume(ctx))
			require.Equal(t, []string{"a", "k", "z"}, f.cached("a", "k", "z"), name)
			require.Equal(t, "first", f.value("k"), name)
			require.Zero(t, f.scan(span{}), name)
		})
	}
}

func TestChangesThatASourceCannotTakeSuspendItsFeed(t *testing.T) {
	withFeed(t, func(t *testing.T, f *followed) {
		f.scan(span{})
		f.Commit(scenePut("k", "missed"))
		require.ErrorContains(t, f.feed.ApplyChanges([]rowcache.Change{{Table: "t"}}), "no SQL source")
		require.Equal(t, "missed", f.value("k"))
	})
}

func TestAPauseDoesNotHideASuspension(t *testing.T) {
	withFeed(t, func(t *testing.T, f *followed) {
		f.scan(span{})
		f.feed.Pause()
		f.feed.Suspend()
		f.Commit(scenePut("k", "missed"))
		f.feed.Pause()
		require.NoError(t, f.feed.Resume(ctx))
		require.Equal(t, "missed", f.value("k"))
	})
}

func TestALoadThatAPauseInterruptsStoresNothing(t *testing.T) {
	for _, o := range []rowcache.FeedOptions{{}, {Patience: patience}} {
		withFeedOptions(t, o, func(t *testing.T, f *followed) {
			f.beforeSync(func(context.Context) error { return rowcache.ErrBehind })
			require.Equal(t, "oldk", f.value("k"))
			synctest.Wait()
			f.onSync.Store(nil)
			require.NoError(t, f.feed.Resume(ctx))
			require.Empty(t, f.cached("k"))
		})
	}
}

func TestAFeedOpensAgainOnTablesThatAreOpen(t *testing.T) {
	withFeed(t, func(t *testing.T, f *followed) {
		f.scan(span{})
		old := f.feed
		old.SuspendTable("t", errScene)
		old.TrustUntil(time.Now())
		require.NoError(t, old.Close())
		require.NoError(t, old.Close())
		f.Commit(scenePut("k", "missed"))
		require.Equal(t, "missed", f.value("k"))
		require.True(t, f.cache.Stats().Feeds["log"].Suspended)

		var err error
		f.feed, err = f.cache.OpenFeed("log", f, f)
		require.NoError(t, err)
		require.True(t, f.feed.Suspended())
		require.ErrorIs(t, old.Resume(ctx), rowcache.ErrClosed)
		require.NoError(t, f.feed.Resume(ctx))
		require.Equal(t, "missed", f.value("k"))

		old.Suspend()
		old.SuspendTable("t", errScene)
		old.TrustUntil(time.Now())
		require.ErrorIs(t, old.Apply([]rowcache.Mutation{scenePut("k", "late")}), rowcache.ErrClosed)
		require.Zero(t, f.get("k"), "the old feed has no say")
		f.commit(scenePut("k", "new"))
		require.NoError(t, f.feed.Sync(ctx))
		require.Equal(t, "new", f.value("k"))
		require.Len(t, f.cache.Stats().Feeds, 1)
	})
}

func TestACloseDuringResumeStands(t *testing.T) {
	f := newFollowed(t, new(memsource.Source), noOptions)
	f.beforeSync(func(context.Context) error { return f.feed.Close() })
	require.Error(t, f.feed.Resume(ctx))
	require.True(t, f.cache.Stats().Feeds["log"].Suspended)
}

func TestTablesThatAreNotAdmittedResumeWithOneSync(t *testing.T) {
	refusal := errScene
	withFeedOptions(t, rowcache.FeedOptions{Admit: func(string) error { return refusal }}, func(t *testing.T, f *followed) {
		names := []string{"x", "y", "z"}
		for _, name := range names {
			openTable(t, f.cache, name, f)
			require.Equal(t, errScene.Error(), f.cache.Stats().Tables[name].Suspension)
		}
		require.Equal(t, []string{"t", "x", "y", "z"}, f.feed.Tables())
		require.ErrorContains(t, f.feed.ResumeTables(ctx, "x"), "not admitted")
		refusal = nil
		syncs := 0
		f.beforeSync(func(context.Context) error {
			syncs++
			f.feed.SuspendTable("y", errScene)
			return nil
		})
		require.ErrorContains(t, f.feed.ResumeTables(ctx, names...), "suspended meanwhile")
		require.Equal(t, 1, syncs)
		for _, name := range names {
			assert.Equal(t, name == "y", f.cache.Stats().Tables[name].Suspension != "", name)
		}
	})
}

// An echoSource has each key as its own value.
type echoSource struct{ *memsource.Source }

func (echoSource) ReadsInBulk() bool { return true }

func (echoSource) ReadMany(_ context.Context, _ string, keys []extension.Key, found func(int, []byte)) error {
	for i, k := range keys {
		found(i, k.Partition)
	}
	return nil
}

func TestAGetManyUnderASuspendedFeedMakesOneQuery(t *testing.T) {
	cache := newCache(t, twoShards)
	source := echoSource{new(memsource.Source)}
	_, err := cache.OpenFeed("log", source, neverBehind{})
	require.NoError(t, err)
	table := openTable(t, cache, "t", source)
	lookups := make([]rowcache.Lookup, 100)
	for i := range lookups {
		lookups[i].Partition = fmt.Append(nil, i)
	}
	for i, read := range []func(context.Context, []rowcache.Lookup) error{table.GetMany, table.Refresh} {
		require.NoError(t, read(ctx, lookups))
		require.EqualValues(t, i+1, cache.Stats().SourceReads)
		for _, l := range lookups {
			require.Equal(t, l.Partition, l.Value)
		}
	}
	require.Zero(t, cache.Stats().Rows)
}
