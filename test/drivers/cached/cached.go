// Package cached checks a library's reads through a pool that has a query cache.
package cached

import (
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/querycache"
	"github.com/shoal/shoal/test/pgtest"
)

// A Database has a pool with a cache, and one with none.
type Database struct {
	Pool, Plain *pgxpool.Pool
	queries     *querycache.Cache
}

// Open starts a server, runs a script, and publishes all tables.
func Open(t *testing.T, script string) *Database {
	url := pgtest.New(t, pgtest.Options{}).URL("postgres")
	db := new(Database)
	pgtest.Open(t, url, script, "CREATE PUBLICATION shoal FOR ALL TABLES")
	config, err := pgxpool.ParseConfig(url)
	require.NoError(t, err)
	db.queries, err = querycache.Attach(t.Context(), config, querycache.Options{Publication: "shoal", MaxLag: time.Minute})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, db.queries.Close()) })
	db.Pool, err = pgxpool.NewWithConfig(t.Context(), config)
	require.NoError(t, err)
	t.Cleanup(db.Pool.Close)
	db.Plain, err = pgxpool.New(t.Context(), url)
	require.NoError(t, err)
	t.Cleanup(db.Plain.Close)
	return db
}

func (db *Database) hits() (n int64) {
	for _, s := range db.queries.Stats().Statements {
		n += s.Hits
	}
	return n
}

// Reads is some statements that a library runs through either pool.
type Reads[T any] struct {
	*Database
	Statements    int64 // that one call runs
	Cached, Plain func() T
}

// A Write changes what the reads return, unless it is Unrelated.
type Write struct {
	Name      string
	Do        func() error
	Unrelated bool
	Elsewhere bool // it does not go through the cache's pool
}

// Check requires that the reads hit before each write, are right at once after it, and outlast an unrelated one.
func (r Reads[T]) Check(t *testing.T, writes ...Write) {
	allHit := func(name string) bool {
		before := r.hits()
		got := r.Cached()
		require.Equal(t, r.Plain(), got, name)
		return r.hits()-before == r.Statements
	}
	for _, w := range writes {
		for deadline := time.Now().Add(30 * time.Second); !allHit(w.Name); {
			require.True(t, time.Now().Before(deadline), "not all hit before %s: %+v", w.Name, r.queries.Stats())
		}
		before := r.Plain()
		require.NoError(t, w.Do(), w.Name)
		// Nothing hits until the feed has a write, and on a busy machine the write returns sooner.
		if w.Elsewhere || w.Unrelated {
			require.NoError(t, r.queries.Sync(t.Context()))
		}
		require.Equal(t, w.Unrelated, allHit(w.Name), "%s: %+v", w.Name, r.queries.Stats())
		if !w.Unrelated {
			require.NotEqual(t, before, r.Plain(), w.Name)
		}
	}
}
