package querycache_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// ofOthers changes every kind of row that user 2 has, and none of user 1's.
var ofOthers = []string{
	`UPDATE users SET name = name || '!' WHERE id = 2`,
	`INSERT INTO projects VALUES (29, 2, 'new'); INSERT INTO tasks VALUES (290, 29, 'new')`,
	`UPDATE tasks SET done = NOT done, project_id = 41 - project_id WHERE id IN (200, 210)`,
	`DELETE FROM tasks WHERE id = 290; DELETE FROM projects WHERE id = 29`,
}

// ofMine brings rows under user 1's keys, changes them there, and takes them out again.
var ofMine = []string{
	`UPDATE users SET name = 'USER1' WHERE id = 1`,
	`INSERT INTO tasks VALUES (109, 10, 'a new task')`,
	`UPDATE tasks SET done = true, tags = '{red}' WHERE id = 109`,
	`UPDATE tasks SET project_id = 30 WHERE id = 109`,
	`UPDATE projects SET user_id = 1 WHERE id = 30`,
	`DELETE FROM tasks WHERE id = 109`,
	`UPDATE projects SET user_id = 3 WHERE id = 30`,
	`UPDATE tasks SET id = 108 WHERE id = 100`,
	`UPDATE tasks SET id = 100 WHERE id = 108`,
	`UPDATE users SET name = 'User1' WHERE id = 1`,
}

func TestAUsersResultsOutlastOtherUsersWrites(t *testing.T) {
	s := start(t, tracker, `CREATE VIEW owned AS SELECT t.*, p.user_id FROM tasks t JOIN projects p ON p.id = t.project_id`)
	token := s.value(s.other, `SELECT token::text FROM users WHERE id = 1`)
	type read struct {
		sql  string
		args []any
	}
	one := func(sql string) read { return read{sql, []any{1}} }
	reads := map[string]read{
		"by id":         one(`SELECT * FROM users WHERE id = $1`),
		"by a constant": {`SELECT * FROM projects WHERE user_id = 1 ORDER BY id`, nil},
		"by lower":      {`SELECT id, name FROM users WHERE lower(name) = lower($1)`, []any{"uSeR1"}},
		"by token":      {`SELECT p.id FROM users u JOIN projects p ON p.user_id = u.id WHERE u.token = $1 ORDER BY 1`, []any{token}},
		"with parents":  {`SELECT t.title, p.title, u.name FROM tasks t JOIN projects p ON p.id = t.project_id LEFT JOIN users u ON u.id = p.user_id WHERE t.id = $1`, []any{100}},
		"page": {`SELECT t.id, count(*) OVER () FROM tasks t JOIN projects p ON p.id = t.project_id WHERE p.user_id = $1 AND t.done = $2
			ORDER BY t.title COLLATE "C", t.id LIMIT 3 OFFSET $3`, []any{1, false, 1}},
		"neighbours": one(`WITH mine AS (SELECT t.id, lag(t.id) OVER w, lead(t.id) OVER w FROM tasks t JOIN projects p ON p.id = t.project_id
			WHERE p.user_id = $1 WINDOW w AS (ORDER BY t.id)) SELECT * FROM mine WHERE id = 101`),
		"count":          one(`SELECT count(*) FROM tasks t, projects p, users u WHERE t.project_id = p.id AND p.user_id = u.id AND u.id = $1 AND NOT done`),
		"groups":         one(`SELECT p.id, done, count(t.id) FROM projects p LEFT JOIN tasks t ON t.project_id = p.id WHERE user_id = $1 GROUP BY 1, 2 ORDER BY 1, 2`),
		"any":            {`SELECT id, done FROM tasks WHERE project_id = ANY($1) ORDER BY id`, []any{[]int64{10, 11}}},
		"in a list":      {`SELECT id, done FROM tasks WHERE id IN ($1, $2, 101) ORDER BY id`, []any{100, 109}},
		"in":             one(`SELECT id FROM tasks WHERE project_id IN (SELECT id FROM projects WHERE user_id = $1) ORDER BY id`),
		"exists":         one(`SELECT id FROM tasks t WHERE EXISTS (SELECT FROM projects p WHERE p.id = t.project_id AND p.user_id = $1) ORDER BY id`),
		"not exists":     one(`SELECT id FROM projects p WHERE user_id = $1 AND NOT EXISTS (SELECT FROM tasks WHERE project_id = p.id AND done) ORDER BY id`),
		"either":         one(`SELECT EXISTS (SELECT FROM users WHERE id = $1 AND name > 'Ua') OR EXISTS (SELECT FROM projects WHERE user_id = $1 AND id = 30)`),
		"scalar":         one(`SELECT (SELECT count(*) FROM tasks WHERE project_id = p.id), (SELECT name FROM users WHERE id = p.user_id) FROM projects p WHERE user_id = $1 ORDER BY id`),
		"lateral":        one(`SELECT l.id FROM projects p, LATERAL (SELECT id FROM tasks WHERE project_id = p.id ORDER BY id DESC LIMIT 1) l WHERE user_id = $1 ORDER BY 1`),
		"or":             {`SELECT id, done FROM tasks WHERE project_id = $1 OR id = $2 ORDER BY id`, []any{10, 300}},
		"own or through": one(`SELECT id FROM tasks t WHERE id = 109 OR project_id IN (SELECT id FROM projects WHERE user_id = $1) ORDER BY id`),
		"unnest":         {`SELECT t.id, done FROM unnest($1::bigint[]) WITH ORDINALITY u (id, n) JOIN tasks t USING (id) ORDER BY n`, []any{[]int64{109, 100}}},
		"in unnest":      {`SELECT id FROM tasks WHERE project_id IN (SELECT unnest($1::int[])) ORDER BY id`, []any{[]int32{10, 30}}},
		"view":           one(`SELECT id, title FROM owned WHERE user_id = $1 ORDER BY id`),
		"union":          one(`SELECT * FROM (SELECT user_id, title FROM projects UNION ALL SELECT id, name FROM users) both_ WHERE user_id = $1 ORDER BY 2`),
		"counted in FROM": one(`SELECT p.id, n FROM projects p LEFT JOIN (SELECT project_id, count(*) n FROM tasks GROUP BY 1) c ON c.project_id = p.id
			WHERE user_id = $1 ORDER BY 1`),
		"search": {`SELECT id, ts_rank(to_tsvector('english', title), q) FROM owned, websearch_to_tsquery($2) q
			WHERE user_id = $1 AND (to_tsvector(title) @@ q OR 'red' = ANY(tags)) ORDER BY 1`, []any{1, "new"}},
		"json": one(`SELECT jsonb_agg(to_jsonb(t) ORDER BY id), concat(max(due)::date, '!') FROM owned t WHERE user_id = $1`),
	}
	warm := func() {
		for _, r := range reads {
			s.warm(r.sql, r.args...)
		}
	}
	for _, identity := range []string{"DEFAULT", "FULL"} {
		s.elsewhere(strings.ReplaceAll(`ALTER TABLE users $; ALTER TABLE projects $; ALTER TABLE tasks $`, "$", "REPLICA IDENTITY "+identity))
		warm()
		for _, write := range ofOthers {
			s.elsewhere(write)
			for name, r := range reads {
				assert.True(t, s.read(r.sql, r.args...), "%s after %s: %+v", name, write, s.statsOf(r.sql))
			}
		}
		for _, write := range ofMine {
			s.elsewhere(write)
			warm() // which compares every answer
		}
	}
	assert.Equal(t, "public.projects by user_id; public.tasks by done, project_id", s.statsOf(reads["page"].sql).Invalidation)
}

// Each of these has a condition that looks like a key, and rows outside it that matter.
func TestAKeyIsNotUsedWhereOtherRowsMatter(t *testing.T) {
	s := start(t, tracker, `CREATE TABLE links (source bigint, target bigint, PRIMARY KEY (source, target))`)
	for _, c := range [][2]string{
		{`SELECT p.id, t.id FROM projects p LEFT JOIN tasks t ON p.user_id = $1 AND t.project_id = p.id ORDER BY 1, 2`,
			`INSERT INTO projects VALUES (91, 2, '')`},
		{`SELECT p.id FROM projects p FULL JOIN users u ON u.id = p.user_id AND u.id = $1 ORDER BY 1`,
			`INSERT INTO users VALUES (92, '')`},
		{`SELECT id FROM projects p WHERE NOT EXISTS (SELECT FROM users u WHERE u.id = p.user_id AND u.id = $1) ORDER BY 1`,
			`INSERT INTO projects VALUES (93, 2, '')`},
		{`SELECT id FROM projects WHERE user_id NOT IN (SELECT id FROM users WHERE id = $1) ORDER BY 1`,
			`INSERT INTO projects VALUES (94, 2, '')`},
		{`SELECT id FROM projects p WHERE EXISTS (SELECT count(*) FROM users u WHERE p.user_id = $1) ORDER BY 1`,
			`INSERT INTO projects VALUES (95, 2, '')`},
		{`SELECT id FROM projects WHERE user_id = $1 OR title LIKE 'x' ORDER BY 1`,
			`INSERT INTO projects VALUES (96, 2, 'x')`},
		{`SELECT p.id FROM projects p, users u WHERE u.id = $1 AND (p.user_id = $1 OR u.name = 'User1') ORDER BY 1`,
			`INSERT INTO projects VALUES (90, 2, '')`},
		{`SELECT p.id FROM projects p LEFT JOIN tasks t ON t.project_id = p.id WHERE user_id = $1 AND t.due IS NULL ORDER BY 1`,
			`DELETE FROM tasks WHERE project_id = 11`},
		{`SELECT count(*) FROM tasks WHERE id > $1 AND project_id = 10 AND (done OR due IS NOT NULL)`,
			`DELETE FROM tasks WHERE id = 102`},
		{`SELECT id FROM (SELECT * FROM projects ORDER BY id LIMIT 2) first WHERE user_id = $1 ORDER BY 1`,
			`INSERT INTO projects VALUES (1, 2, '')`},
		{`SELECT n FROM (SELECT user_id, rank() OVER (ORDER BY id) n FROM projects) r WHERE user_id = $1 ORDER BY 1`,
			`INSERT INTO projects VALUES (2, 2, '')`},
		{`SELECT id FROM (SELECT DISTINCT ON (title) * FROM projects ORDER BY title, id) d WHERE user_id = $1 ORDER BY 1`,
			`INSERT INTO projects VALUES (3, 2, 'project 0')`},
		{`WITH p AS (SELECT * FROM projects) SELECT (SELECT count(*) FROM p) FROM p WHERE user_id = $1`,
			`INSERT INTO projects VALUES (97, 2, '')`},
		{`WITH mine AS (SELECT id FROM projects WHERE user_id = $1)
			SELECT count(*) FROM links WHERE source IN (SELECT id FROM mine) AND target IN (SELECT id FROM mine)`,
			`INSERT INTO links VALUES (10, 11)`},
		{`WITH mine AS (SELECT id FROM projects WHERE user_id = $1), pairs AS (SELECT a.id AS a, b.id AS b FROM mine a, mine b)
			SELECT count(*) FROM pairs JOIN links ON source = a AND target = b`,
			`INSERT INTO links VALUES (11, 10)`},
		{`SELECT count(*) FROM projects a JOIN projects b ON a.id < b.id WHERE a.user_id = $1`,
			`INSERT INTO projects VALUES (98, 2, '')`},
		{`SELECT n FROM (SELECT user_id, count(*) n FROM projects GROUP BY ROLLUP (user_id)) g WHERE user_id = $1 OR user_id IS NULL ORDER BY 1`,
			`INSERT INTO projects VALUES (99, 2, '')`},
		{`SELECT name FROM users WHERE id = $1 AND id IN (SELECT user_id FROM projects ORDER BY id DESC OFFSET 30)`,
			`INSERT INTO projects SELECT i, 2, '' FROM generate_series(1000, 1030) i`},
	} {
		sql, write := c[0], c[1]
		s.warm(sql, 1)
		before, _ := s.readOn(s.other, sql, 1)
		s.elsewhere(write)
		after, _ := s.readOn(s.other, sql, 1)
		require.NotEqual(t, before, after, "the write does not test %s", sql)
		assert.False(t, s.read(sql, 1), sql)
	}
}

func TestEqualValuesHaveOneKey(t *testing.T) {
	postgres.Cluster(t).NeedICU(t)
	s := start(t, `CREATE EXTENSION citext; CREATE TYPE mood AS ENUM ('sad', 'glad'); CREATE DOMAIN small AS int2;
		CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level1', deterministic = false);
		CREATE TABLE t (id serial PRIMARY KEY, ci citext, pad char(5), num numeric, loose text COLLATE loose, bin bytea, day date,
			mood mood, small small, turkish text COLLATE "tr-x-icu", vary varchar(9), ratio float8);
		CREATE PUBLICATION shoal FOR ALL TABLES;
		DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET bytea_output = escape; ALTER DATABASE %1$I SET DateStyle = German', current_database()); END $$`)
	s.other.Reset()
	for _, c := range []struct {
		condition, argument, column, stored, unrelated string
	}{
		{"ci = $1", "Émile", "ci", "'ÉMILE'", "'Zoe'"},
		{"pad = $1", "ab ", "pad", "'ab'", "'abc'"},
		{"num = $1", "1.50", "num", "1.500", "15"},
		{"bin = $1", "ab", "bin", "'ab'", "'ac'"},
		{"day = $1", "2026-03-01", "day", "'2026-03-01'", "'2026-01-03'"},
		{"mood = $1", "glad", "mood", "'glad'", "'sad'"},
		{"small = $1", "07", "small", "7", "8"},
		{"vary IN ($1, 'z')", "x", "vary", "'x'", "'y'"},
		{"lower(turkish) = $1", "ışık", "turkish", "'IŞIK'", "'other'"},
		{"loose = $1", "emile", "loose", "'Émile'", ""},
		{"ratio = $1", "0", "ratio", "'-0'", ""},
	} {
		sql := "SELECT count(*) FROM t WHERE " + c.condition
		args := []any{modes[3], c.argument}
		s.warm(sql, args...)
		if c.unrelated != "" {
			s.elsewhere("INSERT INTO t (" + c.column + ") VALUES (" + c.unrelated + ")")
			assert.True(t, s.read(sql, args...), "%+v", s.statsOf(sql))
		}
		s.elsewhere("INSERT INTO t (" + c.column + ") VALUES (" + c.stored + ")")
		assert.Equal(t, "1", s.value(s.pool, sql, args...), sql)
	}
}

func TestTooManyKeysFallBackToTheTable(t *testing.T) {
	s := start(t, tracker, `INSERT INTO tasks SELECT i, 10, '' FROM generate_series(10000, 20000) i`)
	const sql = `SELECT count(*) FROM tasks WHERE project_id = $1`
	s.warm(sql, 10)
	s.warm(sql, 11)
	s.elsewhere(`DELETE FROM tasks WHERE id = 20000`)
	assert.False(t, s.read(sql, 10))
	assert.True(t, s.read(sql, 11))
	assert.Contains(t, s.statsOf(sql).Invalidation, "too many keys")
}

// Each task names the same project. Counted once for each, that would be too many keys.
func TestAKeyThatManyRowsShareCountsOnce(t *testing.T) {
	s := start(t, tracker, `INSERT INTO tasks SELECT i, 10 + i % 2, i % 2 FROM generate_series(10000, 16000) i; CREATE INDEX ON tasks (title); ANALYZE`)
	const sql = `SELECT count(*), min(p.title) FROM tasks t LEFT JOIN projects p ON p.id = t.project_id WHERE t.title = $1`
	s.warm(sql, "0")
	s.elsewhere(`UPDATE projects SET title = '' WHERE id = 11`)
	assert.True(t, s.read(sql, "0"), "%+v", s.statsOf(sql))
	s.elsewhere(`UPDATE projects SET title = '' WHERE id = 10`)
	assert.False(t, s.read(sql, "0"))
}

func TestABulkWriteLeavesOtherTablesAlone(t *testing.T) {
	skipIfShort(t)
	s := start(t, tracker)
	const ofTasks, ofProjects = `SELECT count(*) FROM tasks WHERE project_id = $1`, `SELECT count(*) FROM projects WHERE user_id = $1`
	s.warm(ofTasks, 10)
	s.warm(ofProjects, 1)
	s.elsewhere(`INSERT INTO tasks SELECT i, i % 50, '' FROM generate_series(10000, 200000) i; UPDATE projects SET title = '' WHERE id = 20`)
	assert.True(t, s.read(ofProjects, 1))
	assert.False(t, s.read(ofTasks, 10))
}

func TestKeysThatWouldTakeAScanAreNotUsed(t *testing.T) {
	s := start(t, `CREATE TABLE events (id int PRIMARY KEY, kind int); INSERT INTO events SELECT i, i FROM generate_series(1, 200000) i;
		ANALYZE events; CREATE PUBLICATION shoal FOR ALL TABLES`)
	const sql = `SELECT id FROM events WHERE kind = $1 AND id < 10`
	s.warm(sql, 1)
	assert.Contains(t, s.statsOf(sql).Invalidation, "index the columns")
}

func TestKeysAreFoundByAPartialIndex(t *testing.T) {
	s := start(t, `CREATE TYPE state AS ENUM ('open', 'it''s held', 'closed');
		CREATE TABLE jobs (id int PRIMARY KEY, owner int, deleted date, done bool DEFAULT false, shown bool DEFAULT true, state state DEFAULT 'open');
		INSERT INTO jobs SELECT i, i FROM generate_series(1, 150000) i; ANALYZE jobs; CREATE PUBLICATION shoal FOR ALL TABLES`)
	for _, c := range [][3]string{
		{`deleted IS NULL`, `deleted = '2026-01-01'`, `deleted = NULL`},
		{`NOT done`, `done = true`, `done = false`},
		{`shown AND done = false`, `shown = false`, `shown = true`},
		{`state IN ('open', 'it''s held')`, `state = 'closed'`, `state = 'it''s held'`},
	} {
		predicate, leave, enter := c[0], c[1], c[2]
		s.elsewhere(`DROP INDEX IF EXISTS partial; CREATE INDEX partial ON jobs (owner) WHERE ` + predicate)
		sql := `SELECT count(*) FROM jobs WHERE owner = $1 AND ` + predicate
		for _, change := range []string{leave, enter} {
			s.warm(sql, 1)
			s.elsewhere(`UPDATE jobs SET owner = owner + 1 WHERE id = 2`)
			assert.True(t, s.read(sql, 1), "%+v", s.statsOf(sql))
			s.elsewhere(`UPDATE jobs SET ` + change + ` WHERE id = 1`)
			assert.False(t, s.read(sql, 1), sql)
		}
	}
}

func TestPartitionedTables(t *testing.T) {
	s := start(t, `CREATE TABLE log (id int, at timestamptz, who int, PRIMARY KEY (id, at)) PARTITION BY RANGE (at);
		CREATE TABLE log_a PARTITION OF log FOR VALUES FROM (MINVALUE) TO ('2026-01-01');
		CREATE TABLE log_b PARTITION OF log FOR VALUES FROM ('2026-01-01') TO (MAXVALUE);
		INSERT INTO log VALUES (1, '2025-01-01', 1), (2, '2026-02-01', 1); CREATE PUBLICATION shoal FOR ALL TABLES`)
	reads := []string{`SELECT count(*) FROM log WHERE who = $1`, `SELECT count(*) FROM log_b WHERE who = $1`}
	for _, write := range []string{
		`UPDATE log SET at = '2026-03-01' WHERE id = 1`, `DELETE FROM log_b WHERE id = 2`, `ALTER TABLE log DETACH PARTITION log_b`,
		`INSERT INTO log_b VALUES (3, '2026-02-01', 1)`, `ALTER TABLE log ATTACH PARTITION log_b DEFAULT`, `TRUNCATE log_b`,
	} {
		s.warm(reads[0], 1)
		s.warm(reads[1], 1)
		s.elsewhere(write)
		s.read(reads[0], 1)
		s.read(reads[1], 1)
	}
}
