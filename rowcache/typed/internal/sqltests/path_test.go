package sqltests

import (
	"database/sql"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/typedtest"
)

type account struct {
	ID    int64
	Email string
	Team  int
	Admin bool
	Mood  *mood
}

const accounts = `CREATE TABLE t(id SERIAL PRIMARY KEY, email text NOT NULL, team int NOT NULL DEFAULT 1,
		admin boolean NOT NULL DEFAULT false, mood text, note text DEFAULT 'kept');
	CREATE UNIQUE INDEX by_email ON t(lower(email));
	CREATE INDEX by_team ON t(team);
	INSERT INTO t(email, team, admin, mood) VALUES ('Ada@x', 1, true, 'ok'), ('bob@x', 1, false, 'sad'), ('cy@x', 2, false, NULL)`

var ada = account{1, "Ada@x", 1, true, new(mood("ok"))}

func onEachDatabase(t *testing.T, script string, test func(*testing.T, *sql.DB)) {
	t.Run("SQLite", func(t *testing.T) { test(t, sqlite(t, strings.ReplaceAll(script, "SERIAL", "INTEGER"))) })
	t.Run("PostgreSQL", func(t *testing.T) { test(t, postgres(t, script)) })
}

func columns(names string) []string { return strings.Fields(names) }

func openPath[P, K, V, TP, TK any](t *testing.T, table *typed.Table[TP, TK, V], path typed.Path) *typed.Table[P, K, V] {
	t.Helper()
	opened, err := typed.OpenPath[P, K](ctx, table, path)
	require.NoError(t, err)
	return opened
}

func exec(t *testing.T, db *sql.DB, script string) {
	_, err := db.Exec(script)
	require.NoError(t, err)
}

func TestAFoldedKeyFindsTheRowAsItIsStored(t *testing.T) {
	onEachDatabase(t, accounts, func(t *testing.T, db *sql.DB) {
		table := openSQL[int64, none, account](t, db)
		path := typed.Path{Partition: columns("lower(email)")}
		byEmail := openPath[string, none](t, table, path)
		assert.Equal(t, typedtest.Present(ada), typedtest.Got(byEmail.Get(ctx, "ADA@X", none{})))
		assert.Equal(t, typedtest.Present(ada), typedtest.Got(byEmail.GetCached("ada@x", none{})))
		assert.Equal(t, typedtest.Present(ada), typedtest.Got(openPath[*name, none](t, table, path).Get(ctx, new(name("aDa@x")), none{})))

		loud := account{ID: 1, Email: "ADA@X", Team: 1}
		require.NoError(t, byEmail.Put(ctx, "Ada@x", none{}, loud))
		assert.Equal(t, typedtest.Present(loud), typedtest.Got(table.Get(ctx, 1, none{})))
		assert.ErrorContains(t, byEmail.Put(ctx, "Bob@x", none{}, loud), `column "email", field Email: the value disagrees with the partition or key`)
		assert.ErrorContains(t, byEmail.Put(ctx, "Bob@x", none{}, account{ID: 2}), `the value disagrees with the partition or key`)
	})
}

func TestConditionsSelectRows(t *testing.T) {
	onEachDatabase(t, accounts, func(t *testing.T, db *sql.DB) {
		table := openSQL[int64, none, account](t, db)
		ids := func(where ...typed.Condition) []int {
			return typedtest.KeysOf(typedtest.Collect(t, openPath[none, int](t, table, typed.Path{Where: where}).Scan(ctx, none{}, typed.Range[int]{})))
		}
		assert.Equal(t, []int{1, 2, 3}, ids())
		assert.Equal(t, []int{3}, ids(typed.IsNull("mood")))
		assert.Equal(t, []int{1, 2}, ids(typed.NotNull("mood")))
		assert.Equal(t, []int{1}, ids(typed.Equals("admin", true)))
		assert.Equal(t, []int{2}, ids(typed.Equals("mood", mood("sad"), "cross")))
		assert.Equal(t, []int{1, 3}, ids(typed.NotEquals("mood", "sad")))
		assert.Equal(t, []int{1, 3}, ids(typed.Equals("mood", ada.Mood, nil)))
		assert.Equal(t, []int{2}, ids(typed.Equals("team", userID(1)), typed.Equals("admin", false), typed.Equals("note", "kept")))
	})
}

func TestInsertLeavesZeroFieldsToTheDatabase(t *testing.T) {
	onEachDatabase(t, accounts, func(t *testing.T, db *sql.DB) {
		table := openSQL[int64, none, account](t, db)
		admins := openPath[int, int64](t, table, typed.Path{Partition: columns("team"), Where: []typed.Condition{typed.Equals("admin", true)}})
		want := account{ID: 4, Email: "dee@x"} // a team of 0 is a value
		stored, err := admins.Insert(ctx, account{Email: "dee@x"})
		require.NoError(t, err)
		assert.Equal(t, want, stored)
		assert.Equal(t, typedtest.Present(want), typedtest.Got(table.Get(ctx, 4, none{})))
		assert.Equal(t, []int64{1}, typedtest.KeysOf(typedtest.Collect(t, admins.Scan(ctx, 1, typed.Range[int64]{}))))

		_, err = table.Insert(ctx, account{ID: 1, Email: "other@x"})
		require.Error(t, err)
		assert.Equal(t, typedtest.Present(ada), typedtest.Got(table.Get(ctx, 1, none{})))
		_, err = openSQL[int64, none, struct{ Email string }](t, db).Insert(ctx, struct{ Email string }{"e@x"})
		assert.ErrorContains(t, err, `table "t": insert: struct { Email string } has no field for column "id"`)
	})
	_, err := typedtest.Open[int, int, int](t, typedtest.NewCache(t), "plain").Insert(ctx, 1)
	assert.ErrorContains(t, err, `table "plain": insert: the table does not come from OpenSQL`)
}

func TestInsertTakesDefaultsForZerosThatAreNoValues(t *testing.T) {
	db := postgres(t, `CREATE TYPE mood AS ENUM ('sad', 'ok');
		CREATE TABLE t(id uuid PRIMARY KEY DEFAULT gen_random_uuid(), mood mood NOT NULL DEFAULT 'ok', price numeric NOT NULL DEFAULT 1.50)`)
	type row struct {
		ID    string
		Mood  mood
		Price typedtest.Decimal
	}
	stored, err := openSQL[string, none, row](t, db).Insert(ctx, row{})
	require.NoError(t, err)
	assert.Equal(t, row{query(t, db, `SELECT id FROM t`), "ok", typedtest.DecimalOf("1.50")}, stored)
}

func TestInvalidateForgetsOneRowInEveryPath(t *testing.T) {
	const script = `CREATE TABLE t(org int, id int, team int NOT NULL, PRIMARY KEY(org, id)); CREATE INDEX by_team ON t(team);
		INSERT INTO t VALUES (1, 1, 1), (1, 2, 1)`
	onEachDatabase(t, script, func(t *testing.T, db *sql.DB) {
		type id struct{ Org, ID int }
		table := openSQL[int, int, struct{ Team int }](t, db)
		byTeam := openPath[int, id](t, table, typed.Path{Partition: columns("team")})
		members := func(team int) []id {
			return typedtest.KeysOf(typedtest.Collect(t, byTeam.Scan(ctx, team, typed.Range[id]{})))
		}
		require.Len(t, members(1), 2)
		require.Empty(t, members(2))

		exec(t, db, `UPDATE t SET team = 2 WHERE id = 2`)
		require.NoError(t, table.Invalidate(ctx, 1, typed.Range[int]{Start: typed.Including(2), End: typed.Including(2)}))
		assert.True(t, typedtest.Got(byTeam.GetCached(1, id{1, 1})).Found, "the other row stays")
		assert.Equal(t, []id{{1, 1}}, members(1))
		assert.Equal(t, []id{{1, 2}}, members(2))
	})
}

func TestAPathIsWarmAfterARestart(t *testing.T) {
	db := sqlite(t, strings.ReplaceAll(accounts, "SERIAL", "INTEGER"))
	start := func(path typed.Path) (*rowcache.Cache, *typed.Table[int, int64, account]) {
		source := openSource(t, db)
		cache := typedtest.NewCache(t)
		table, err := typed.OpenSQL(ctx, cache, source, "t", typed.Options[int64, none, account]{TTL: time.Hour})
		require.NoError(t, err)
		return cache, openPath[int, int64](t, table, path)
	}
	for _, name := range []string{"", "teams"} {
		path := typed.Path{Name: name, Partition: columns("team")}
		before, byTeam := start(path)
		require.Len(t, typedtest.Collect(t, byTeam.Scan(ctx, 1, typed.Range[int64]{})), 2)
		after, byTeam := start(path)
		assert.Equal(t, rowcache.Loaded{Ranges: 1}, typedtest.Restart(t, before, after))
		assert.Equal(t, typedtest.Present(ada), typedtest.Got(byTeam.GetCached(1, 1)))

		path.Key, path.Descending = columns("id"), columns("id")
		changed, _ := start(path)
		assert.Equal(t, rowcache.Loaded{Skipped: 1}, typedtest.Restart(t, before, changed))
	}
}

func TestOpenPathNamesAMismatch(t *testing.T) {
	table := openSQL[int64, none, account](t, postgres(t, accounts))
	failure := func(table *typed.Table[int64, none, account], path typed.Path) error {
		_, err := typed.OpenPath[int, int64](ctx, table, path)
		return err
	}
	where := func(c typed.Condition) error {
		return failure(table, typed.Path{Partition: columns("team"), Where: []typed.Condition{c}})
	}
	_, noKey := typed.OpenPath[int, none](ctx, table, typed.Path{Partition: columns("team")})
	for message, err := range map[string]error{
		`table "t": the key type: struct {} has no field for column "id"; the path's columns are not unique`: noKey,

		`its key ends in the primary key's "id"`:    failure(table, typed.Path{Partition: columns("team"), Key: columns("mood"), ByteOrder: true}),
		`column "email": its type is text`:          failure(table, typed.Path{Partition: columns("lower(email)"), Key: columns("id")}),
		`no column "absent"`:                        failure(table, typed.Path{Partition: columns("absent")}),
		`CREATE INDEX CONCURRENTLY`:                 failure(table, typed.Path{Partition: columns("mood")}),
		`Where[0]: the condition names no column`:   where(typed.Condition{}),
		`no column "gone"`:                          where(typed.Equals("gone", 1)),
		`no column "lost"`:                          where(typed.IsNull("lost")),
		`column "admin": its type is boolean`:       where(typed.Equals("admin", "yes")),
		`the table is nil`:                          failure(nil, typed.Path{}),
		`"plain": open a path: the table does not `: failure(typedtest.Open[int64, none, account](t, typedtest.NewCache(t), "plain"), typed.Path{}),
	} {
		assert.ErrorContains(t, err, message)
	}
}
