package rowcache_test

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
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

// A followed is a scene whose source keeps a log, and its follower. That gives the log
// to the feed only when it is asked to, so a test decides how far behind the cache is.
type followed struct {
	*scene
	memsource.Snapshotting
	feed   *rowcache.Feed
	onSync atomic.Pointer[func(context.Context) error]

	logging, following sync.Mutex
	log                [][]rowcache.Mutation
}

func newFollowed(t *testing.T, source *memsource.Source, o rowcache.TableOptions) *followed {
	f := &followed{scene: &scene{t: t, kind: sceneSnapshotting, cache: newCache(t, twoShards), source: source}}
	f.Source, o.Source = source, f
	var err error
	f.feed, err = f.cache.OpenFeed("log", f, f)
	require.NoError(t, err)
	f.table, err = f.cache.OpenTable("t", o)
	require.NoError(t, err)
	return f
}

// withFeed runs a test in a bubble, on a trusted feed whose source has the rows a and k.
func withFeed(t *testing.T, test func(*testing.T, *followed)) {
	synctest.Test(t, func(t *testing.T) {
		f := newFollowed(t, new(memsource.Source), noOptions)
		f.seed("a", "k")
		require.NoError(t, f.feed.Resume(ctx))
		test(t, f)
	})
}

// commit is a transaction of any writer.
func (f *followed) commit(mutations ...rowcache.Mutation) {
	var copies []rowcache.Mutation
	for _, m := range mutations {
		m.Partition, m.Key, m.End, m.Value = slices.Clone(m.Partition), slices.Clone(m.Key), slices.Clone(m.End), slices.Clone(m.Value)
		copies = append(copies, m)
	}
	f.logging.Lock()
	defer f.logging.Unlock()
	f.Commit(copies...)
	f.log = append(f.log, copies)
}

func (f *followed) Write(_ context.Context, mutations []rowcache.Mutation) error {
	f.commit(mutations...)
	return nil
}

func (f *followed) follow() (err error) {
	f.following.Lock()
	defer f.following.Unlock()
	f.logging.Lock()
	log := f.log
	f.log = nil
	f.logging.Unlock()
	for _, transaction := range log {
		err = errors.Join(err, f.feed.Apply(transaction))
	}
	return err
}

func (f *followed) Sync(ctx context.Context) error {
	if hook := f.onSync.Load(); hook != nil {
		if err := (*hook)(ctx); err != nil {
			return err
		}
	}
	return f.follow()
}

func (f *followed) Lag() time.Duration { return 7 * time.Second }

func (f *followed) beforeSync(hook func(context.Context) error) { f.onSync.Store(&hook) }

func inTable(name string, m rowcache.Mutation) rowcache.Mutation {
	m.Table = name
	return m
}

func TestAFeedStartsSuspendedAndItsReadsGoThrough(t *testing.T) {
	f := newFollowed(t, new(memsource.Source), noOptions)
	require.True(t, f.feed.Suspended())
	for round := range 2 {
		for name, read := range f.eachRead(scenePart, []byte("k")) {
			f.commit(scenePut("k", name))
			rows, err := read()
			require.NoError(t, err)
			require.Equal(t, f.truth(span{}), rows)
		}
		f.write(scenePut("k", "mine"))
		require.Equal(t, 1, f.get("k"))
		require.Empty(t, f.cached("k"))
		require.Empty(t, held(t, f.table))
		var expires time.Time
		sceneCount(t, f.table.Scan(rowcache.TrackExpiry(ctx, func(at time.Time) { expires = at }), scenePart, span{}))
		require.WithinRange(t, expires, time.Unix(1, 0), time.Now())

		require.NoError(t, f.feed.Resume(ctx))
		require.Equal(t, 1, f.scan(span{})+f.scan(span{}))
		require.NoError(t, f.feed.Resume(ctx))
		require.Zero(t, f.scan(span{}), "resuming a trusted feed forgets nothing")
		f.feed.Suspend()
		f.feed.Suspend()
		want := rowcache.FeedStats{Suspended: true, Lag: 7 * time.Second, Suspensions: int64(round + 1)}
		require.Equal(t, map[string]rowcache.FeedStats{"log": want}, f.cache.Stats().Feeds)
	}
}

func TestAFeedChangesRowsInPlace(t *testing.T) {
	withFeed(t, func(t *testing.T, f *followed) {
		plain := openTable(t, f.cache, "plain", nil)
		f.scan(span{})
		before := f.snapshot()
		f.commit(scenePut("b", "new"), sceneDelete("a"), inTable("plain", scenePut("k", "v")), inTable("unopened", scenePut("k", "v")))
		f.commit(sceneDeleteRange("c", ""), scenePut("z", "new"))
		require.Equal(t, "olda", f.value("a"), "a hit waits for no follower")
		require.NoError(t, f.follow())
		require.Zero(t, f.scan(span{}))
		f.write(scenePut("mine", "v"), sceneDelete("b"))
		require.Zero(t, f.scan(span{}), "a write has come back by the time it returns")
		f.requireView(before)
		require.Empty(t, held(t, plain))
		require.EqualValues(t, 3, f.cache.Stats().Feeds["log"].Transactions)

		evictAll(f.cache)
		_, err := before.read(ctx, byScan, scenePart, span{})
		require.ErrorIs(t, err, rowcache.ErrSnapshotTooOld)
	})
}

func TestAFeedForgetsWhatItCannotSay(t *testing.T) {
	for name, c := range map[string]struct {
		m     rowcache.Mutation
		stays []string
	}{
		"range":          {rowcache.Mutation{Op: rowcache.OpInvalidate, Table: "t", Partition: scenePart, Key: []byte("b")}, []string{"a"}},
		"table":          {rowcache.Mutation{Op: rowcache.OpInvalidateAll, Table: "t"}, nil},
		"too large":      {scenePut("k", string(make([]byte, twoShards.Memory/8))), []string{"a"}},
		"too long a key": {scenePut(string(make([]byte, 1<<16)), ""), nil},
	} {
		t.Run(name, func(t *testing.T) {
			withFeed(t, func(t *testing.T, f *followed) {
				f.scan(span{})
				f.Commit(scenePut("k", "new"))
				require.NoError(t, f.feed.Apply([]rowcache.Mutation{scenePut("k", "overridden"), c.m}))
				require.Equal(t, c.stays, f.cached("a", "k"))
				require.Equal(t, 1, f.scan(span{}))
			})
		})
	}
}

func TestAReadThatIsNewerThanTheLogWaitsForIt(t *testing.T) {
	withFeed(t, func(t *testing.T, f *followed) {
		f.get("a")
		before := f.snapshot()
		f.commit(scenePuts("new", "a", "k")...)
		_, err := before.read(ctx, byGet, scenePart, pointOf([]byte("k")))
		require.ErrorIs(t, err, rowcache.ErrSnapshotTooOld)
		f.commit(scenePuts("newer", "a", "z")...)
		require.Equal(t, "newerz", f.value("z"))
		require.Equal(t, "newera", f.value("a"))
	})
}

func TestARangeDeleteIsLaidOverALoadUnderWay(t *testing.T) {
	withFeed(t, func(t *testing.T, f *followed) {
		removal := rowcache.Mutation{Op: rowcache.OpDeleteRange, Table: "t", Partition: scenePart, Key: []byte("k")}
		f.on(memsource.AfterRead, sync.OnceValue(func() error {
			f.commit(removal)
			return nil
		}))
		require.Equal(t, 1, sceneCount(t, f.table.Scan(ctx, scenePart, span{})))
		require.Zero(t, f.cache.Stats().LoadsNotKept)
		require.Zero(t, f.scan(span{}))
	})
}

func TestAFollowerThatFailsSuspendsTheFeedAndFailsNoCall(t *testing.T) {
	for _, fail := range []func(context.Context) error{
		func(context.Context) error { return errScene },
		func(context.Context) error { panic(errScene) },
	} {
		withFeed(t, func(t *testing.T, f *followed) {
			for _, call := range []func(){func() { f.get("k") }, func() { f.write(scenePut("a", "mine")) }} {
				f.get("a")
				before := f.snapshot()
				f.commit(scenePut("a", "lost"))
				f.log = nil
				f.beforeSync(fail)
				call()
				require.True(t, f.feed.Suspended())
				f.get("a")
				require.ErrorIs(t, f.feed.Resume(ctx), errScene)
				require.True(t, f.feed.Suspended())
				during := f.snapshot()
				f.requireView(during)
				f.commit(scenePut("a", "later"))
				unread := f.snapshot()

				f.onSync.Store(nil)
				require.NoError(t, f.feed.Resume(ctx))
				f.commit(scenePut("a", "heard"))
				require.Equal(t, 1, f.get("a"))
				f.requireView(during)
				f.requireView(unread)
				_, _, err := before.get(ctx, scenePart, []byte("a"))
				require.ErrorIs(t, err, rowcache.ErrSnapshotTooOld)
			}
		})
	}
}

func TestACallerThatGivesUpOnTheFollowerSuspendsNothing(t *testing.T) {
	withFeed(t, func(t *testing.T, f *followed) {
		f.beforeSync(func(ctx context.Context) error {
			<-ctx.Done()
			return ctx.Err()
		})
		hasty, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		_, _, err := f.table.Get(hasty, scenePart, []byte("k"), nil)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		synctest.Wait()
		require.False(t, f.feed.Suspended())
		require.Empty(t, f.cached("k"))
	})
}

func TestASuspensionDuringResumeStands(t *testing.T) {
	f := newFollowed(t, new(memsource.Source), noOptions)
	f.beforeSync(func(context.Context) error {
		f.feed.Suspend()
		return nil
	})
	require.ErrorContains(t, f.feed.Resume(ctx), "suspended meanwhile")
	require.True(t, f.feed.Suspended())
}

func TestWhatAFeedCannotDoIsRefusedByName(t *testing.T) {
	withFeed(t, func(t *testing.T, f *followed) {
		openFeed := func(name string, source rowcache.Source) error {
			_, err := f.cache.OpenFeed(name, source, f)
			return err
		}
		openTable(t, f.cache, "early", f.source)
		assert.ErrorContains(t, openFeed("x", nil), "needs a source")
		assert.ErrorContains(t, openFeed("x", chatLog{}), "use a pointer")
		assert.ErrorContains(t, openFeed("log", new(memsource.Source)), "name is taken")
		assert.ErrorContains(t, openFeed("x", f), "already has a feed")
		assert.ErrorContains(t, openFeed("x", f.source), `table "early"`)
		_, err := f.cache.OpenTable("behind", rowcache.TableOptions{Source: f, WriteBehind: true})
		assert.ErrorContains(t, err, "cannot be write-behind")
		assert.ErrorContains(t, f.update(ctx, appendPlus), "has a feed")
		assert.ErrorContains(t, f.feed.Apply([]rowcache.Mutation{{Table: "t"}}), "Op 0")
		assert.True(t, f.feed.Suspended())

		require.NoError(t, f.cache.Close())
		assert.ErrorIs(t, f.feed.Apply(nil), rowcache.ErrClosed)
		assert.ErrorIs(t, f.feed.Resume(ctx), rowcache.ErrClosed)
		assert.ErrorIs(t, openFeed("x", new(memsource.Source)), rowcache.ErrClosed)
	})
}

// Each transaction sets a row in every partition to its own number.
func TestConcurrentReadersOfAFeedSeeWholeTransactionsAndNeverGoBack(t *testing.T) {
	f := newFollowed(t, yieldingSource(), noOptions)
	partitions := [][]byte{number(0), number(1), number(2), number(3)}
	transact := func(n int) {
		var all []rowcache.Mutation
		for _, p := range partitions {
			all = append(all, rowcache.Mutation{Op: rowcache.OpPut, Table: "t", Partition: p, Value: []byte(strconv.Itoa(n))})
		}
		f.commit(all...)
	}
	transact(0)
	defer meanwhile(func(n int) {
		switch dice := rand.IntN(60); {
		case dice == 0:
			f.feed.Suspend()
		case dice < 10:
			assert.NoError(t, f.feed.Resume(ctx))
		case dice < 20:
			transact(n)
		case dice < 30:
			assert.NoError(t, f.follow())
		case dice < 35:
			f.cache.Evict(1)
		}
	})()
	var readers sync.WaitGroup
	var whole atomic.Int32
	for range 3 {
		readers.Go(func() {
			for latest, n := 0, 0; n < fewerIfShort(1500) || whole.Load() == 0; n++ {
				value, _, err := f.table.Get(ctx, partitions[n%len(partitions)], nil, nil)
				assert.NoError(t, err)
				see := func(value []byte) {
					got, err := strconv.Atoi(string(value))
					assert.NoError(t, err)
					assert.GreaterOrEqual(t, got, latest)
					latest = got
				}
				see(value)
				err = f.cache.View(ctx, func(s *rowcache.Snapshot) error {
					all, err := s.ScanMany(ctx, f.table, partitions, span{})
					if err == nil {
						whole.Add(1)
						assert.Equal(t, slices.Repeat(all[:1], len(partitions)), all)
						see(all[0][0].Value)
					}
					return err
				})
				if err != nil {
					assert.ErrorIs(t, err, rowcache.ErrSnapshotTooOld)
				}
				runtime.Gosched()
			}
		})
	}
	readers.Wait()
}

func TestASnapshotDoesNotSeeALaterTransactionInATableThatWasNotYetOpen(t *testing.T) {
	for _, during := range []bool{false, true} {
		withFeed(t, func(t *testing.T, f *followed) {
			var before sceneView
			if during {
				f.observe(func([]rowcache.Mutation) func() {
					openTable(t, f.cache, "late", f)
					before = f.snapshot()
					return nil
				})
			} else {
				before = f.snapshot()
			}
			f.commit(scenePut("k", "new"), inTable("late", scenePut("k", "new")))
			require.NoError(t, f.follow())
			late := openTable(t, f.cache, "late", f)
			_, _, err := before.snap.Get(ctx, late, scenePart, []byte("k"), nil)
			require.ErrorIs(t, err, rowcache.ErrSnapshotTooOld)
			requireRows(t, asOf(f.snapshot().snap, late), row{Key: "k", Value: "new"})
		})
	}
}

func TestAnObserverThatPanicsInALoadsSuspensionFailsNoRead(t *testing.T) {
	withFeed(t, func(t *testing.T, f *followed) {
		f.observe(func([]rowcache.Mutation) func() { panic(errScene) })
		f.beforeSync(func(context.Context) error { return errOutage })
		log := captureLog(t)
		_, _, err := f.table.Get(t.Context(), scenePart, []byte("k"), nil)
		require.NoError(t, err)
		require.Contains(t, log.String(), errScene.Error())
		require.True(t, f.feed.Suspended())
		f.get("k")
	})
}

func TestConcurrentSuspensionsAreAllObservedThoughTheyRaceWithResume(t *testing.T) {
	f := newFollowed(t, new(memsource.Source), noOptions)
	var told atomic.Bool
	f.observe(func([]rowcache.Mutation) func() {
		// Resume tells observers too, on its own goroutine.
		if bytes.Contains(debug.Stack(), []byte("(*Feed).Suspend(")) {
			told.Store(true)
		}
		return nil
	})
	defer meanwhile(func(int) { _ = f.feed.Resume(ctx) })() // it fails whenever it loses the race
	suspensions := int64(0)
	for range fewerIfShort(15_000) {
		told.Store(false)
		f.feed.Suspend()
		before := suspensions
		suspensions = f.cache.Stats().Feeds["log"].Suspensions
		require.Equal(t, suspensions > before, told.Load())
	}
}

func TestARangeThatIsWrittenDuringEachLoadIsStillCached(t *testing.T) {
	withFeed(t, func(t *testing.T, f *followed) {
		f.commit(scenePut("a", "old"), scenePut("b", "old"), scenePut("d", "old"))
		require.NoError(t, f.follow())
		require.NoError(t, f.table.InvalidateAll(ctx))
		f.beforeSync(func(context.Context) error {
			f.commit(scenePut("a", "newer"), scenePut("c", "new"))
			f.commit(scenePut("a", "newest"), rowcache.Mutation{Op: rowcache.OpDelete, Table: "t", Partition: scenePart, Key: []byte("b")})
			return f.follow()
		})
		want := []row{{Key: "a", Value: "newest"}, {Key: "c", Value: "new"}, {Key: "d", Value: "old"}, {Key: "k", Value: "oldk"}}
		requireRows(t, newest(f.table), want...)
		requireRows(t, asOf(f.snapshot().snap, f.table), want...)
		require.EqualValues(t, 1, f.cache.Stats().SourceReads)
	})
}
