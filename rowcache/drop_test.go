package rowcache_test

import (
	"context"
	"errors"
	"io"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

// tableCalls returns every call that a table accepts until it is dropped.
func tableCalls(s *scene, v sceneView) map[string]func() error {
	calls := sceneCalls(s, v)
	for _, name := range []string{"SetMemory", "View", "OpenTable"} {
		delete(calls, name)
	}
	key, value := []byte("k"), []byte("new")
	calls["PutFor"] = func() error { return s.table.PutFor(ctx, scenePart, key, value, time.Millisecond) }
	calls["Update"] = func() error {
		return s.update(ctx, func([]byte, bool) (rowcache.Edit, error) { return rowcache.Edit{Op: rowcache.OpPut, Value: value}, nil })
	}
	calls["PutIfAbsent"] = func() error {
		_, err := s.table.PutIfAbsent(ctx, []byte("q"), key, value)
		return err
	}
	calls["GetCached"] = func() error {
		_, _, err := s.table.GetCached(scenePart, key, nil)
		return err
	}
	calls["All"] = func() (last error) {
		for _, last = range s.table.All(ctx) { //nolint:revive // only the last error matters
		}
		return last
	}
	calls["Observe"] = func() error {
		stop, err := s.table.Observe(ctx, func([]rowcache.Mutation) func() { return nil })
		if err == nil {
			stop()
		}
		return err
	}
	return calls
}

func TestDropFreesATableAndItsNameAndLeavesTheRest(t *testing.T) {
	eachScene(t, sceneKinds, forAMinute, func(t *testing.T, s *scene) {
		other := openTable(t, s.cache, "other", nil)
		require.NoError(t, other.Put(ctx, scenePart, nil, nil))
		s.seed("a", "k")
		s.scan(span{})
		v := s.snapshot()
		s.write(scenePut("k", "new"))
		for range 2 {
			require.NoError(t, s.table.Drop(ctx))
		}
		for name, call := range tableCalls(s, v) {
			assert.ErrorIs(t, call(), rowcache.ErrClosed, name)
		}
		require.Equal(t, []row{{Key: "a", Value: "olda"}, {Key: "k", Value: "new"}}, s.truth(span{}))
		require.NotContains(t, s.cache.Stats().Tables, "t")
		require.Len(t, held(t, other), 1)

		old := s.table
		s.open(noOptions)
		require.Empty(t, held(t, s.table))
		require.NoError(t, old.Drop(ctx))
		require.Contains(t, s.cache.Stats().Tables, s.table.Name())
		require.NoError(t, other.Drop(ctx))
		require.NoError(t, v.snap.Close())
		require.Zero(t, s.cache.Stats().Shards[s.cache.ShardOf(scenePart)].Purposes.Rows)
		require.Zero(t, s.source.OpenSnapshots.Load())
	})
}

func TestConcurrentDropOrCloseMayRaceWithEveryCall(t *testing.T) {
	for round := range fewerIfShort(40) {
		kind, closing := sceneKinds[round%4], round%3 == 2
		o := rowcache.TableOptions{TTL: time.Hour, OnEvict: func(rowcache.Eviction) {}}
		if kind != scenePlain {
			o.RefreshAfter = 1
		}
		s := &scene{t: t, kind: kind, cache: newCache(t, twoShards), source: yieldingSource()}
		s.open(o)
		s.seed("a", "k")
		var ended atomic.Bool
		var running, callers sync.WaitGroup
		for name, call := range tableCalls(s, s.snapshot()) {
			running.Add(1)
			started := sync.OnceFunc(running.Done)
			callers.Go(func() {
				for late := false; !late; runtime.Gosched() {
					late = ended.Load()
					if err := call(); late || err != nil && !errors.Is(err, rowcache.ErrSnapshotTooOld) {
						assert.ErrorIs(t, err, rowcache.ErrClosed, name)
					}
					started()
				}
			})
		}
		stop := meanwhile(func(int) {
			if err := s.cache.Save(ctx, io.Discard); err != nil {
				assert.ErrorIs(t, err, rowcache.ErrClosed)
			}
			s.cache.Evict(1)
		})
		running.Wait()
		if closing {
			require.NoError(t, s.cache.Close())
		} else {
			require.NoError(t, s.table.Drop(ctx))
		}
		ended.Store(true)
		callers.Wait()
		stop()
		for _, shard := range s.cache.Stats().Shards {
			require.Zero(t, shard.Purposes.Rows+shard.Purposes.Partitions+shard.Purposes.Versions+shard.Purposes.Trees)
		}
	}
}

func TestALoadThatOutlastsItsTableStoresNothing(t *testing.T) {
	eachBubble(t, sceneSourced, noOptions, func(t *testing.T, s *scene) {
		s.seed("k")
		reached, resume := s.pause(memsource.AfterRead)
		read := sceneStartRead(ctx, newest(s.table), byScan, span{})
		<-reached
		require.NoError(t, s.table.Drop(ctx))
		resume()
		<-read
		require.Zero(t, s.cache.Stats().Shards[s.cache.ShardOf(scenePart)].Purposes.Rows)
		require.NoError(t, s.cache.CheckIdle())
	})
}

func TestDropKeepsTheNameUntilItsWritesAreFlushed(t *testing.T) {
	withBehind(t, func(t *testing.T, b *behind) {
		b.put(t, "k", "v")
		require.ErrorIs(t, b.Drop(ctx), errOutage)
		_, _, err := b.Get(ctx, behindKey, []byte("k"), nil)
		require.ErrorIs(t, err, rowcache.ErrClosed)
		_, err = b.cache.OpenTable("t", noOptions)
		require.ErrorContains(t, err, "still being dropped")
		b.down.Store(false)
		require.NoError(t, b.Drop(ctx))
		requireRows(t, newest(openTable(t, b.cache, "t", b.source)), row{Key: "k", Value: "v"})
	})
}

func TestATablesNumberIsUsedAgainOnlyOnceNobodyHasTheTable(t *testing.T) {
	c := newCache(t, smallest)
	first := openTable(t, c, "first", nil)
	require.NoError(t, first.Drop(ctx))
	var last *rowcache.Table
	for n := range mvcc.MaxTables - 1 {
		last = openTable(t, c, string(number(n)), nil)
	}
	for range 2 {
		runtime.GC()
		_, err := c.OpenTable("next", noOptions)
		require.ErrorContains(t, err, "at most 16384")
	}
	runtime.KeepAlive(first)

	var next *rowcache.Table
	for round := range 3 {
		awaitCollection(t, func() bool {
			var err error
			next, err = c.OpenTable("next", rowcache.TableOptions{TTL: time.Duration(round) * time.Hour})
			return err == nil
		})
		require.Equal(t, rowcache.Counts{}, c.Stats().Tables["next"].Counts)
		require.NoError(t, next.Put(ctx, scenePart, number(round), nil))
		require.Len(t, held(t, next)["p"], 1)
		require.Empty(t, held(t, last))
		require.NoError(t, next.Drop(ctx))
		next = nil
	}
}

func TestATableThatIsOpenedAgainMissesNoWriteOfTheDroppedOne(t *testing.T) {
	eachBubble(t, sceneSourced, noOptions, func(t *testing.T, s *scene) {
		reached, resume := s.pause(memsource.BeforeWrite)
		old := s.table
		large := string(make([]byte, 100<<10)) // too large for a memtable
		put := sceneStart(func() error { return write(ctx, old, scenePut("k", large)) })
		<-reached
		hasty, cancel := context.WithTimeout(ctx, time.Second)
		defer cancel()
		require.ErrorIs(t, old.Drop(hasty), context.DeadlineExceeded)
		dropped := sceneStart(func() error { return old.Drop(ctx) })
		synctest.Wait()
		require.Empty(t, dropped)
		resume()
		require.NoError(t, <-dropped)
		s.open(noOptions)
		require.Len(t, s.value("k"), len(large))
		require.NoError(t, <-put)
	})
}

func TestASnapshotDoesNotSeeALaterWriteThroughATableThatWasOpenedAgain(t *testing.T) {
	eachScene(t, sceneSourced, noOptions, func(t *testing.T, s *scene) {
		s.seed("k")
		before := s.snapshot()
		s.write(scenePut("k", "new"))
		require.NoError(t, s.table.Drop(ctx))
		s.open(noOptions)
		s.get("k")
		for how := range readKinds {
			_, err := asOf(before.snap, s.table).read(ctx, how, scenePart, sceneRangeFor(how))
			require.ErrorIs(t, err, rowcache.ErrSnapshotTooOld, how)
		}
		s.requireView(s.snapshot())
	})
}
