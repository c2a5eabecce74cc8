package sqltests

import (
	"database/sql"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/typedtest"
)

func TestWriteBehindOutlivesTheWritesThatADatabaseRefuses(t *testing.T) {
	onEachDatabase(t, `CREATE TABLE t(org text NOT NULL, id integer NOT NULL, email text NOT NULL UNIQUE, PRIMARY KEY(org, id));
		INSERT INTO t VALUES ('acme', 1, 'taken')`, func(t *testing.T, db *sql.DB) {
		source := openSource(t, db)
		cache := typedtest.NewCache(t)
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
		assert.Equal(t, typedtest.Answer[string]{}, typedtest.Got(table.Get(ctx, "acme", 2)))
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
	source := openSource(t, db)
	cache := typedtest.NewCache(t)
	table, err := typed.OpenSQL(ctx, cache, source, "t", typed.Options[string, int64, string]{WriteBehind: true})
	require.NoError(t, err)
	for name, e := range map[string]typed.Entry[string, int64, string]{
		"a long text":   {Partition: "secret", Key: 1, Value: "1"},
		"a NUL":         {Partition: "a\x00", Key: 1, Value: "1"},
		"no UTF-8":      {Partition: "\xff", Key: 1, Value: "1"},
		"a large key":   {Partition: "a", Key: 1 << 40, Value: "1"},
		"a large value": {Partition: "a", Key: 1, Value: "1000"},
		"no number":     {Partition: "a", Key: 1, Value: "secret"},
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

func TestABufferedUpdateWritesOnlyWhatItHasChanged(t *testing.T) {
	type page struct {
		Title string
		Views int64
	}
	onEachDatabase(t, `CREATE TABLE t(id integer PRIMARY KEY, title text NOT NULL, views integer NOT NULL);
		INSERT INTO t VALUES (1, 'draft', 0), (2, 'gone', 0)`, func(t *testing.T, db *sql.DB) {
		source := openSource(t, db)
		cache := typedtest.NewCache(t)
		table, err := typed.OpenSQL(ctx, cache, source, "t", typed.Options[int64, none, page]{WriteBehind: true})
		require.NoError(t, err)
		for id, outside := range map[int64]string{1: "UPDATE t SET title = 'final' WHERE id = 1", 2: "DELETE FROM t WHERE id = 2"} {
			require.NoError(t, table.Update(ctx, id, none{}, func(p page, _ bool) (typed.Edit[page], error) {
				exec(t, db, outside)
				p.Views++
				return typed.Edit[page]{Op: rowcache.OpPut, Value: p}, nil
			}))
			require.NoError(t, cache.Flush(ctx))
		}
		assert.Equal(t, "final 1", query(t, db, "SELECT title || ' ' || views FROM t WHERE id = 1"))
		assert.Equal(t, "gone 1", query(t, db, "SELECT title || ' ' || views FROM t WHERE id = 2"))
		cached, _, err := table.GetCached(1, none{})
		require.NoError(t, err)
		assert.Equal(t, page{"final", 1}, cached)
	})
}

func TestNoErrorThatARowCausesBlocksWriteBehind(t *testing.T) {
	const table = "CREATE TABLE t(org text NOT NULL, id integer NOT NULL, body text NOT NULL, PRIMARY KEY(org, id));"
	raising := func(code string) *sql.DB {
		return postgres(t, table+`
			CREATE FUNCTION vet() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RAISE EXCEPTION 'no' USING ERRCODE = '`+code+`'; END $$;
			CREATE TRIGGER vet BEFORE INSERT ON t FOR EACH ROW WHEN (new.body = 'bad') EXECUTE FUNCTION vet()`)
	}
	for name, db := range map[string]*sql.DB{
		"a function in an index":  sqlite(t, table+"CREATE INDEX by_kind ON t(json_extract(body, '$.kind'))"),
		"a trigger's own code":    raising("U0001"),
		"the code of a privilege": raising("42501"),
		"the code of a state":     raising("55000"),
		"the code of a feature":   raising("0A000"),
		"a regclass":              postgres(t, strings.Replace(table, "body text", "body regclass", 1)+`CREATE TABLE "{}"()`),
	} {
		t.Run(name, func(t *testing.T) {
			source := openSource(t, db)
			cache := typedtest.NewCache(t)
			table, err := typed.OpenSQL(ctx, cache, source, "t", typed.Options[string, int64, string]{WriteBehind: true})
			require.NoError(t, err)
			require.NoError(t, table.Put(ctx, "acme", 1, "bad"))
			require.NoError(t, table.Put(ctx, "acme", 2, "{}"))
			require.ErrorIs(t, cache.Flush(ctx), rowcache.ErrRefused)
			assert.Equal(t, "2", query(t, db, "SELECT sum(id) FROM t"))

			// A missing table is no fault of the row.
			exec(t, db, "ALTER TABLE t RENAME TO away")
			require.NoError(t, table.Put(ctx, "acme", 3, "{}"))
			err = cache.Flush(ctx)
			require.Error(t, err)
			require.NotErrorIs(t, err, rowcache.ErrRefused)
			exec(t, db, "ALTER TABLE away RENAME TO t")
			require.NoError(t, cache.Close())
			assert.Equal(t, "5", query(t, db, "SELECT sum(id) FROM t"))
		})
	}
}
