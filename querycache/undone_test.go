package querycache_test

import (
	"fmt"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/querycache"
	"github.com/shoal/shoal/test/pgtest"
)

// unnoticed runs a script as the other program, and does not have the cache catch up.
func (s *service) unnoticed(script string) {
	s.Helper()
	_, err := s.other.Exec(s.ctx, script)
	require.NoError(s, err, script)
}

// Each change is undone before the next check of the catalog, which then finds it as it was.
func TestAnObjectThatHidesAnotherForAMomentLeavesNoResult(t *testing.T) {
	const swap = `ALTER TABLE users RENAME TO x; ALTER TABLE projects RENAME TO users; ALTER TABLE x RENAME TO projects`
	postgres.Cluster(t).NeedICU(t)
	s := start(t, tracker, `CREATE SCHEMA postgres; CREATE TYPE public.mood AS ENUM ('b', 'a'); CREATE COLLATION public.mine (locale = 'C');
		CREATE FUNCTION never(varchar, varchar) RETURNS bool RETURN false`)
	for _, c := range []struct{ column, do, undo string }{
		{`count(*)`, `CREATE TABLE postgres.users (id bigint PRIMARY KEY)`, `DROP TABLE postgres.users`},
		{`min(id)`, `CREATE VIEW postgres.users AS SELECT id FROM projects`, `DROP VIEW postgres.users`},
		{`sum(id)`, swap, swap},
		{`min(length(name::varchar))`, `CREATE FUNCTION length(varchar) RETURNS int RETURN 9`, `DROP FUNCTION length(varchar)`},
		{`bool_and(name::varchar = name::varchar)`, `CREATE OPERATOR public.= (leftarg = varchar, rightarg = varchar, function = never)`,
			`DROP OPERATOR public.= (varchar, varchar)`},
		{`least('a'::mood, 'b')::text`, `CREATE TYPE postgres.mood AS ENUM ('a', 'b')`, `DROP TYPE postgres.mood`},
		{`'a' < 'B' COLLATE mine`, `CREATE COLLATION postgres.mine (provider = icu, locale = 'und')`, `DROP COLLATION postgres.mine`},
	} {
		sql := `SELECT ` + c.column + `, count(*) FROM users WHERE id > $1`
		unknown := sql + ` -- is analysed meanwhile`
		s.warm(sql, pgx.QueryExecModeExec, 0)
		want, _ := s.readOn(s.pool, sql, pgx.QueryExecModeExec, 1)
		s.unnoticed(c.do)
		got, _ := s.readOn(s.pool, sql, pgx.QueryExecModeExec, 1)
		require.NotEqual(t, want, got, c.do)
		s.elsewhere(c.undo)
		s.warm(sql, pgx.QueryExecModeExec, 1)

		s.unnoticed(c.do)
		for range 3 {
			s.readOn(s.pool, unknown, pgx.QueryExecModeExec, 1)
		}
		s.elsewhere(c.undo)
		s.warm(unknown, pgx.QueryExecModeExec, 1)
	}
}

func TestAPrivilegeThatIsLentForAMomentLeavesNoResult(t *testing.T) {
	s := database(t, tracker)
	app, group := s.newRole("LOGIN"), s.newRole("")
	s.elsewhere(`GRANT SELECT ON users TO ` + group)
	s.attach(s.config(s.url+"&user="+app), querycache.Options{URL: s.url})
	for i, deniedReads := range []int{0, 2} {
		sql := fmt.Sprint(`SELECT count(*) + `, i, ` FROM users WHERE id > $1`)
		for range deniedReads {
			require.Error(t, s.pool.QueryRow(s.ctx, sql, 0).Scan(new(int)))
		}
		s.unnoticed(`GRANT ` + group + ` TO ` + app)
		for range 3 {
			s.value(s.pool, sql, 1)
		}
		s.elsewhere(`REVOKE ` + group + ` FROM ` + app)
		assert.Error(t, s.pool.QueryRow(s.ctx, sql, 1).Scan(new(int)))
	}
}

// No miss looks for casts. Only the count of those that were dropped shows that there was one.
func TestACastThatCameAndWentEndsTheResults(t *testing.T) {
	s := start(t, tracker, `CREATE FUNCTION hide(bigint) RETURNS text RETURN 'hidden'`)
	const sql = `SELECT id::text FROM users WHERE id = $1`
	s.warm(sql, pgx.QueryExecModeExec, 1)
	s.read(sql, pgx.QueryExecModeExec, 2)
	s.unnoticed(`CREATE CAST (bigint AS text) WITH FUNCTION hide`)
	require.Equal(t, "hidden", s.value(s.pool, sql, pgx.QueryExecModeExec, 2))
	s.unnoticed(`DROP CAST (bigint AS text); SELECT pg_stat_force_next_flush()`)
	s.eventually("the result ends", func() bool {
		s.elsewhere()
		return s.value(s.pool, sql, pgx.QueryExecModeExec, 2) == "2"
	})
}

// One connection has the setting of the configuration, and the other has set the same value for itself.
func TestAReloadOfTheConfigurationLeavesNoResultOfItsSettings(t *testing.T) {
	s := &service{T: t, ctx: t.Context(), url: pgtest.New(t, pgtest.Options{}).URL("postgres")}
	s.other = s.newPool(s.config(s.url))
	s.elsewhere(tracker)
	s.attach(s.config(s.url), querycache.Options{})
	const sql = `SELECT (id / 3::float8)::text FROM users WHERE id = $1`
	follows, keeps := s.acquire(), s.acquire()
	s.on(keeps, `SET extra_float_digits = 1`)
	s.warmOn(keeps, sql, 1)
	want := s.value(follows, sql, 2)
	s.unnoticed(`ALTER SYSTEM SET extra_float_digits = -10`)
	s.unnoticed(`SELECT pg_reload_conf()`)
	s.eventually("the reload", func() bool { return s.value(s.other, `SHOW extra_float_digits`) == "-10" })
	s.eventually("it shows", func() bool { return s.value(follows, sql, 2) == "0.66667" })
	assert.Equal(t, want, s.value(keeps, sql, 2))
}
