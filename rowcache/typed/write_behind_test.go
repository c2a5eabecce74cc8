package typed_test

import (
	"database/sql"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/source/sqlsource"
)

func TestWriteBehindOutlivesTheWritesThatADatabaseRefuses(t *testing.T) {
	onEachDatabase(t, `CREATE TABLE t(org text NOT NULL, id integer NOT NULL, email text NOT NULL UNIQUE, PRIMARY KEY(org, id));
		INSERT INTO t VALUES ('acme', 1, 'taken')`, func(t *testing.T, db *sql.DB) {
		source, err := sqlsource.Open(ctx, db, sqlsource.Options{})
		require.NoError(t, err)
		t.Cleanup(func() { require.NoError(t, source.Close()) })
		cache := newCache(t)
		var refused []typed.Entry[string, int64, string]
		table, err := typed.OpenSQL(ctx, cache, source, "t", typed.Options[string, int64, string]{
			WriteBehind: true,
			OnRefused:   func(r typed.Refusal[string, int64, string]) { refused = append(refused, r.Entry) },
		})
		require.NoError(t, err)

		require.NoError(t, table.Put(ctx, "acme", 2, "taken"))
		require.NoError(t, table.Put(ctx, "acme", 3, "free"))
		require.ErrorIs(t, cache.Flush(ctx), rowcache.ErrRefused)
		assert.Equal(t, []typed.Entry[string, int64, string]{{Partition: "acme", Key: 2, Value: "taken"}}, refused)
		assert.Equal(t, answer[string]{}, got(table.Get(ctx, "acme", 2)))
		assert.Equal(t, "2", query(t, db, "SELECT count(*) FROM t"))

		// These never reach the database.
		require.NoError(t, table.Untyped().Put(ctx, []byte("no tuple"), nil, nil))
		require.NoError(t, table.Put(ctx, "acme", 4, "later"))
		require.ErrorIs(t, cache.Flush(ctx), rowcache.ErrRefused)
		assert.Equal(t, "3", query(t, db, "SELECT count(*) FROM t"))
	})
}

func TestNoValueThatPostgreSQLCannotHoldBlocksWriteBehind(t *testing.T) {
	db := postgres(t, `CREATE TABLE t(org varchar(4) NOT NULL, id smallint NOT NULL, amount numeric(3) NOT NULL, PRIMARY KEY(org, id))`)
	source, err := sqlsource.Open(ctx, db, sqlsource.Options{})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, source.Close()) })
	cache := newCache(t)
	table, err := typed.OpenSQL(ctx, cache, source, "t", typed.Options[string, int64, string]{WriteBehind: true})
	require.NoError(t, err)
	for name, e := range map[string]typed.Entry[string, int64, string]{
		"a long text": {"secret", 1, "1"}, "a NUL": {"a\x00", 1, "1"}, "no UTF-8": {"\xff", 1, "1"},
		"a large key": {"a", 1 << 40, "1"}, "a large value": {"a", 1, "1000"}, "no number": {"a", 1, "secret"},
	} {
		err := table.Put(ctx, e.Partition, e.Key, e.Value)
		if err == nil {
			err = cache.Flush(ctx)
			require.ErrorIs(t, err, rowcache.ErrRefused, name)
		}
		assert.NotContains(t, err.Error(), "secret", name)
	}
	assert.Equal(t, "0", query(t, db, "SELECT count(*) FROM t"))
}
