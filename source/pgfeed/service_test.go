package pgfeed

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/source/sqlsource"
	"github.com/shoal/shoal/test/pgtest"
)

func TestOpenBesideALongTransaction(t *testing.T) {
	f := unfed(t, plainTable+secondTable+"CREATE PUBLICATION pub FOR TABLE t")
	tx := f.begin("UPDATE t SET v = 'long' WHERE p = 2")
	require.ErrorContains(t, f.open(f.ctx(), both), "does not stream", "a fault of the setup is still an error")

	require.NoError(t, f.open(f.ctx(), Options{}))
	require.ErrorContains(t, f.feed.Err(), "open transactions")
	require.NoError(t, f.feed.Close())
	f.awaitSQL("SELECT count(*) = 0" + ourSlots)

	require.NoError(t, f.open(f.ctx(), Options{}))
	f.exec("UPDATE t SET v = 'new' WHERE p = 1")
	require.NotZero(t, f.mirrors("t", 1))
	require.NoError(t, tx.Commit())
	f.requireRecovers()
	f.mirrors("t", 2)
}

func TestFeedOpensAgainWithItsTablesOpen(t *testing.T) {
	f := fed(t, plainTable+secondTable+publishAll, Options{})
	f.warm("t", 1)
	f.warm("u", 1)
	require.NoError(t, f.feed.Close())
	f.exec("UPDATE t SET v = 'missed'; ALTER TABLE u ADD n int DEFAULT 7")
	f.follow(Options{})
	require.Equal(t, `(1)("missed")`, f.rows("t", 1)[0])
	require.Equal(t, []string{`(1)("a", 7)`}, f.rows("u", 1))
	f.requireRecovers()
	f.warm("u", 1)
	f.commit("UPDATE u SET n = 8")
	require.Zero(t, f.mirrors("u", 1))
}

func TestASnapshotsGetManyUnderASuspensionMakesOneQuery(t *testing.T) {
	f := fed(t, plainTable+publishAll, Options{})
	table := f.table("t")
	require.NoError(t, f.feed.Close())
	lookups := make([]rowcache.Lookup, 100)
	for i := range lookups {
		lookups[i].Partition, lookups[i].Key = number(1), number(i)
	}
	require.NoError(t, f.cache.View(f.ctx(), func(s *rowcache.Snapshot) error {
		for reads := range int64(2) {
			require.NoError(t, s.GetMany(f.ctx(), table, lookups))
			require.Equal(t, reads+1, f.cache.Stats().SourceReads)
			found := map[int]string{}
			for i, l := range lookups {
				if l.Found {
					found[i] = key.Format(l.Value)
				}
			}
			require.Equal(t, map[int]string{1: `("a")`, 2: `("b")`}, found)
			f.exec("UPDATE t SET v = 'later', k = k + 10")
		}
		return nil
	}))
}

func TestCloseLeavesNoErrorInTheServersLog(t *testing.T) {
	cluster := pgtest.New(t, pgtest.Options{})
	f := prepare(t, cluster.Database(t), plainTable+publishAll, sqlsource.Options{}).follow(Options{})
	require.NoError(t, f.feed.Close())
	f.awaitSQL("SELECT count(*) = 0" + ourSlots)
	require.NotContains(t, cluster.Log(), "unexpected EOF")
}

func TestFeedTakesAPoolsConfiguration(t *testing.T) {
	f := unfed(t, plainTable+publishAll)
	url := f.url + "&pool_max_conns=3&pool_max_conn_lifetime=1h&default_query_exec_mode=simple_protocol&statement_cache_capacity=0"
	f.follow(Options{URL: url}).requireRecovers()
	require.NoError(t, f.feed.Close())

	config, err := pgxpool.ParseConfig(url)
	require.NoError(t, err)
	user := config.ConnConfig.User
	config.ConnConfig.User = "nobody"
	config.BeforeConnect = func(_ context.Context, c *pgx.ConnConfig) error {
		c.User = user
		return nil
	}
	_, err = Open(f.ctx(), f.cache, f.source, Options{URL: url, Config: config, Publication: "pub"})
	require.ErrorContains(t, err, "either")
	f.follow(Options{Config: config}).requireRecovers()
}

// A statementCounter reads the trace of pgx's protocol.
type statementCounter struct{ atomic.Int64 }

func (c *statementCounter) Write(line []byte) (int, error) {
	if bytes.HasPrefix(line, []byte("B\tCommandComplete")) {
		c.Add(1)
	}
	return len(line), nil
}

func TestAThousandTablesOpenInFewStatements(t *testing.T) {
	const tables = 1000
	f := unfed(t, fmt.Sprintf(`DO $$ BEGIN FOR i IN 1..%d LOOP
		EXECUTE format('CREATE TABLE t%%s (p int PRIMARY KEY, v int)', i); END LOOP; END $$;`, tables)+publishAll)
	config, err := pgxpool.ParseConfig(f.url)
	require.NoError(t, err)
	var statements statementCounter
	config.ConnConfig.BuildFrontend = func(r io.Reader, w io.Writer) *pgproto3.Frontend {
		frontend := pgproto3.NewFrontend(r, w)
		frontend.Trace(&statements, pgproto3.TracerOptions{SuppressTimestamps: true})
		return frontend
	}
	db := stdlib.OpenDB(*config.ConnConfig)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	f.source, err = sqlsource.Open(f.ctx(), db, sqlsource.Options{})
	require.NoError(t, err)
	var names []string
	for i := range tables {
		names = append(names, fmt.Sprint("t", i+1))
	}
	f.follow(Options{Config: config, Tables: names})
	for _, name := range names {
		f.table(name)
	}
	t.Log(statements.Load(), "statements")
	require.Less(t, statements.Load(), int64(tables/5), "most of them are the heartbeats of a slow machine")
	for name, table := range f.cache.Stats().Tables {
		require.Empty(t, table.Suspension, name)
	}
}

// The stream that is held up stands for one that the server keeps busy with a bulk write.
func TestFallingBehindEmptiesNoOtherTable(t *testing.T) {
	f := unfed(t, plainTable+secondTable+publishAll)
	p := f.proxy()
	f.follow(Options{URL: p.url, Tables: both.Tables, MaxLag: 5 * shortLag, MaxTransaction: 64 << 10})
	f.warm("t", 1)
	f.warm("u", 1)
	release := f.stall(&p.stream)
	f.exec("INSERT INTO t SELECT 1, k, 'bulk' FROM generate_series(3, 3000) k; UPDATE u SET v = 'beside'")
	f.awaitErr("past MaxLag")
	require.Equal(t, []string{`(1)("beside")`}, f.rows("u", 1))
	release()
	f.awaitTrust()
	require.Zero(t, f.mirrors("u", 1))
	require.Len(t, f.rows("t", 1), 3000)
}

func TestAStreamsErrorShowsNoValue(t *testing.T) {
	var log bytes.Buffer
	f := fed(t, plainTable+secondTable+"ALTER TABLE u REPLICA IDENTITY FULL; CREATE PUBLICATION pub FOR TABLE t, u WHERE ('x' ~ v)",
		Options{Logger: slog.New(slog.NewTextHandler(&log, nil))})
	f.exec("INSERT INTO u VALUES (2, 2, 'hunter2(')")
	f.await("a new slot", func() bool { return f.stats().Suspensions > 0 && f.feed.Err() == nil })
	require.NoError(t, f.feed.Close())
	require.Contains(t, log.String(), "a row could not be sent")
	require.NotContains(t, log.String(), "hunter2")
}

func TestAnObserversPanicDoesNotEndTheFeed(t *testing.T) {
	f := fed(t, plainTable+publishAll, Options{})
	f.warm("t", 1)
	stop, err := f.table("t").Observe(f.ctx(), func([]rowcache.Mutation) func() { panic("observer") })
	require.NoError(t, err)
	f.commit("UPDATE t SET v = 'new'")
	require.Equal(t, `(1)("new")`, f.rows("t", 1)[0])
	stop()
	f.requireRecovers()
}

func TestAColumnsPrivilegeIsLost(t *testing.T) {
	f, admin := asService(t, "GRANT SELECT (p, k) ON t TO service; GRANT SELECT (v) ON t TO other; GRANT other TO service")
	f.warm("t", 1)
	admin("REVOKE other FROM service; UPDATE t SET v = 'secret'")
	_, _, err := f.table("t").Get(f.ctx(), number(1), number(1), nil)
	require.ErrorContains(t, err, "permission denied")
}
