package pgfeed

import (
	"cmp"
	"context"
	"database/sql"
	"iter"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/source/sqlsource"
	"github.com/shoal/shoal/test/pgtest"
)

// The tests run one at a time, because a new slot waits for the transactions of
// every database. A commit with synchronous_commit=on waits for a standby that
// never comes, and one with synchronous_commit=off stays unflushed for long.
var sharedServer = pgtest.Shared{Options: pgtest.Options{Settings: map[string]string{
	"synchronous_standby_names": "absent", "synchronous_commit": "local", "wal_writer_delay": "10s",
	"autovacuum": "off", "max_prepared_transactions": "2", "max_locks_per_transaction": "256",
}}}

func TestMain(m *testing.M) { os.Exit(sharedServer.Run(m)) }

const (
	// timeout bounds what must happen, however busy the machine.
	timeout = time.Minute

	// shortLag is for the tests that wait for a suspension. The others must see none.
	shortLag, longLag = 400 * time.Millisecond, time.Hour

	plainTable = `CREATE TABLE t (p int, k int, v text, PRIMARY KEY (p, k));
		INSERT INTO t VALUES (1, 1, 'a'), (1, 2, 'b'), (2, 1, 'c');`
	publishAll = `CREATE PUBLICATION pub FOR ALL TABLES;`
)

// rounds shortens a random history under -short.
func rounds(full int) int {
	if testing.Short() {
		return full / 4
	}
	return full
}

// A fixture is a database with a cache of it. Its main table is t.
type fixture struct {
	testing.TB
	url    string
	db     *sql.DB
	cache  *rowcache.Cache
	source *sqlsource.Source
	feed   *Feed
}

// prepare makes a fixture that has no feed yet.
func prepare(t testing.TB, url, schema string, o sqlsource.Options) *fixture {
	t.Helper()
	f := &fixture{TB: t, url: url, db: pgtest.Open(t, url, schema)}
	var err error
	f.cache, err = rowcache.New(rowcache.Options{Memory: 4 << 20, Shards: 4})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, f.cache.Close()) })
	f.source, err = sqlsource.Open(t.Context(), f.db, o)
	require.NoError(t, err)
	return f
}

func unfed(t testing.TB, schema string) *fixture {
	t.Helper()
	return prepare(t, sharedServer.Cluster(t).Database(t), schema, sqlsource.Options{})
}

func fed(t testing.TB, schema string, o Options) *fixture {
	t.Helper()
	return unfed(t, schema).follow(o)
}

func (f *fixture) open(ctx context.Context, o Options) (err error) {
	o.Publication, o.MaxLag = cmp.Or(o.Publication, "pub"), cmp.Or(o.MaxLag, longLag)
	if o.Config == nil {
		o.URL = cmp.Or(o.URL, f.url)
	}
	if o.Tables == nil {
		o.Tables = []string{"t"}
	}
	feed, err := Open(ctx, f.cache, f.source, o)
	if err == nil {
		f.feed = feed
		f.Cleanup(func() { require.NoError(f, feed.Close()) })
	}
	return err
}

func (f *fixture) follow(o Options) *fixture {
	f.Helper()
	require.NoError(f, f.open(f.ctx(), o))
	f.awaitTrust()
	return f
}

func (f *fixture) ctx() context.Context {
	ctx, cancel := context.WithTimeout(f.Context(), timeout)
	f.Cleanup(cancel)
	return ctx
}

func (f *fixture) exec(script string) {
	f.Helper()
	_, err := f.db.ExecContext(f.ctx(), script)
	require.NoError(f, err)
}

func ask[T any](f *fixture, query string, args ...any) (answer T) {
	f.Helper()
	require.NoError(f, f.db.QueryRowContext(f.ctx(), query, args...).Scan(&answer))
	return answer
}

func (f *fixture) sync() {
	f.Helper()
	require.NoError(f, f.feed.Sync(f.ctx()))
}

// commit runs a script and syncs.
func (f *fixture) commit(script string) {
	f.Helper()
	f.exec(script)
	f.sync()
}

func (f *fixture) await(what string, done func() bool) {
	f.Helper()
	for deadline := time.Now().Add(timeout); !done(); time.Sleep(2 * time.Millisecond) {
		require.True(f, time.Now().Before(deadline), "still waiting for: %s", what)
	}
}

func (f *fixture) awaitSQL(condition string) {
	f.Helper()
	f.await(condition, func() bool { return ask[bool](f, "SELECT coalesce(("+condition+"), false)") })
}

func (f *fixture) awaitTrust() {
	f.Helper()
	require.EventuallyWithT(f, func(c *assert.CollectT) { assert.NoError(c, f.feed.Err()) }, timeout, 2*time.Millisecond)
}

func (f *fixture) awaitErr(part string) {
	f.Helper()
	require.EventuallyWithT(f, func(c *assert.CollectT) { assert.ErrorContains(c, f.feed.Err(), part) }, timeout, 2*time.Millisecond)
}

func (f *fixture) table(name string) *rowcache.Table {
	f.Helper()
	table, err := f.cache.OpenTable(name, rowcache.TableOptions{Source: f.source})
	require.NoError(f, err)
	return table
}

func (f *fixture) stats() rowcache.FeedStats { return f.cache.Stats().Feeds["pub"] }

func number(n int) []byte { return key.Append(nil, n) }

// format returns each row as its key and its value, as in `(1)("a")`.
func format(rows iter.Seq2[rowcache.Row, error]) (texts []string, err error) {
	for row, err := range rows {
		if err != nil {
			return nil, err
		}
		texts = append(texts, key.Format(row.Key)+key.Format(row.Value))
	}
	return texts, nil
}

// rows reads a partition of a table through the cache.
func (f *fixture) rows(table string, p int) []string {
	f.Helper()
	rows, err := format(f.table(table).Scan(f.ctx(), number(p), rowcache.Range{}))
	require.NoError(f, err)
	return rows
}

// mirrors checks that partitions read from the cache as from the source, which
// also loads them. It returns how many reads of the source that took the cache.
func (f *fixture) mirrors(table string, partitions ...int) (sourceReads int64) {
	f.Helper()
	before := f.cache.Stats().SourceReads
	collect := func(rows iter.Seq2[rowcache.Row, error]) (all [][2]string) {
		for row, err := range rows {
			require.NoError(f, err)
			all = append(all, [2]string{string(row.Key), string(row.Value)})
		}
		return all
	}
	for _, p := range partitions {
		got := collect(f.table(table).Scan(f.ctx(), number(p), rowcache.Range{}))
		require.Equal(f, collect(f.source.Read(f.ctx(), table, number(p), rowcache.Range{})), got, "partition %d", p)
	}
	return f.cache.Stats().SourceReads - before
}

// warm returns once the cache holds some partitions in full.
func (f *fixture) warm(table string, partitions ...int) {
	f.Helper()
	f.await("hits", func() bool {
		return f.mirrors(table, partitions...) == 0 && !slices.ContainsFunc(partitions, func(p int) bool { return !f.holds(table, number(p)) })
	})
}

// holds reports whether a partition's rows are stored. A miss that is newer than the stream returns before they are.
func (f *fixture) holds(table string, partition []byte) bool {
	f.Helper()
	for row, err := range f.source.Read(f.ctx(), table, partition, rowcache.Range{}) {
		require.NoError(f, err)
		_, cached, err := f.table(table).GetCached(partition, row.Key, nil)
		require.NoError(f, err)
		if !cached {
			return false
		}
	}
	return true
}

// begin runs a script in a transaction that stays open.
func (f *fixture) begin(script string) *sql.Tx {
	f.Helper()
	tx, err := f.db.BeginTx(f.Context(), nil)
	require.NoError(f, err)
	_, err = tx.ExecContext(f.ctx(), script)
	require.NoError(f, err)
	return tx
}

// commitUnseen commits a script into the WAL, where it waits for the standby.
// No SELECT sees it until reveal is called.
func (f *fixture) commitUnseen(script string) (reveal func()) {
	f.Helper()
	const waiting = " FROM pg_stat_activity WHERE wait_event = 'SyncRep'"
	tx := f.begin("SET LOCAL synchronous_commit = on;" + script)
	committed := make(chan error, 1)
	go func() { committed <- tx.Commit() }()
	f.awaitSQL("SELECT count(*) = 1" + waiting)
	f.Cleanup(func() { _, _ = f.db.Exec("SELECT pg_cancel_backend(pid)" + waiting) })
	return func() {
		f.exec("SELECT pg_cancel_backend(pid)" + waiting)
		require.NoError(f, <-committed)
	}
}

// awaitReceived returns once the feed has received all the WAL that is on disk, applied or not.
func (f *fixture) awaitReceived() {
	f.Helper()
	flushed := ask[string](f, "SELECT pg_current_wal_flush_lsn()::text")
	f.awaitSQL("SELECT confirmed_flush_lsn >= '" + flushed + "'" + ourSlots)
}

// slot returns the name of the feed's slot, or "" if it has none.
func (f *fixture) slot() string {
	f.Helper()
	return ask[string](f, "SELECT concat(string_agg(slot_name, ' '))"+ourSlots)
}

// inBackground returns a function that waits for the result of call.
func inBackground[T any](call func() (T, error)) (wait func() (T, error), done <-chan struct{}) {
	var result T
	var err error
	finished := make(chan struct{})
	go func() {
		defer close(finished)
		result, err = call()
	}()
	return func() (T, error) {
		<-finished
		return result, err
	}, finished
}

// requireBlocked can pass wrongly on a slow machine, but never fail wrongly.
func requireBlocked(t testing.TB, done <-chan struct{}) {
	t.Helper()
	select {
	case <-done:
		require.Fail(t, "the call returned too early")
	case <-time.After(100 * time.Millisecond):
	}
}
