package rowcache_test

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

var (
	errOutage   = errors.New("the database is down")
	behindPlace = memsource.Place{Table: "t", Partition: "p"}
	behindKey   = []byte(behindPlace.Partition)
)

// A behind is a write-behind table whose source refuses writes while it is down.
type behind struct {
	*rowcache.Table
	cache  *rowcache.Cache
	source *memsource.Source
	down   atomic.Bool
}

// withBehind runs a test in which time passes only when all else is blocked.
func withBehind(t *testing.T, test func(*testing.T, *behind)) {
	synctest.Test(t, func(t *testing.T) {
		b := &behind{cache: newCache(t, smallest), source: new(memsource.Source)}
		b.source.SetHook(func(_ context.Context, m memsource.Moment) error {
			if m == memsource.BeforeWrite && b.down.Load() {
				return errOutage
			}
			return nil
		})
		b.Table = openBehind(t, b.cache, "t", memsource.Snapshotting{Source: b.source})
		b.down.Store(true)
		defer b.down.Store(false)
		test(t, b)
	})
}

func (b *behind) put(t *testing.T, key, value string) {
	require.NoError(t, b.Put(ctx, behindKey, []byte(key), []byte(value)))
}

func requireRows(t *testing.T, v view, want ...row) {
	t.Helper()
	got, err := v.read(ctx, byScan, behindKey, span{})
	require.NoError(t, err)
	require.Equal(t, want, got)
}

func TestUnflushedWritesAreSeenAndNeverEvicted(t *testing.T) {
	withBehind(t, func(t *testing.T, b *behind) {
		for _, key := range []string{"a", "b", "c"} {
			b.source.Commit(rowcache.Mutation{Op: rowcache.OpPut, Table: "t", Partition: behindKey, Key: []byte(key), Value: []byte("old")})
		}
		require.NoError(t, b.DeleteRange(ctx, behindKey, span{Start: []byte("b")}))
		b.put(t, "c", "new")
		snap, err := b.cache.Snapshot(ctx)
		require.NoError(t, err)
		b.put(t, "d", "later")
		evictAll(b.cache)
		before := []row{{Key: "a", Value: "old"}, {Key: "c", Value: "new"}}
		after := []row{before[0], before[1], {Key: "d", Value: "later"}}
		requireRows(t, asOf(snap, b.Table), before...)
		requireRows(t, newest(b.Table), after...)

		require.ErrorIs(t, b.cache.Flush(ctx), errOutage)
		require.EqualValues(t, 3, b.cache.Stats().UnflushedWrites)
		require.Positive(t, b.cache.Stats().FlushFailures)

		synctest.Wait()
		b.down.Store(false)
		require.NoError(t, b.cache.Flush(ctx))
		synctest.Wait()
		require.Equal(t, after, b.source.Scan(behindPlace, span{}))
		require.True(t, b.Knows(behindKey, []byte("d")), "a flushed write is an ordinary row")
		evictAll(b.cache)
		requireRows(t, asOf(snap, b.Table), before...)
		require.Positive(t, b.cache.Stats().UnflushedBytes, "the snapshot holds them")
		require.NoError(t, snap.Close())
		require.Zero(t, b.cache.Stats().UnflushedBytes)
	})
}

func TestAFullMemtableMakesWritersWait(t *testing.T) {
	withBehind(t, func(t *testing.T, b *behind) {
		limited, cancel := context.WithTimeout(ctx, time.Minute)
		defer cancel()
		written := 0
		var err error
		for ; err == nil; written++ {
			err = b.Put(limited, behindKey, number(written), make([]byte, 100))
		}
		written--
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.ErrorContains(t, err, errOutage.Error())
		require.NotErrorIs(t, err, errOutage, "that is the fate of another write")
		require.Greater(t, written, 50)
		require.NoError(t, b.cache.CheckBudget())

		// With no Flush, the retries deliver them, and the waiting writer gets in.
		b.down.Store(false)
		b.put(t, "last", "")
		time.Sleep(time.Minute)
		require.Len(t, b.source.Scan(behindPlace, span{}), written+1)
	})
}

func TestCloseDrainsOrStaysOpen(t *testing.T) {
	withBehind(t, func(t *testing.T, b *behind) {
		b.put(t, "k", "v")
		require.ErrorIs(t, b.cache.Close(), errOutage)
		requireRows(t, newest(b.Table), row{Key: "k", Value: "v"})
		b.down.Store(false)
		require.NoError(t, b.cache.Close())
		require.Equal(t, []row{{Key: "k", Value: "v"}}, b.source.Scan(behindPlace, span{}))
		require.ErrorIs(t, b.Put(ctx, behindKey, nil, nil), rowcache.ErrClosed)
		require.ErrorIs(t, b.cache.Flush(ctx), rowcache.ErrClosed)
	})
}

func TestAWriteLargerThanTheMemtableKeepsItsPlace(t *testing.T) {
	withBehind(t, func(t *testing.T, b *behind) {
		b.put(t, "k", "small")
		time.AfterFunc(time.Second, func() { b.down.Store(false) })
		large := string(make([]byte, 2*mib))
		b.put(t, "k", large)
		require.Equal(t, []row{{Key: "k", Value: large}}, b.source.Scan(behindPlace, span{}))
		requireRows(t, newest(b.Table), row{Key: "k", Value: large})
	})
}

func TestWriteBehindIsRefusedWhereItCannotWork(t *testing.T) {
	c := newCache(t, smallest)
	source := new(memsource.Source)
	for _, unfit := range []rowcache.Source{nil, endless(1)} {
		_, err := c.OpenTable("unfit", rowcache.TableOptions{Source: unfit, WriteBehind: true})
		require.ErrorContains(t, err, "needs a source that is a Writer")
	}
	var b rowcache.Batch
	b.Put(openBehind(t, c, "behind", source), nil, nil, nil)
	b.Put(openTable(t, c, "through", source), nil, nil, nil)
	require.ErrorContains(t, c.Apply(ctx, &b), "only one of the tables")
}

func TestSnapshotsThatHoldAllMemtablesDoNotStopWriters(t *testing.T) {
	withBehind(t, func(t *testing.T, b *behind) {
		b.down.Store(false)
		b.source.SetHook(func(context.Context, memsource.Moment) error {
			time.Sleep(time.Second)
			return nil
		})
		for i := range 10 {
			b.put(t, string(number(i)), string(make([]byte, 25<<10)))
			_, err := b.cache.Snapshot(ctx)
			require.NoError(t, err)
			require.NoError(t, b.cache.Flush(ctx))
		}
		require.Len(t, b.source.Scan(behindPlace, span{}), 10)
		require.InDelta(t, mib/8-15<<10, b.cache.Stats().UnflushedBytes, 15<<10)
	})
}

func TestAFlushIsNoChangeToASnapshotThatSawItsWrites(t *testing.T) {
	withBehind(t, func(t *testing.T, b *behind) {
		// With no Snapshotter, only an unchanged partition can be read again.
		table := openBehind(t, b.cache, "simple", b.source)
		require.NoError(t, table.Put(ctx, behindKey, []byte("k"), []byte("v")))
		synctest.Wait()
		snap, err := b.cache.Snapshot(ctx)
		require.NoError(t, err)
		b.down.Store(false)
		require.NoError(t, b.cache.Flush(ctx))
		requireRows(t, asOf(snap, table), row{Key: "k", Value: "v"})
	})
}

func TestALimitedScanGetsPastUnflushedDeletesInFewReads(t *testing.T) {
	withBehind(t, func(t *testing.T, b *behind) {
		for i := range 1000 {
			b.source.Commit(rowcache.Mutation{Op: rowcache.OpPut, Table: "t", Partition: behindKey, Key: number(i)})
		}
		require.NoError(t, b.DeleteRange(ctx, behindKey, span{End: number(999)}))
		rows, err := collect(b.Scan(ctx, behindKey, span{Limit: 1}))
		require.NoError(t, err)
		require.Equal(t, []row{{Key: string(number(999))}}, rows)
		require.Less(t, b.source.Reads.Load(), int64(20))
	})
}
