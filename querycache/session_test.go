package querycache_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/querycache"
)

func TestSessionsThatDifferShareNoAnswer(t *testing.T) {
	s := start(t, tracker, `CREATE SCHEMA red; CREATE TABLE red.users AS SELECT id, 'red' AS name FROM users; ALTER TABLE red.users ADD PRIMARY KEY (id);
		CREATE FUNCTION go_east() RETURNS void LANGUAGE plpgsql AS $$ BEGIN SET TimeZone = 'Asia/Seoul'; END $$`)
	const sql = `SELECT concat(name, due, due - '2026-01-01 00:00', 0.1::float8 / 3, 'a'::bytea, to_tsvector('running'))
		FROM users u, tasks t WHERE u.id = 1 AND t.id = 100`
	cached := s.acquire()
	seen := map[string]bool{}
	for _, change := range []string{
		`SELECT`, `SET search_path = red, public`, `SET TimeZone = 'Asia/Kolkata'`, `SELECT go_east()`, `SET DateStyle = German`,
		`SELECT set_config('IntervalStyle', 'iso_8601', false)`, `BEGIN; SET extra_float_digits = -3; COMMIT`,
		`DO 'BEGIN SET bytea_output = escape; END'`, `SET default_text_search_config = english`,
	} {
		_, err := rowsOf(s.ctx, cached, change, pgx.QueryExecModeExec)
		if err != nil { // it has several statements
			s.on(cached, change)
		}
		first, _ := s.readOn(cached, sql)
		want, err := rowsOf(querycache.Bypass(s.ctx), cached, sql, pgx.QueryExecModeDescribeExec)
		require.NoError(t, err)
		assert.Equal(t, want, first, change)
		assert.Equal(t, want, s.warmOn(cached, sql), change)
		assert.False(t, seen[want[1]], "%s changes nothing", change)
		seen[want[1]] = true
		s.warm(sql) // on a connection with the defaults
	}
}

func TestATemporaryTableHidesAnother(t *testing.T) {
	s := start(t, tracker)
	const sql = `SELECT count(*) FROM users`
	conn := s.acquire()
	s.warmOn(conn, sql)
	s.on(conn, `CREATE TEMPORARY TABLE users (id int)`)
	assert.Equal(t, "0", s.value(conn, sql))
	misses := s.totals().Misses
	s.warm(sql) // reads pass through while a slow feed lacks the write
	assert.Equal(t, misses, s.totals().Misses, "another connection's table changes nothing")
	s.on(conn, `DROP TABLE users`)
	s.warmOn(conn, sql)
}

type tenantKey struct{}

func TestTenantsOfOnePoolGetTheirOwnRows(t *testing.T) {
	for name, setting := range map[string]string{"row security": "app.tenant", "schemas": "search_path", "roles": "role"} {
		t.Run(name, func(t *testing.T) {
			s := database(t, `CREATE PUBLICATION shoal FOR ALL TABLES`)
			app := s.newRole("LOGIN REPLICATION")
			tenants := []string{s.newRole("ROLE " + app), s.newRole("ROLE " + app)}
			for _, tenant := range tenants {
				script := `CREATE SCHEMA $t; CREATE TABLE $t.notes (tenant text PRIMARY KEY); INSERT INTO $t.notes VALUES ('$t');
					GRANT USAGE ON SCHEMA $t TO $t; GRANT SELECT ON $t.notes TO $t`
				if setting == "app.tenant" {
					script = `CREATE TABLE IF NOT EXISTS notes (tenant text PRIMARY KEY); INSERT INTO notes VALUES ('$t'); GRANT SELECT ON notes TO PUBLIC;
						ALTER TABLE notes ENABLE ROW LEVEL SECURITY; CREATE POLICY $t ON notes USING (tenant = current_setting('app.tenant'))`
				}
				s.elsewhere(strings.ReplaceAll(script, "$t", tenant))
			}
			config := s.config(s.url + "&pool_max_conns=3&user=" + app)
			config.PrepareConn = func(ctx context.Context, conn *pgx.Conn) (bool, error) {
				_, err := conn.Exec(ctx, `SELECT set_config($1, $2, false)`, setting, ctx.Value(tenantKey{}))
				return true, err
			}
			s.attach(config, querycache.Options{})
			const sql = `SELECT string_agg(tenant, ',') FROM notes`
			s.eventually("hits or a refusal", func() bool {
				var wg sync.WaitGroup
				for i := range 6 {
					wg.Go(func() {
						for range 50 {
							var got string
							assert.NoError(t, s.pool.QueryRow(context.WithValue(s.ctx, tenantKey{}, tenants[i%2]), sql).Scan(&got))
							assert.Equal(t, tenants[i%2], got)
						}
					})
				}
				wg.Wait()
				return s.statsOf(sql).Hits > 100 || strings.Contains(s.statsOf(sql).Reason, "row security")
			})
			assert.Equal(t, setting == "app.tenant", s.statsOf(sql).Hits == 0)
		})
	}
}

func TestLostPrivilegesEndTheAnswers(t *testing.T) {
	for _, c := range [][2]string{
		{`GRANT SELECT ON users TO $app`, `REVOKE SELECT ON users FROM $app`},
		{`GRANT SELECT (name, id) ON users TO $app`, `REVOKE SELECT (name) ON users FROM $app`},
		{`GRANT SELECT ON users TO $group; GRANT $group TO $app`, `REVOKE $group FROM $app`},
		{`GRANT SELECT ON users TO $app`, `REVOKE USAGE ON SCHEMA public FROM PUBLIC`},
		{`GRANT SELECT ON users TO $app`, `ALTER TABLE users ENABLE ROW LEVEL SECURITY`},
		{`GRANT SELECT ON users TO $app`, `REVOKE EXECUTE ON FUNCTION upper(text) FROM PUBLIC`},
		{`ALTER ROLE $app SUPERUSER`, `ALTER ROLE $app NOSUPERUSER`},
		{`ALTER TABLE users RENAME TO u; CREATE VIEW users AS TABLE u; GRANT SELECT ON users TO $app`, `REVOKE SELECT ON users FROM $app`},
		{`ALTER TABLE users RENAME TO u; CREATE VIEW users AS TABLE u; GRANT SELECT ON users TO $app`, `ALTER VIEW users SET (security_invoker)`},
	} {
		t.Run(c[1], func(t *testing.T) {
			s := database(t, tracker)
			app := s.newRole("LOGIN")
			names := strings.NewReplacer("$app", app, "$group", s.newRole(""))
			s.elsewhere(names.Replace(c[0]))
			s.attach(s.config(s.url+"&user="+app), querycache.Options{URL: s.url})
			const sql = `SELECT upper(name) FROM users WHERE id = $1`
			s.warm(sql, 1)
			s.elsewhere(names.Replace(c[1]))
			for range 4 {
				require.Error(t, s.pool.QueryRow(s.ctx, sql, 1).Scan(new(string)))
			}
		})
	}
}

// The view's owner sees every row, and the service's role none.
func TestAViewOverRowSecurityDependsOnTheTable(t *testing.T) {
	s := database(t, tracker, `ALTER TABLE tasks ENABLE ROW LEVEL SECURITY; CREATE VIEW every_task AS TABLE tasks; GRANT SELECT ON tasks, every_task TO PUBLIC`)
	s.attach(s.config(s.url+"&user="+s.newRole("LOGIN")), querycache.Options{URL: s.url})
	const sql = `SELECT count(*) FROM every_task WHERE project_id = $1`
	s.warm(sql, 10)
	s.elsewhere(`DELETE FROM tasks WHERE id = 100`)
	assert.False(t, s.read(sql, 10))
}

func TestAConnectionToAnotherDatabasePassesThrough(t *testing.T) {
	s, twin := database(t, tracker), database(t, tracker, `DELETE FROM users`)
	s.attach(s.config(twin.url), querycache.Options{URL: s.url})
	const sql = `SELECT count(*) FROM users`
	for range 4 {
		assert.Equal(t, "0", s.value(s.pool, sql))
	}
	assert.Contains(t, s.statsOf(sql).Reason, "another server or database")
}

// afresh gives a subtest the service's database with nothing left of an earlier subtest, which is much faster than a new one.
func (s *service) afresh(t *testing.T, scripts ...string) *service {
	fresh := *s
	fresh.T = t
	fresh.elsewhere(`DROP SCHEMA IF EXISTS public, postgres CASCADE; CREATE SCHEMA public;` + strings.Join(scripts, ";"))
	fresh.pool.Reset()
	fresh.other.Reset()
	return &fresh
}

func TestMigrationsShow(t *testing.T) {
	shared := start(t, tracker)
	for i, c := range [][3]string{
		{`CREATE VIEW v AS SELECT 1 AS n FROM users`, `SELECT sum(n) FROM v`, `CREATE OR REPLACE VIEW v AS SELECT 2 AS n FROM tasks`},
		{`CREATE TYPE e AS ENUM ('a'); ALTER TABLE users ADD e e DEFAULT 'a'`, `SELECT min(e::text) FROM users`, `ALTER TYPE e RENAME VALUE 'a' TO 'b'`},
		{`CREATE TYPE e AS ENUM ('a')`, `SELECT enum_range(NULL::e)::text`, `ALTER TYPE e ADD VALUE 'b'`},
		{``, `SELECT to_json(u) FROM users u WHERE id = 1`, `ALTER TABLE users ADD age int`},
		{``, `SELECT to_json(u) FROM users u WHERE id = 1`, `ALTER TABLE users RENAME name TO login`},
		{``, `SELECT * FROM users WHERE id = 1`, `ALTER TABLE users ALTER name TYPE int USING 7`},
		{``, `SELECT name FROM users WHERE id = 1`, `ALTER TABLE users ALTER name TYPE text USING 'x'`},
		{``, `SELECT count(*) FROM users`, `TRUNCATE users`},
		{``, `SELECT count(*) FROM users`, `ALTER TABLE users RENAME TO old; CREATE TABLE users (id int PRIMARY KEY)`},
		{`CREATE SCHEMA postgres`, `SELECT count(*) FROM users`, `CREATE TABLE postgres.users (id int PRIMARY KEY)`},
		{``, `SELECT length(id::int::text::varchar) FROM users`, `CREATE FUNCTION length(varchar) RETURNS int RETURN 9`},
		{``, `SELECT count(*) FROM users`, `CREATE TABLE guests (PRIMARY KEY (id)) INHERITS (users); INSERT INTO guests VALUES (9, '')`},
		{`CREATE TYPE pair AS (a int, b int)`, `SELECT to_json((1, 2)::pair)`, `ALTER TYPE pair RENAME ATTRIBUTE a TO x`},
		{``, `SELECT to_json((1, 2, 'a')::projects)`, `ALTER TABLE projects RENAME title TO name`},
		{`CREATE TEXT SEARCH CONFIGURATION c (COPY = english)`, `SELECT to_tsvector('c', 'running')::text`,
			`ALTER TEXT SEARCH CONFIGURATION c ALTER MAPPING FOR asciiword WITH simple`},
	} {
		setup, sql, migration := c[0], c[1], c[2]
		for j, by := range []string{"another program", "the pool", "a trigger"} {
			if testing.Short() && j != i%3 {
				continue
			}
			t.Run(migration+" by "+by, func(t *testing.T) {
				s := shared.afresh(t, trackerTables, setup, fmt.Sprintf(`CREATE FUNCTION migrate() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN %s; RETURN NULL; END $$;
					CREATE TRIGGER migrate AFTER DELETE ON projects EXECUTE FUNCTION migrate()`, migration))
				s.warm(sql)
				before, _ := s.readOn(s.pool, sql)
				switch by {
				case "another program":
					s.elsewhere(migration)
				case "the pool":
					s.exec(migration)
				default:
					s.exec(`DELETE FROM projects WHERE id = $1`, 0)
				}
				s.other.Reset()
				want, _ := s.readOn(s.other, sql)
				require.NotEqual(t, before, want)
				// A prepared statement may fail once, or go on with the table that it knew, as it does with no cache.
				for range 4 {
					got, err := rowsOf(s.ctx, s.pool, sql, pgx.QueryExecModeDescribeExec)
					require.NoError(t, err)
					require.Equal(t, want, got)
				}
				_, _ = rowsOf(s.ctx, s.pool, sql)
				if got, hit := s.readOn(s.pool, sql); hit {
					require.Equal(t, want, got)
				}
			})
		}
	}
}

func TestUnrelatedMaintenanceDropsNothing(t *testing.T) {
	s := start(t, tracker, `CREATE MATERIALIZED VIEW summary AS SELECT 1`)
	const sql = `SELECT name FROM users WHERE id = $1`
	s.warm(sql, 1)
	s.elsewhere(`TRUNCATE tasks`, `REFRESH MATERIALIZED VIEW summary`, `VACUUM ANALYZE`, `CREATE INDEX ON tasks (title)`, `CREATE TEMPORARY TABLE t (id serial)`)
	assert.True(t, s.read(sql, 1))
}
