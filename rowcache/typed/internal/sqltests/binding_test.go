package sqltests

import (
	"database/sql"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/source/sqlsource"
	"github.com/shoal/shoal/test/typedtest"
)

func TestAColumnThatTheStructLacksIsLeftAlone(t *testing.T) {
	onEachDatabase(t, accounts, func(t *testing.T, db *sql.DB) {
		source := openSource(t, db)
		type contact struct{ Email string }
		cache := typedtest.NewCache(t)
		whole, err := typed.OpenSQL(ctx, cache, source, "t", typed.Options[int64, none, account]{})
		require.NoError(t, err)
		part, err := typed.OpenSQL(ctx, cache, source, "t", typed.Options[int64, none, contact]{})
		require.NoError(t, err)
		assert.Equal(t, "t", whole.Name())
		assert.Equal(t, typedtest.Present(ada), typedtest.Got(whole.Get(ctx, 1, none{})))

		require.NoError(t, part.Put(ctx, 1, none{}, contact{"lovelace@x"}))
		assert.Equal(t, typedtest.Present(account{1, "lovelace@x", 1, true, ada.Mood}), typedtest.Got(whole.Get(ctx, 1, none{})))
		assert.Equal(t, "kept", query(t, db, `SELECT note FROM t WHERE id = 1`))

		byEmail := openPath[string, none](t, part, typed.Path{Partition: columns("lower(email)")})
		require.NoError(t, byEmail.Put(ctx, "bob@x", none{}, contact{"BOB@x"}))
		assert.Equal(t, typedtest.Present(contact{"BOB@x"}), typedtest.Got(byEmail.Get(ctx, "bob@x", none{})))
		assert.Equal(t, typedtest.Present(contact{"BOB@x"}), typedtest.Got(part.Get(ctx, 2, none{})), "the row keeps its id")
	})
}

func TestAScalarValueIgnoresGeneratedColumns(t *testing.T) {
	const script = `CREATE TABLE t(id SERIAL PRIMARY KEY, n int UNIQUE NOT NULL, twice int GENERATED ALWAYS AS (2 * n) STORED); INSERT INTO t(n) VALUES (3)`
	onEachDatabase(t, script, func(t *testing.T, db *sql.DB) {
		table := openSQL[int, none, int](t, db)
		assert.Equal(t, typedtest.Present(3), typedtest.Got(table.Get(ctx, 1, none{})))
		assert.Equal(t, typedtest.Present(3), typedtest.Got(openPath[int, none](t, table, typed.Path{Partition: columns("n")}).Get(ctx, 3, none{})))

		type row struct{ ID, N, Twice int }
		stored, err := openSQL[int, none, row](t, db).Insert(ctx, row{N: 4})
		require.NoError(t, err)
		assert.Equal(t, row{2, 4, 8}, stored)
	})
}

func TestAScalarValueIsTheOneColumnOfItsMapping(t *testing.T) {
	onEachDatabase(t, accounts, func(t *testing.T, db *sql.DB) {
		source, err := sqlsource.Open(ctx, db, sqlsource.Options{Tables: map[string]sqlsource.Mapping{"t": {Value: columns("email")}}})
		require.NoError(t, err)
		defer func() { require.NoError(t, source.Close()) }()
		emails, err := typed.OpenSQL(ctx, typedtest.NewCache(t), source, "t", typed.Options[int, none, string]{})
		require.NoError(t, err)
		assert.Equal(t, typedtest.Present("Ada@x"), typedtest.Got(emails.Get(ctx, 1, none{})))
	})
}

func TestFieldsKeepTheirColumnsThroughMigrations(t *testing.T) {
	const script = `CREATE TABLE t(id SERIAL PRIMARY KEY, name text, email text, unused text); INSERT INTO t VALUES (1, 'Ada', 'ada@x', '')`
	onEachDatabase(t, script, func(t *testing.T, db *sql.DB) {
		type row struct{ Name, Email string }
		table := openSQL[int, none, row](t, db)
		migrate := func(script string) {
			exec(t, db, script)
			require.NoError(t, table.InvalidateAll(ctx))
		}
		require.Equal(t, typedtest.Present(row{"Ada", "ada@x"}), typedtest.Got(table.Get(ctx, 1, none{})))

		migrate(`ALTER TABLE t DROP unused; ALTER TABLE t ADD bio text; ALTER TABLE t ADD name2 text; UPDATE t SET name2 = name;
			ALTER TABLE t DROP name; ALTER TABLE t RENAME name2 TO name`)
		assert.Equal(t, typedtest.Present(row{"Ada", "ada@x"}), typedtest.Got(table.Get(ctx, 1, none{})))
		require.NoError(t, table.Put(ctx, 2, none{}, row{"Bob", "bob@x"}))
		assert.Equal(t, "Bob bob@x", query(t, db, `SELECT name || ' ' || email FROM t WHERE id = 2`))

		migrate(`ALTER TABLE t RENAME email TO address`)
		assert.ErrorContains(t, typedtest.Got(table.Get(ctx, 1, none{})).Err, "email")
		assert.ErrorContains(t, table.Put(ctx, 1, none{}, row{}), "email")
	})
}

func TestKeysOfPostgreSQLsOwnTextTypes(t *testing.T) {
	db := postgres(t, `CREATE EXTENSION citext; CREATE TYPE mood AS ENUM ('sad', 'ok');
		CREATE TABLE t(name citext PRIMARY KEY, country char(3) NOT NULL, mood mood NOT NULL); CREATE INDEX ON t(country, mood)`)
	type group struct {
		Country string
		Mood    mood
	}
	type row struct {
		Name string
		group
	}
	table := openSQL[string, none, row](t, db)
	byGroup := openPath[group, string](t, table, typed.Path{Partition: columns("country mood")})
	require.Empty(t, typedtest.Collect(t, byGroup.Scan(ctx, group{"uk", "ok"}, typed.Range[string]{})))

	want := row{"Ada", group{"uk ", "ok"}}
	stored, err := table.Insert(ctx, row{"Ada", group{"uk", "ok"}})
	require.NoError(t, err)
	assert.Equal(t, want, stored)
	require.NoError(t, table.Put(ctx, "bob", none{}, row{"Bob", group{"uk", "sad"}}))
	assert.Equal(t, typedtest.Present(want), typedtest.Got(table.Get(ctx, "ADA", none{})))
	sad := openPath[none, string](t, table, typed.Path{Where: []typed.Condition{typed.Equals("mood", mood("sad"))}})
	assert.Equal(t, []string{"bob"}, typedtest.KeysOf(typedtest.Collect(t, sad.Scan(ctx, none{}, typed.Range[string]{}))))
	for range 2 {
		assert.Equal(t, []typed.Row[string, row]{{Key: "ada", Value: want}}, typedtest.Collect(t, byGroup.Scan(ctx, want.group, typed.Range[string]{})))
		require.NoError(t, table.InvalidateAll(ctx))
	}
}
