package pgfeed

import (
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
)

func TestCommitStreamedBeforeItIsVisible(t *testing.T) {
	f := fed(t, plainTable+publishAll, Options{})
	reveal := f.commitUnseen("UPDATE t SET v = 'new' WHERE p = 2")
	f.awaitReceived()

	// This load starts after the event, reads the old row, and is kept.
	f.warm("t", 2)
	f.sync()
	require.Equal(t, []string{`(1)("c")`}, f.rows("t", 2))

	reveal()
	f.sync()
	require.Zero(t, f.mirrors("t", 2))
	require.Equal(t, []string{`(1)("new")`}, f.rows("t", 2))
}

func TestVisibleCommitBehindAnInvisibleOne(t *testing.T) {
	f := fed(t, plainTable+publishAll, Options{MaxLag: shortLag})
	f.warm("t", 1, 2)
	reveal := f.commitUnseen("UPDATE t SET v = 'new' WHERE p = 2")
	f.commit("DELETE FROM t WHERE p = 1")
	require.Error(t, f.feed.Err(), "Sync can only have returned by a suspension")
	require.Empty(t, f.rows("t", 1))
	require.Equal(t, []string{`(1)("c")`}, f.rows("t", 2))

	reveal()
	f.awaitTrust()
	f.warm("t", 1, 2)
	require.Equal(t, []string{`(1)("new")`}, f.rows("t", 2))
}

// The stream leaves t out from the ALTER's commit record on, and no SELECT sees that yet.
func TestWriteBehindAnInvisibleChangeToThePublication(t *testing.T) {
	f := withHealthyTable(t, plainTable+publishBoth, both)
	f.warm("t", 1)
	reveal := f.commitUnseen("ALTER PUBLICATION pub DROP TABLE t")
	f.commit("UPDATE t SET v = 'unsent'")
	require.Equal(t, `(1)("unsent")`, f.rows("t", 1)[0])
	f.requireSpared()
	reveal()
	f.exec("ALTER PUBLICATION pub ADD TABLE t")
	f.requireRecovers()
}

// A slot waits for two generations of transactions. One that begins after both, and
// commits before they have ended, is not streamed, and here is not visible either.
func TestInvisibleCommitBeforeTheSlot(t *testing.T) {
	f := unfed(t, plainTable+publishAll)
	awaitSlot := func(condition string) {
		f.await(condition, func() bool {
			f.exec("SELECT pg_logical_emit_message(true, 'test', '')") // flushes what the slot waits to read
			return ask[bool](f, condition)
		})
	}
	awaitSlotBehind := func(xid string) {
		awaitSlot("SELECT count(*) = 1 FROM pg_locks WHERE NOT granted AND transactionid = '" + xid + "'")
	}
	begin := func() (commit func() error, xid string) {
		tx := f.begin("SELECT")
		require.NoError(t, tx.QueryRow("SELECT pg_current_xact_id()::xid::text").Scan(&xid))
		return tx.Commit, xid
	}
	commitFirst, first := begin()
	ctx := f.ctx()
	require.NoError(t, f.open(ctx, Options{}))
	awaitSlotBehind(first)
	commitSecond, second := begin()
	require.NoError(t, commitFirst())
	awaitSlotBehind(second)
	reveal := f.commitUnseen("UPDATE t SET v = 'new' WHERE p = 2")
	require.NoError(t, commitSecond())

	awaitSlot("SELECT count(confirmed_flush_lsn) = 1" + ourSlots)
	require.Never(t, func() bool { return f.feed.Err() == nil }, 100*time.Millisecond, time.Millisecond)
	reveal()
	f.awaitTrust()
	require.Equal(t, []string{`(1)("new")`}, f.rows("t", 2))
}

func TestSnapshotsMissNewerThanTheStream(t *testing.T) {
	f := unfed(t, plainTable+publishAll)
	p := f.proxy()
	f.follow(Options{URL: p.url}).warm("t", 1)
	release := f.stall(&p.stream)
	f.exec("UPDATE t SET v = 'first'")
	f.exec("UPDATE t SET v = 'second'")

	table, ctx := f.table("t"), f.ctx()
	load, done := inBackground(func() (rows []string, err error) {
		err = f.cache.ViewWithRetry(ctx, func(s *rowcache.Snapshot) error {
			rows, err = format(s.Scan(ctx, table, number(2), rowcache.Range{}))
			return err
		})
		return rows, err
	})
	requireBlocked(t, done)
	require.Equal(t, []string{`(1)("a")`, `(2)("b")`}, f.rows("t", 1), "hits go on, at the stream's time")

	release()
	rows, err := load()
	require.NoError(t, err)
	require.Equal(t, []string{`(1)("second")`}, rows)
	require.Equal(t, rows, f.rows("t", 2))
	require.Zero(t, f.mirrors("t", 1), "nothing is older than what the load showed")
}

func TestOwnWriteNewerThanTheStream(t *testing.T) {
	f := unfed(t, plainTable+publishAll)
	p := f.proxy()
	f.follow(Options{URL: p.url}).warm("t", 2)
	release := f.stall(&p.stream)
	f.exec("UPDATE t SET v = 'older'")

	table, ctx := f.table("t"), f.ctx()
	put, done := inBackground(func() (struct{}, error) {
		return struct{}{}, table.Put(ctx, number(2), number(1), key.Append(nil, "own"))
	})
	f.awaitSQL("SELECT v = 'own' FROM t WHERE p = 2")
	requireBlocked(t, done)
	release()
	_, err := put()
	require.NoError(t, err)
	require.Equal(t, []string{`(1)("own")`}, f.rows("t", 2))
	f.sync()
	require.Zero(t, f.mirrors("t", 2))
}

// Each transaction changes u by an event, and t by one or by none.
func TestSnapshotsSeeWholeTransactions(t *testing.T) {
	f := fed(t, `CREATE TABLE t (p int, k int, v int, PRIMARY KEY (p, k)) PARTITION BY LIST (k);
		CREATE TABLE part PARTITION OF t DEFAULT;
		CREATE TABLE u (p int, k int, v int, PRIMARY KEY (p, k));
		INSERT INTO t VALUES (1, 1, 0); INSERT INTO u VALUES (1, 1, 0);
		CREATE PUBLICATION pub FOR TABLE t, u WITH (publish_via_partition_root = true)`, both)
	tables, ctx := []*rowcache.Table{f.table("t"), f.table("u")}, f.ctx()
	var stop atomic.Bool
	var views atomic.Int64
	defer stop.Store(true)
	reader, done := inBackground(func() (struct{}, error) {
		for !stop.Load() {
			err := f.cache.View(ctx, func(s *rowcache.Snapshot) error {
				inT, errT := format(s.Scan(ctx, tables[0], number(1), rowcache.Range{}))
				inU, errU := format(s.Scan(ctx, tables[1], number(1), rowcache.Range{}))
				if errT == nil && errU == nil && fmt.Sprint(inT) != fmt.Sprint(inU) {
					return fmt.Errorf("torn: %v and %v", inT, inU)
				}
				return errors.Join(errT, errU)
			})
			if err == nil {
				views.Add(1)
			} else if !errors.Is(err, rowcache.ErrSnapshotTooOld) {
				return struct{}{}, err
			}
		}
		return struct{}{}, nil
	})
	for i := range 60 {
		f.exec([]string{
			"UPDATE t SET v = v + 1; UPDATE u SET v = v + 1",
			"TRUNCATE part; DELETE FROM u",
			"INSERT INTO t VALUES (1, 1, 0); INSERT INTO u VALUES (1, 1, 0)",
		}[i%3])
		seen := views.Load()
		f.await("two views", func() bool {
			select {
			case <-done:
				return true
			default:
				return views.Load() > seen+1
			}
		})
	}
	stop.Store(true)
	_, err := reader()
	require.NoError(t, err)
}
