package paths

import (
	"database/sql"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	_ "modernc.org/sqlite"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/source/pgfeed"
	"github.com/shoal/shoal/source/sqlsource"
	"github.com/shoal/shoal/test/pgtest"
)

var server pgtest.Shared

func TestMain(m *testing.M) { os.Exit(server.Run(m)) }

type none = struct{}

// An item lacks the column note. Its padding is large enough for PostgreSQL to store out of line.
type item struct {
	ID      int64
	Email   string
	Owner   int64
	Due     *int64
	Seen    *time.Time
	Status  string
	Padding string
}

// A position has the option that SQLite needs, or none.
type position interface {
	postgresPosition | sqlitePosition
}

type (
	postgresPosition struct {
		Seen *time.Time
		ID   int64
	}
	sqlitePosition struct {
		Seen *time.Time `db:",datetime"`
		ID   int64
	}
)

const schema = `
CREATE TABLE items (
	id bigserial PRIMARY KEY, email text NOT NULL, owner bigint NOT NULL, due bigint, seen timestamptz,
	status text NOT NULL DEFAULT 'open', padding text NOT NULL, note text);
CREATE UNIQUE INDEX by_email ON items (lower(email));
CREATE INDEX by_owner ON items (owner);`

// A world is a database, and a cache with five paths to its items.
type world[K position] struct {
	*testing.T
	db    *sql.DB
	cache *rowcache.Cache
	feed  *pgfeed.Feed // may be nil

	byID    *typed.Table[int64, none, item]
	byEmail *typed.Table[string, none, item]
	latest  *typed.Table[int64, K, item]     // by owner and time
	open    *typed.Table[int64, int64, item] // by owner, if open and due
	all     *typed.Table[none, int64, item]
}

func onSQLite(t *testing.T) *world[sqlitePosition] {
	db, err := sql.Open("sqlite", filepath.Join(t.TempDir(), "db")+"?_pragma=journal_mode(wal)&_pragma=synchronous(off)&_pragma=busy_timeout(5000)")
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	_, err = db.Exec(strings.NewReplacer("bigserial", "INTEGER", "timestamptz", "DATETIME").Replace(schema))
	require.NoError(t, err)
	return newWorld[sqlitePosition](t, db, "")
}

func onPostgres(t *testing.T, withFeed bool) *world[postgresPosition] {
	url := server.Cluster(t).Database(t)
	db := pgtest.Open(t, url, schema, `CREATE PUBLICATION shoal FOR TABLE items`)
	db.SetMaxIdleConns(8)
	if !withFeed {
		url = ""
	}
	return newWorld[postgresPosition](t, db, url)
}

func behindPgBouncer(t *testing.T) *world[postgresPosition] {
	db := pgtest.Open(t, server.Cluster(t).Pooler(t).Database(t)+"&default_query_exec_mode=cache_describe", schema)
	db.SetMaxIdleConns(8)
	return newWorld[postgresPosition](t, db, "")
}

func newWorld[K position](t *testing.T, db *sql.DB, feedURL string) *world[K] {
	ctx := t.Context()
	w := &world[K]{T: t, db: db}
	source, err := sqlsource.Open(ctx, db, sqlsource.Options{})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, source.Close()) })
	w.cache, err = rowcache.New(rowcache.Options{Memory: 1 << 20, Shards: 1})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, w.cache.Close()) })
	if feedURL != "" {
		w.feed, err = pgfeed.Open(ctx, w.cache, source, pgfeed.Options{
			URL: feedURL, Publication: "shoal", Tables: []string{"items"}, MaxLag: time.Minute, Logger: slog.New(slog.NewTextHandler(t.Output(), nil)),
		})
		require.NoError(t, err)
		t.Cleanup(func() { require.NoError(t, w.feed.Close()) })
	}

	owner := []string{"owner"}
	w.byID, err = typed.OpenSQL(ctx, w.cache, source, "items", typed.Options[int64, none, item]{})
	require.NoError(t, err)
	w.byEmail, err = typed.OpenPath[string, none](ctx, w.byID, typed.Path{Partition: []string{"lower(email)"}})
	require.NoError(t, err)
	w.latest, err = typed.OpenPath[int64, K](ctx, w.byID, typed.Path{Partition: owner, Key: []string{"seen"}, ByteOrder: true})
	require.NoError(t, err)
	w.open, err = typed.OpenPath[int64, int64](ctx, w.byID, typed.Path{
		Partition: owner, Where: []typed.Condition{typed.Equals("status", "open"), typed.NotNull("due")},
	})
	require.NoError(t, err)
	w.all, err = typed.OpenPath[none, int64](ctx, w.byID, typed.Path{})
	require.NoError(t, err)
	w.sync()
	return w
}

func (w *world[K]) sync() {
	if w.feed != nil {
		require.NoError(w, w.feed.Sync(w.Context()))
	}
}

// selectItems asks the database, past the cache.
func (w *world[K]) selectItems(clauses string, args ...any) (items []item) {
	rows, err := w.db.Query(`SELECT id, email, owner, due, seen, status, padding FROM items `+clauses, args...)
	require.NoError(w, err)
	for rows.Next() {
		var it item
		require.NoError(w, rows.Scan(&it.ID, &it.Email, &it.Owner, &it.Due, &it.Seen, &it.Status, &it.Padding))
		if it.Seen != nil {
			*it.Seen = it.Seen.UTC()
		}
		items = append(items, it)
	}
	require.NoError(w, rows.Err())
	return items
}

// plainSQL runs a statement that returns the ids of the rows it changes, and tells the cache.
func (w *world[K]) plainSQL(statement string, args ...any) {
	rows, err := w.db.Query(statement+` RETURNING id`, args...)
	require.NoError(w, err)
	var ids []int64
	for rows.Next() {
		ids = append(ids, 0)
		require.NoError(w, rows.Scan(&ids[len(ids)-1]))
	}
	require.NoError(w, rows.Err())
	w.sync()
	if w.feed == nil {
		for _, id := range ids {
			require.NoError(w, w.byID.Invalidate(w.Context(), id, typed.Range[none]{}))
		}
	}
}
