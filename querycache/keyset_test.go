package querycache_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/shoal/shoal/querycache"
)

const ofUser = `SELECT count(*), max(t.title), max(p.title) FROM projects p JOIN tasks t ON t.project_id = p.id WHERE p.user_id = $1`

// alone starts a service with one connection.
func alone(t *testing.T, scripts ...string) *service {
	s := database(t, scripts...)
	return s.attach(s.config(s.url+"&pool_max_conns=1"), querycache.Options{})
}

// companions counts those that the only connection has run.
func (s *service) companions() string {
	return s.value(s.pool, `SELECT sum(generic_plans + custom_plans)::int FROM pg_prepared_statements WHERE statement LIKE 'WITH r0 %'`)
}

func TestOnlyAMissWithOtherKeysRunsTheCompanion(t *testing.T) {
	s := alone(t, tracker)
	s.warm(ofUser, 1)
	for _, c := range []struct {
		write     string
		companion bool
	}{
		{`UPDATE tasks SET title = 'z' WHERE id = 100`, false},
		{`INSERT INTO tasks VALUES (109, 10, 'zz')`, false},
		{`UPDATE tasks SET id = 108 WHERE id = 109`, false},
		{`DELETE FROM tasks WHERE id = 108`, false},
		{`UPDATE tasks SET project_id = 10 WHERE id = 200; UPDATE tasks SET project_id = 20 WHERE id = 101`, false},
		{`UPDATE tasks SET project_id = 20 WHERE id = 200`, false},
		{`UPDATE projects SET title = 'z' WHERE id = 10`, false},
		{`UPDATE projects SET user_id = 1 WHERE id = 30`, true},
		{`DELETE FROM tasks WHERE id = 300`, false},
		{`UPDATE projects SET user_id = 3 WHERE id = 30`, true},
		{`TRUNCATE tasks`, true},
	} {
		before := s.companions()
		s.elsewhere(c.write)
		assert.False(t, s.read(ofUser, 1), c.write)
		assert.True(t, s.read(ofUser, 1), c.write)
		assert.Equal(t, c.companion, s.companions() != before, c.write)
	}
}

func TestARowThatHasLeftDropsNothingMore(t *testing.T) {
	s := start(t, tracker)
	const owners = `SELECT count(*), max(p.title) FROM tasks t JOIN projects p ON p.id = t.project_id WHERE t.title = $1`
	s.elsewhere(`UPDATE tasks SET title = 'mine' WHERE id IN (400, 401, 410)`)
	for _, c := range []struct {
		sql          string
		argument     any
		leave, write string
	}{
		{ofUser, 1, `UPDATE tasks SET project_id = 20 WHERE id = 100`, `UPDATE tasks SET done = true WHERE id = 100`},
		{ofUser, 1, `UPDATE projects SET user_id = 2 WHERE id = 11`, `INSERT INTO tasks VALUES (119, 11, '')`},
		{owners, "mine", `UPDATE tasks SET project_id = 40 WHERE id = 410`, `UPDATE projects SET title = '' WHERE id = 41`},
	} {
		s.warm(c.sql, c.argument)
		s.elsewhere(c.leave)
		assert.False(t, s.read(c.sql, c.argument), c.leave)
		s.elsewhere(c.write)
		assert.True(t, s.read(c.sql, c.argument), c.write)
	}
}

// In each case, the changes do not tell that the row with the id 7 is under the key. A later miss must find it all the same.
func TestRowsThatTheChangesDoNotShowAreFound(t *testing.T) {
	for name, c := range map[string]struct{ schema, enter string }{
		"its change is forgotten": {
			`CREATE TABLE t (id int PRIMARY KEY, owner int, n int)`,
			`INSERT INTO t VALUES (7, 1); COMMIT; INSERT INTO t SELECT i, 2 FROM generate_series(10001, 13000) i; COMMIT;
			UPDATE t SET n = 1 WHERE id > 11000; COMMIT; UPDATE t SET n = 2 WHERE id > 11000; COMMIT; UPDATE t SET n = 3 WHERE id > 11000`,
		},
		"it came in a bulk write": {
			`CREATE TABLE t (id int PRIMARY KEY, owner int)`,
			`INSERT INTO t SELECT i, CASE i WHEN 7 THEN 1 ELSE 2 END FROM generate_series(2, 6000) i`,
		},
		"an heir has the same id": {
			`CREATE TABLE t (id int PRIMARY KEY, owner int); CREATE TABLE heir (PRIMARY KEY (id)) INHERITS (t)`,
			`INSERT INTO t VALUES (7, 1); INSERT INTO heir VALUES (7, 2); DELETE FROM heir`,
		},
		"its primary key has a part with no hash": {
			`CREATE TABLE t (id int, owner int, at float8 DEFAULT 0, PRIMARY KEY (id, at))`,
			`INSERT INTO t VALUES (7, 1, 1), (7, 2, 2); DELETE FROM t WHERE at = 2`,
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := start(t, c.schema, `INSERT INTO t VALUES (1, 1); CREATE PUBLICATION shoal FOR ALL TABLES`)
			const sql = `SELECT count(*) FROM t WHERE owner = $1`
			s.warm(sql, 1)
			s.elsewhere(`DO $$ BEGIN ` + c.enter + `; END $$`)
			s.warm(sql, 1)
			s.elsewhere(`DELETE FROM t WHERE id = 7`)
			assert.False(t, s.read(sql, 1))
			assert.Equal(t, "public.t by owner", s.statsOf(sql).Invalidation)
		})
	}
}
