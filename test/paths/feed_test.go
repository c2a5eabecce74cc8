package paths

import (
	"context"
	"database/sql"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/source/sqlsource"
	"github.com/shoal/shoal/test/pgtest"
	"github.com/shoal/shoal/test/typedtest"
)

// A promptFollower has applied each transaction by the time that anybody reads.
type promptFollower struct{}

func (promptFollower) Sync(context.Context) error { return nil }
func (promptFollower) Lag() time.Duration         { return 0 }

// followMembers opens the table members under a feed that the test drives.
func followMembers[V any](t *testing.T, db *sql.DB) (*rowcache.Cache, *rowcache.Feed, *typed.Table[int64, none, V]) {
	ctx := t.Context()
	cache := typedtest.NewCache(t)
	source, err := sqlsource.Open(ctx, db, sqlsource.Options{})
	require.NoError(t, err)
	feed, err := cache.OpenFeed("own", source, promptFollower{})
	require.NoError(t, err)
	require.NoError(t, feed.Resume(ctx))
	members, err := typed.OpenSQL(ctx, cache, source, "members", typed.Options[int64, none, V]{})
	require.NoError(t, err)
	return cache, feed, members
}

func TestAFeedOfOnesOwnChangesEveryPathInPlace(t *testing.T) {
	type member struct{ Team, Name string }
	ctx := t.Context()
	db, err := sql.Open("sqlite", filepath.Join(t.TempDir(), "db"))
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	exec := func(script string) {
		_, err := db.ExecContext(ctx, script)
		require.NoError(t, err)
	}
	exec(`CREATE TABLE Members (id INTEGER PRIMARY KEY, team TEXT NOT NULL, name TEXT NOT NULL);
		CREATE INDEX by_team ON Members (team); INSERT INTO Members VALUES (1, 'red', 'Ada')`)
	cache, feed, members := followMembers[member](t, db)
	byTeam, err := typed.OpenPath[string, int64](ctx, members, typed.Path{Partition: []string{"team"}, Key: []string{"id"}})
	require.NoError(t, err)
	expect := func(want member, loads int64) {
		t.Helper()
		before := cache.Stats().SourceReads
		got, _, err := members.Get(ctx, 1, none{})
		require.NoError(t, err)
		require.Equal(t, want, got)
		for _, team := range []string{"red", "blue"} {
			rows := typedtest.Collect(t, byTeam.Scan(ctx, team, typed.Range[int64]{}))
			require.Equal(t, team == want.Team, len(rows) == 1, team)
		}
		require.Equal(t, loads, cache.Stats().SourceReads-before)
	}
	expect(member{"red", "Ada"}, 3)

	exec("UPDATE Members SET team = 'blue'")
	id := rowcache.ColumnValue{Element: key.Append(nil, 1)}
	require.NoError(t, feed.ApplyChanges([]rowcache.Change{{
		Table: "members", Columns: []string{"id", "team", "name"},
		Old: []rowcache.ColumnValue{id},
		New: []rowcache.ColumnValue{id, {Element: key.Append(nil, "blue")}, {Element: key.Append(nil, "Ada")}},
	}}))
	expect(member{"blue", "Ada"}, 0)

	exec("UPDATE Members SET team = 'red'")
	require.NoError(t, feed.ApplyChanges([]rowcache.Change{{Table: "members"}}))
	expect(member{"red", "Ada"}, 3)

	for _, table := range []string{"main.Members", `"main"."members"`} {
		exec("UPDATE Members SET name = '" + table + "'")
		require.NoError(t, feed.ApplyChanges([]rowcache.Change{{Table: table}}))
		expect(member{"red", table}, 3)
	}
}

func TestAChangeIsNotLostToTheSpellingOfItsTable(t *testing.T) {
	type member struct{ Name string }
	ctx := t.Context()
	db := pgtest.Open(t, server.Cluster(t).Database(t), "CREATE TABLE members (id int8 PRIMARY KEY, name text NOT NULL)")
	cache, feed, members := followMembers[member](t, db)
	for id, c := range []struct {
		table string
		same  bool
		loads int64
	}{
		{"members", true, 0}, {`"public"."members"`, true, 0}, {"public.members", true, 0},
		{"MEMBERS", true, 1}, {`"members"`, true, 1}, {"Public.Members", true, 1},
		{"other.members", false, 0}, {`"public"."Members"`, false, 0},
	} {
		_, _, err := members.Get(ctx, int64(id), none{})
		require.NoError(t, err)
		if c.same {
			_, err = db.ExecContext(ctx, "INSERT INTO members VALUES ($1, 'Ada')", id)
			require.NoError(t, err)
		}
		row := []rowcache.ColumnValue{{Element: key.Append(nil, id)}, {Element: key.Append(nil, "Ada")}}
		require.NoError(t, feed.ApplyChanges([]rowcache.Change{{Table: c.table, Columns: []string{"id", "name"}, New: row}}))
		before := cache.Stats().SourceReads
		_, found, err := members.Get(ctx, int64(id), none{})
		require.NoError(t, err)
		require.Equal(t, c.same, found, c.table)
		require.Equal(t, c.loads, cache.Stats().SourceReads-before, c.table)
	}
}
