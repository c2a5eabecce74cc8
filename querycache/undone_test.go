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
		CREATE FUNCTION never(varchar, varchar) RETURNS bool RETURN false; CREATE FUNCTION hide(bigint) RETURNS text RETURN 'hidden';
		CREATE FUNCTION backwards(varchar, varchar) RETURNS int IMMUTABLE RETURN bttextcmp($2, $1);
		CREATE OPERATOR public.<<< (leftarg = varchar, rightarg = varchar, function = never);
		CREATE OPERATOR public.=== (leftarg = varchar, rightarg = varchar, function = never);
		CREATE TYPE public.single AS (a int); CREATE TEXT SEARCH CONFIGURATION public.words (PARSER = default)`)
	for _, c := range []struct{ column, do, undo string }{
		{`count(*)`, `CREATE TABLE postgres.users (id bigint PRIMARY KEY)`, `DROP TABLE postgres.users`},
		{`min(id)`, `CREATE VIEW postgres.users AS SELECT id FROM projects`, `DROP VIEW postgres.users`},
		{`sum(id)`, swap, swap},
		{`min(length(name::varchar))`, `CREATE FUNCTION length(varchar) RETURNS int RETURN 9`, `DROP FUNCTION length(varchar)`},
		{`bool_and(name::varchar = name::varchar)`, `CREATE OPERATOR public.= (leftarg = varchar, rightarg = varchar, function = never)`,
			`DROP OPERATOR public.= (varchar, varchar)`},
		{`least('a'::mood, 'b')::text`, `CREATE TYPE postgres.mood AS ENUM ('a', 'b')`, `DROP TYPE postgres.mood`},
		{`to_json(ROW(1)::single)::text`, `CREATE TYPE postgres.single AS (b int)`, `DROP TYPE postgres.single`},
		{`'a' < 'B' COLLATE mine`, `CREATE COLLATION postgres.mine (provider = icu, locale = 'und')`, `DROP COLLATION postgres.mine`},
		{`min(id::text)`, `CREATE CAST (bigint AS text) WITH FUNCTION hide`, `DROP CAST (bigint AS text)`},
		{`min(upper(name::varchar))`, `CREATE DOMAIN public.upper AS text`, `DROP DOMAIN public.upper`},
		{`min(text(id))`, `CREATE FUNCTION public.text(bigint) RETURNS text RETURN 'hidden'`, `DROP FUNCTION public.text(bigint)`},
		{`(SELECT name::varchar FROM users ORDER BY 1 LIMIT 1)`,
			`CREATE OPERATOR CLASS backwards DEFAULT FOR TYPE varchar USING btree AS OPERATOR 1 <<<, OPERATOR 3 ===, FUNCTION 1 backwards(varchar, varchar)`,
			`DROP OPERATOR FAMILY backwards USING btree`},
		{`min(to_tsvector('words', name)::text)`, `CREATE TEXT SEARCH CONFIGURATION postgres.words (COPY = simple)`, `DROP TEXT SEARCH CONFIGURATION postgres.words`},
		{`max(to_tsvector('words', name)::text)`, `ALTER TEXT SEARCH CONFIGURATION words ADD MAPPING FOR numword WITH simple`,
			`ALTER TEXT SEARCH CONFIGURATION words DROP MAPPING FOR numword`},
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

func TestAPrivilegeThatIsGrantedForAMomentLeavesNoResult(t *testing.T) {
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

func TestASchemaThatIsUsableForAMomentLeavesNoResult(t *testing.T) {
	s := database(t, tracker, `GRANT SELECT ON users TO PUBLIC; CREATE SCHEMA private; CREATE FUNCTION private.length(varchar) RETURNS int RETURN 9`)
	app := s.newRole("LOGIN")
	s.attach(s.config(s.url+"&search_path=private,public&user="+app), querycache.Options{URL: s.url})
	const sql = `SELECT length(name::varchar) FROM users WHERE id = $1`
	s.warm(sql, pgx.QueryExecModeExec, 1)
	s.read(sql, pgx.QueryExecModeExec, 2)
	s.unnoticed(`ALTER ROLE ` + app + ` SUPERUSER`)
	require.Equal(t, "9", s.value(s.pool, sql, pgx.QueryExecModeExec, 2))
	s.elsewhere(`ALTER ROLE ` + app + ` NOSUPERUSER`)
	assert.Equal(t, "5", s.value(s.pool, sql, pgx.QueryExecModeExec, 2))
}

// Only a table's first child changes its row in the catalog.
func TestAChildThatIsInheritedForAMomentLeavesNoResult(t *testing.T) {
	s := start(t, tracker, `CREATE TABLE guests (LIKE users INCLUDING ALL); INSERT INTO guests VALUES (9, '')`)
	const sql = `SELECT count(*) FROM users WHERE id > $1`
	for id := range 3 {
		s.warm(sql, -1)
		s.read(sql, id)
		s.unnoticed(`ALTER TABLE guests INHERIT users`)
		require.Equal(t, fmt.Sprint(6-id), s.value(s.pool, sql, id))
		s.elsewhere(`ALTER TABLE guests NO INHERIT users`)
		s.read(sql, id)
	}
}

func TestARoleThatTakesAnothersNameGetsNoneOfItsResults(t *testing.T) {
	s := database(t, tracker)
	reader, stranger := s.newRole(""), s.newRole("")
	s.elsewhere(`GRANT SELECT ON tasks TO ` + reader)
	s.attach(s.config(s.url), querycache.Options{})
	first, second := s.acquire(), s.acquire()
	s.on(first, `SET ROLE `+reader)
	s.on(second, `SET ROLE `+stranger)
	s.warmOn(first, countTasks, pgx.QueryExecModeExec, 10)
	s.unnoticed(fmt.Sprintf(`ALTER ROLE %[1]s RENAME TO %[1]s_old; ALTER ROLE %[2]s RENAME TO %[1]s`, reader, stranger))
	assert.Error(t, second.QueryRow(s.ctx, countTasks, pgx.QueryExecModeExec, 10).Scan(new(int)))
}

func TestRowSecurityThatAppliesForAMomentLeavesNoResult(t *testing.T) {
	s := database(t, tracker, `ALTER TABLE users ENABLE ROW LEVEL SECURITY; CREATE VIEW everyone AS TABLE users; GRANT SELECT ON users, everyone TO PUBLIC`)
	app, owner := s.newRole("LOGIN BYPASSRLS"), s.newRole("BYPASSRLS")
	s.elsewhere(`ALTER VIEW everyone OWNER TO ` + owner)
	s.attach(s.config(s.url+"&user="+app), querycache.Options{URL: s.url})
	for relation, role := range map[string]string{"users": app, "everyone": owner} {
		sql := `SELECT count(*) FROM ` + relation + ` WHERE id > $1`
		s.warm(sql, pgx.QueryExecModeExec, 0)
		s.read(sql, pgx.QueryExecModeExec, 1)
		s.unnoticed(`ALTER ROLE ` + role + ` NOBYPASSRLS`)
		require.Equal(t, "0", s.value(s.pool, sql, pgx.QueryExecModeExec, 1))
		s.elsewhere(`ALTER ROLE ` + role + ` BYPASSRLS`)
		s.warm(sql, pgx.QueryExecModeExec, 1)
	}
}

// The miss has looked at the catalog by the time that it waits for the migration's lock. A change to the schemas
// makes the server analyse a prepared statement again, and one to the casts does not.
func TestAnObjectThatComesWhileAMissWaitsLeavesNoResult(t *testing.T) {
	s := database(t, tracker, `CREATE FUNCTION hide(bigint) RETURNS text RETURN 'hidden'`)
	s.attach(s.config(s.url+"&pool_max_conns=1"), querycache.Options{})
	for i, mode := range []pgx.QueryExecMode{pgx.QueryExecModeCacheStatement, pgx.QueryExecModeExec} {
		sql := fmt.Sprint(`SELECT id::text FROM users WHERE id > $1 ORDER BY users.id LIMIT 1 -- `, i)
		s.warm(sql, mode, 0)
		s.read(sql, mode, 1)
		migration, err := s.other.Begin(s.ctx)
		require.NoError(t, err)
		_, err = migration.Exec(s.ctx, `LOCK users; CREATE CAST (bigint AS text) WITH FUNCTION hide; CREATE SCHEMA x; DROP SCHEMA x`)
		require.NoError(t, err)
		answer := make(chan string)
		go func() { answer <- s.value(s.pool, sql, mode, 1) }()
		s.eventually("the miss waits", func() bool {
			return s.value(s.other, `SELECT count(*) FROM pg_locks WHERE relation = 'users'::regclass AND NOT granted`) != "0"
		})
		require.NoError(t, migration.Commit(s.ctx))
		require.Equal(t, "hidden", <-answer)
		s.elsewhere(`DROP CAST (bigint AS text)`)
		assert.Equal(t, "2", s.value(s.pool, sql, mode, 1))
	}
}

// The connection has the other table in its caches already. An old server does not look at its search path again.
func TestAMembershipThatComesWhileAMissWaitsLeavesNoResult(t *testing.T) {
	s := database(t, tracker, `CREATE SCHEMA private; CREATE TABLE private.users (id bigint PRIMARY KEY);
		GRANT SELECT ON users, private.users TO PUBLIC`)
	app, group := s.newRole(""), s.newRole("")
	s.elsewhere(`GRANT USAGE ON SCHEMA private TO ` + group)
	s.attach(s.config(s.url+"&search_path=private,public"), querycache.Options{})
	const sql, mode = `SELECT count(*) FROM users WHERE id > $1`, pgx.QueryExecModeExec
	conn := s.acquire()
	for _, role := range []string{group, app} {
		s.on(conn, `SET ROLE `+role)
		s.warmOn(conn, sql, mode, 0)
	}
	s.value(conn, sql, mode, 1)
	migration, err := s.other.Begin(s.ctx)
	require.NoError(t, err)
	defer func() { _ = migration.Rollback(s.ctx) }()
	_, err = migration.Exec(s.ctx, `LOCK users; GRANT `+group+` TO `+app)
	require.NoError(t, err)
	answer := make(chan string)
	go func() { answer <- s.value(conn, sql, mode, 1) }()
	s.eventually("the miss waits", func() bool {
		return s.value(s.other, `SELECT count(*) FROM pg_locks WHERE relation = 'users'::regclass AND NOT granted`) != "0"
	})
	require.NoError(t, migration.Commit(s.ctx))
	<-answer
	s.elsewhere(`REVOKE ` + group + ` FROM ` + app)
	assert.Equal(t, "4", s.value(conn, sql, mode, 1))
}

// No miss can tell whether a parallel worker has used it.
func TestACastThatCameAndWentEndsAllResults(t *testing.T) {
	s := start(t, tracker)
	s.warm(countTasks, 10)
	s.unnoticed(`CREATE CAST (users AS json) WITH INOUT; DROP CAST (users AS json); SELECT pg_stat_force_next_flush()`)
	s.eventually("the result ends", func() bool {
		s.elsewhere()
		return !s.read(countTasks, 10)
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
