package pgfeed

import (
	"bytes"
	"log/slog"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/pglog"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
)

const (
	partitionedTable = `CREATE TABLE t (p int, k int, v text, PRIMARY KEY (p, k)) PARTITION BY RANGE (k);
		CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (10); INSERT INTO t VALUES (1, 1, 'a');`
	publishBoth = "CREATE PUBLICATION pub FOR TABLE t, u;"
)

var byValue = path{sqltable.Path{Name: "by value", Partition: columns("v"), Key: columns("p", "k")}, nil, elements("a", "new")}

func (f *fixture) suspension(table string) string { return f.cache.Stats().Tables[table].Suspension }

// requireSpared checks that u has kept its rows, and still changes in place.
func (f *fixture) requireSpared() {
	f.Helper()
	f.commit("UPDATE u SET v = md5(v)")
	require.Zero(f, f.mirrors("u", 1))
	require.Empty(f, f.suspension("u"))
	require.Zero(f, f.stats().Suspensions)
}

// requireTableReadsThrough checks that each change to t shows with no Sync, while the feed is trusted.
func (f *fixture) requireTableReadsThrough() {
	f.Helper()
	f.mirrors("t", 1) // this may be its first use
	f.sync()
	for range 2 {
		f.exec("UPDATE t SET v = v || '+'")
		require.NotZero(f, f.mirrors("t", 1))
	}
	require.NotEmpty(f, f.suspension("t"))
	require.False(f, f.stats().Suspended)
}

func withHealthyTable(t *testing.T, schema string, o Options) *fixture {
	t.Helper()
	f := fed(t, secondTable+schema, o)
	f.warm("u", 1)
	return f
}

func TestMigrationSparesOtherTables(t *testing.T) {
	for name, c := range map[string]struct{ schema, script string }{
		"new column":    {plainTable, "ALTER TABLE t ADD n int DEFAULT 7"},
		"rewrite":       {plainTable, "UPDATE t SET v = 'x'; ALTER TABLE t ALTER v TYPE text USING v || '!'"},
		"new identity":  {plainTable, "ALTER TABLE t REPLICA IDENTITY FULL"},
		"new partition": {partitionedTable, "CREATE TABLE high PARTITION OF t DEFAULT; INSERT INTO t VALUES (1, 10, 'b')"},
	} {
		t.Run(name, func(t *testing.T) {
			var log bytes.Buffer
			f := withHealthyTable(t, c.schema+publishBoth, Options{Tables: both.Tables, Logger: slog.New(slog.NewTextHandler(&log, nil))})
			f.warm("t", 1)
			unrelated := f.begin("SELECT pg_current_xact_id()") // a migration does not wait for it
			f.commit(c.script)
			require.NoError(t, f.feed.Err())
			f.mirrors("t", 1)
			f.requireRecovers()
			f.requireSpared()
			require.NoError(t, unrelated.Rollback())
			require.NoError(t, f.feed.Close())
			require.Regexp(t, `(?s)suspended a table.* table=t error="its definition has changed".*resumed a table.* table=t`, log.String())
			require.NotContains(t, log.String(), "table=u")
		})
	}
}

func TestUnfitTableSparesOtherTables(t *testing.T) {
	for name, c := range map[string]struct{ harm, cause, mend string }{
		"not published": {"ALTER PUBLICATION pub DROP TABLE t", "does not stream", "ALTER PUBLICATION pub ADD TABLE t"},
		"row filter":    {"ALTER PUBLICATION pub SET TABLE u, t WHERE (p > 1)", "row filter", "ALTER PUBLICATION pub SET TABLE u, t"},
		"no identity":   {"ALTER TABLE t REPLICA IDENTITY NOTHING", "no replica identity", "ALTER TABLE t REPLICA IDENTITY DEFAULT"},
	} {
		t.Run(name, func(t *testing.T) {
			f := withHealthyTable(t, plainTable+"CREATE INDEX ON t (v);"+publishBoth, both)
			f.warm("t", 1)
			f.commit(c.harm)
			require.NotEmpty(t, f.suspension("t"), "before the Sync ends")
			f.awaitErr(c.cause)
			f.await("the cause in Stats", func() bool { return strings.Contains(f.suspension("t"), c.cause) })

			f.bind(byValue)
			f.sync()
			require.NotEmpty(t, f.suspension(byValue.Name), "a path added meanwhile")
			for _, script := range []string{"INSERT INTO t VALUES (1, 3, 'new')", "INSERT INTO t VALUES (1, 4, 'new')"} {
				f.exec(script)
				require.NotZero(t, f.mirrors("t", 1))
				require.NotEmpty(t, f.agree(script, byValue))
			}
			f.requireSpared()

			f.exec(c.mend)
			f.awaitTrust()
			f.requireRecovers()
			f.await("hits on the path", func() bool { return len(f.agree("mending", byValue)) == 0 })
			f.requireSpared()
		})
	}
}

func TestMissingTableSparesOtherTables(t *testing.T) {
	for name, c := range map[string]struct{ harm, mend string }{
		"dropped": {"DROP TABLE t", plainTable + "ALTER PUBLICATION pub ADD TABLE t"},
		"renamed": {"ALTER TABLE t RENAME TO x", "UPDATE x SET v = 'away'; ALTER TABLE x RENAME TO t"},
	} {
		t.Run(name, func(t *testing.T) {
			f := withHealthyTable(t, plainTable+publishBoth, both)
			f.warm("t", 1)
			f.commit(c.harm)
			_, err := format(f.table("t").Scan(f.ctx(), number(1), rowcache.Range{}))
			require.Error(t, err)
			f.awaitErr(`"t"`)
			require.NoError(t, f.table("t").Drop(f.ctx()))
			require.NoError(t, f.feed.Err(), "the cache has let go of it")
			f.requireSpared()

			f.exec(c.mend)
			f.requireRecovers()
			f.awaitTrust()
			f.requireSpared()
		})
	}
}

func TestUnfitTableThatWasNeverOpened(t *testing.T) {
	f := withHealthyTable(t, plainTable+publishBoth, both)
	f.commit("ALTER PUBLICATION pub DROP TABLE t")
	f.requireSpared()
	require.NoError(t, f.feed.Err())
	f.requireTableReadsThrough()
	f.awaitErr("does not stream")
}

func TestFirstUseSparesOtherTables(t *testing.T) {
	f := withHealthyTable(t, plainTable+publishBoth, Options{Tables: []string{"u"}})
	f.requireRecovers()
	f.requireSpared()
}

// The open transaction's first change is never streamed.
func TestTableJoinsThePublicationDuringATransaction(t *testing.T) {
	for name, tables := range map[string][]string{"listed": both.Tables, "first use": {"u"}} {
		t.Run(name, func(t *testing.T) {
			f := withHealthyTable(t, plainTable+publishBoth, Options{Tables: tables})
			f.commit("ALTER PUBLICATION pub DROP TABLE t")
			tx := f.begin("UPDATE t SET v = 'unsent' WHERE k = 1")
			f.commit("ALTER PUBLICATION pub ADD TABLE t")
			f.mirrors("t", 1)
			awaitBarrier := func() {
				f.await("the barrier", func() bool { return f.suspension("t") == pglog.ErrOpenTransactions.Error() })
			}
			awaitBarrier()
			require.NoError(t, f.feed.Err())
			f.commit("UPDATE t SET v = 'sent' WHERE k = 2")
			require.NotZero(t, f.mirrors("t", 1))
			awaitBarrier()
			f.requireSpared()

			require.NoError(t, tx.Commit())
			f.warm("t", 1)
			require.Equal(t, []string{`(1)("unsent")`, `(2)("sent")`}, f.rows("t", 1))
			f.requireRecovers()
			f.requireSpared()
		})
	}
}

// To describe an index on an expression takes a lock on its table.
func TestLockedTableSparesOtherTables(t *testing.T) {
	f := withHealthyTable(t, plainTable+"CREATE INDEX ON t (lower(v));"+publishBoth, both)
	f.warm("t", 1)
	conn, err := f.db.Conn(f.ctx())
	require.NoError(t, err)
	defer func() { require.NoError(t, conn.Close()) }()
	_, err = conn.ExecContext(f.ctx(), "BEGIN; ALTER TABLE t ADD n int; COMMIT; BEGIN; LOCK t")
	require.NoError(t, err)
	f.sync()
	f.requireSpared()
	_, err = conn.ExecContext(f.ctx(), "COMMIT")
	require.NoError(t, err)
	f.requireRecovers()
}

func TestUnfitTableDoesNotStopARecovery(t *testing.T) {
	f := withHealthyTable(t, plainTable+publishBoth, both)
	f.warm("t", 1)
	f.commit("ALTER PUBLICATION pub DROP TABLE t")
	lost := f.slot()
	f.exec("SELECT pg_terminate_backend(active_pid)" + ourSlots)
	f.await("a new slot", func() bool { return f.stats().Suspensions > 0 && f.slot() != lost && !f.stats().Suspended })
	f.warm("u", 1)
	f.requireTableReadsThrough()
	require.ErrorContains(t, f.feed.Err(), "does not stream")
	f.exec("ALTER PUBLICATION pub ADD TABLE t")
	f.requireRecovers()
}

// A sender that has passed a table partition over goes on doing so when its parent moves.
func TestParentMovesToAPublishedSchema(t *testing.T) {
	f := fed(t, partitionedTable+"CREATE SCHEMA s; CREATE PUBLICATION pub FOR TABLES IN SCHEMA s", Options{Tables: []string{}})
	f.commit("UPDATE t SET v = 'unsent'")
	f.commit("ALTER TABLE t SET SCHEMA s")
	f.warm("s.t", 1)
	f.commit("UPDATE s.t SET v = 'sent'")
	require.Zero(t, f.mirrors("s.t", 1))
}

func TestPartitionedTableJoinsThePublication(t *testing.T) {
	for _, viaRoot := range []string{"false", "true"} {
		f := withHealthyTable(t, partitionedTable+"CREATE PUBLICATION pub FOR TABLE u WITH (publish_via_partition_root = "+viaRoot+")", Options{Tables: []string{"u"}})
		f.requireTableReadsThrough()
		f.exec("ALTER PUBLICATION pub ADD TABLE t")
		f.requireRecovers()
		f.requireSpared()
	}
}

func TestChangeToThePublicationItselfTakesANewSlot(t *testing.T) {
	f := fed(t, plainTable+publishAll, Options{})
	f.warm("t", 1)
	f.commit("ALTER PUBLICATION pub SET (publish = 'insert')")
	f.requireReadsThrough()
	f.awaitErr("leaves out")
	f.exec("ALTER PUBLICATION pub SET (publish = 'insert, update, delete, truncate')")
	f.requireRecovers()
}
