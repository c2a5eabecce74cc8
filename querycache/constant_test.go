package querycache_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/querycache"
	"github.com/shoal/shoal/test/pgtest"
)

// The role cannot silence the server's log.
func TestConstantsStayOutOfTheServersLog(t *testing.T) {
	cluster := pgtest.New(t, pgtest.Options{})
	s := &service{T: t, ctx: t.Context(), url: cluster.URL("postgres")}
	s.other = s.newPool(s.config(s.url))
	s.elsewhere(tracker, `CREATE TYPE mood AS ENUM ('secret'); CREATE VIEW names AS SELECT name FROM users; GRANT SELECT ON tasks, names TO PUBLIC`)
	s.attach(s.config(s.url+"&user="+s.newRole("LOGIN")), querycache.Options{URL: s.url})
	for _, sql := range []string{
		`SELECT id FROM tasks WHERE title = 'secret' OR id = 7654321 -- secret`,
		`SELECT count(*) FROM names WHERE name = 'secret'`, // the role may not run its companion
		`SELECT jsonb_build_object('secret', 7654321.5, E'secret\'', $$secret$$, N'secret', x'7654321') /* secret */`,
		`SELECT mood 'secret', text 'secret', 'secret'::varchar(9), numeric '7654321', interval '7654321' second`,
		`SELECT timestamp with time zone '2026-03-01 01:02:03.7654321Z' AT TIME ZONE 'utc', date '2026-03-01', extract('year' FROM min(due)) FROM tasks`,
		`SELECT DISTINCT ON (2) date_trunc('day', due), id / 7654321, count(*) FROM tasks GROUP BY date_trunc('day', due), 2 ORDER BY 2, 1 LIMIT 7654321`,
		`SELECT id FROM tasks WHERE title NOT LIKE 'secret\%' ESCAPE '\' AND position('secret' IN title) = 0 ORDER BY 1 FETCH FIRST 7654321 ROWS ONLY`,
		`SELECT trim(BOTH 'secret' FROM title), count(*) OVER (ORDER BY due RANGE '7654321 s' PRECEDING) FROM tasks WHERE id = -7654321`,
		`SELECT 10 * (id / 10), count(*) FROM tasks GROUP BY 10 * (id / 10) ORDER BY (1357 = min(id)), 1357 IN (max(id)), 1`,
		`SELECT double precision '7654321', real '7654321', bit '01', 1::dec(9, 2), 'secret'::nchar(9)`,
	} {
		s.warm(sql)
	}

	const unmaskable = `SELECT varchar(9) 'secret'`
	s.read(unmaskable)
	s.eventually("a refusal", func() bool {
		require.False(t, s.read(unmaskable))
		return strings.Contains(s.statsOf(unmaskable).Reason, "server's log")
	})
	log := cluster.Log()
	require.Contains(t, log, "rewritten parse tree")
	require.Contains(t, log, "permission denied for table users")
	const asBytes = `115\s+101\s+99\s+114|-79\s+-53\s+116|177\s+203\s+116` // in a tree
	assert.NotRegexp(t, `secret|7654321|1357 (=|IN)|`+asBytes, log)
}

func TestAConstantIsAKey(t *testing.T) {
	s := start(t, `CREATE TABLE t (id serial PRIMARY KEY, n int, big bigint, num numeric, word text, day date, token uuid, bin bytea, größe char(3));
		CREATE VIEW of_a_view AS SELECT * FROM t WHERE word = 'view'; CREATE PUBLICATION shoal FOR ALL TABLES`)
	for _, c := range []struct{ condition, column, stored, unrelated string }{
		{`n = 5`, "n", "5", "2147483647"},
		{`n = -6`, "n", "-6", "6"},
		{`n IN (7, '8', - 9)`, "n", "8", "9"},
		{`n = ANY('{12, 13}')`, "n", "13", "14"},
		{`größe = N'a'`, "größe", "'a'", "''"},
		{`num = 2`, "num", "2.0", "2147483647"},
		{`big = 5000000000`, "big", "5000000000", "4294967296"},
		{`num = 1.50`, "num", "1.5", "0.5"},
		{`word = 'it''s é'`, "word", "'it''s é'", "NULL"},
		{"word = E'a\\'' -- '\n 'b'", "word", "'a''b'", "'a'''"},
		{`day = date '2026-03-01'`, "day", "'2026-03-01'", "'2000-01-01'"},
		{`token = '0000000a00000000000000000000000B'`, "token", "'0000000a-0000-0000-0000-00000000000b'", "gen_random_uuid()"},
		{`bin = '\x01'`, "bin", `'\x01'`, `'\x02'`},
		{`n = 10 AND word IS DISTINCT FROM 'a'`, "n", "10", "11"},
		{`id IN (SELECT id FROM of_a_view)`, "word", "'view'", "'other'"},
	} {
		sql := "SELECT count(*) FROM t WHERE " + c.condition
		s.warm(sql)
		s.elsewhere("INSERT INTO t (" + c.column + ") VALUES (" + c.unrelated + ")")
		assert.True(t, s.read(sql), "%+v", s.statsOf(sql))
		s.elsewhere("INSERT INTO t (" + c.column + ") VALUES (" + c.stored + ")")
		assert.Equal(t, "1", s.value(s.pool, sql), sql)
		s.warm(sql)
		s.elsewhere("DELETE FROM t WHERE id = (SELECT max(id) FROM t)")
		assert.Equal(t, "0", s.value(s.pool, sql), sql)
	}
}

// With placeholders, the two subqueries are equal, and the server's tree has only one of them.
func TestSubqueriesThatDifferOnlyInConstantsAreBothFollowed(t *testing.T) {
	s := start(t, tracker)
	const first, second = `(SELECT count(*) FROM tasks WHERE project_id = 10)`, `(SELECT count(*) FROM tasks WHERE project_id = 20)`
	for _, sql := range []string{
		`SELECT id, id %% %s FROM users ORDER BY id %% %s, id`,
		`SELECT array_agg(id %% %s ORDER BY id %% %s, id) FROM users`,
		`SELECT count(*) OVER (ROWS %s PRECEDING), count(*) OVER (ROWS %s PRECEDING) FROM users`,
		`SELECT count(*) FROM users GROUP BY %s HAVING %s > 3`,
	} {
		sql = fmt.Sprintf(sql, first, second)
		s.warm(sql)
		s.elsewhere(`INSERT INTO tasks (id, project_id, title) VALUES (1, 20, '')`)
		assert.False(t, s.read(sql), sql)
		s.elsewhere(`DELETE FROM tasks WHERE id = 1`)
	}
}

// The name is so much shorter in the server's encoding that the second constant is at the location that the first has in UTF-8.
func TestAConstantIsNotMistakenInAnotherEncoding(t *testing.T) {
	s := &service{T: t, ctx: t.Context(), url: postgres.Cluster(t).Database(t, "ENCODING 'LATIN1'") + "&client_encoding=UTF8"}
	s.other = s.newPool(s.config(s.url))
	s.elsewhere(tracker)
	s.attach(s.config(s.url), querycache.Options{})
	sql := `SELECT count(*) AS ` + strings.Repeat("é", len("2147483647 AND project_id = ")) + ` FROM tasks WHERE id > 7 AND project_id = 10`
	s.warm(sql)
	s.elsewhere(`DELETE FROM tasks WHERE id = 100`)
	assert.False(t, s.read(sql))
}

func TestStringsThatDoNotConformPassThrough(t *testing.T) {
	s := start(t, tracker)
	conn := s.acquire()
	s.on(conn, `SET standard_conforming_strings = off; SET escape_string_warning = off`)
	const sql = `SELECT '\'' || (SELECT count(*) FROM users) -- '`
	for range 4 {
		assert.Equal(t, "'5", s.value(conn, sql))
	}
	assert.Contains(t, s.statsOf(sql).Reason, "standard_conforming_strings")
}
