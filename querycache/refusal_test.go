package querycache_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestWhatTheLogDoesNotShowPassesThrough(t *testing.T) {
	s := start(t, tracker, `DROP PUBLICATION shoal; CREATE PUBLICATION shoal FOR TABLE users, tasks;
		CREATE VIEW overdue AS SELECT * FROM tasks WHERE due < now();
		CREATE FUNCTION liar() RETURNS bigint IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN (SELECT count(*) FROM tasks); END';
		CREATE FUNCTION near(bigint, bigint) RETURNS bool LANGUAGE sql IMMUTABLE AS 'SELECT $1 = $2';
		CREATE OPERATOR ~~~ (leftarg = bigint, rightarg = bigint, function = near);
		CREATE AGGREGATE total(bigint) (sfunc = int8pl, stype = bigint);
		CREATE DOMAIN past AS timestamptz CHECK (VALUE < now());
		CREATE SEQUENCE counter; CREATE MATERIALIZED VIEW summary AS SELECT 1; CREATE UNLOGGED TABLE scratch (id int PRIMARY KEY)`)
	for sql, reason := range map[string]string{
		`SELECT now()`:                                          "calls now",
		`SELECT count(*) FROM overdue`:                          "calls now",
		`SELECT current_date`:                                   "reads the clock",
		`SELECT id FROM users LIMIT random() * 3`:               "random, which is volatile",
		`VALUES (1), (random())`:                                "random, which is volatile",
		`SELECT age(due) FROM tasks`:                            "calls age",
		`SELECT id FROM tasks WHERE due < 'today'`:              "'now' or 'today'",
		`SELECT E'\x6eow'::timestamptz`:                         "'now' or 'today'",
		"SELECT 'n'\n'ow'::timestamptz":                         "'now' or 'today'",
		`SELECT '["no"w,)'::tstzrange`:                          "'now' or 'today'",
		`SELECT title::date FROM tasks WHERE false`:             "casts text to a time",
		`SELECT '12:00'::timetz`:                                "type timetz",
		`SELECT 'users'::regclass`:                              "type regclass",
		`SELECT current_setting('application_name')`:            "calls current_setting",
		`SELECT liar()`:                                         "liar, which is not built in",
		`SELECT id FROM users WHERE id ~~~ 1`:                   "near, which is not built in",
		`SELECT total(id) FROM users`:                           "total, which is not built in",
		`SELECT due::past FROM tasks`:                           "domain",
		`SELECT nextval('counter')`:                             "nextval",
		`SELECT last_value FROM counter`:                        "sequence",
		`SELECT * FROM summary`:                                 "materialized view",
		`SELECT * FROM scratch`:                                 "unlogged",
		`SELECT count(*) FROM pg_tables`:                        "catalog",
		`SELECT * FROM projects`:                                "ALTER PUBLICATION",
		`SELECT xmin FROM users`:                                "system column",
		`SELECT id FROM users TABLESAMPLE BERNOULLI (50)`:       "TABLESAMPLECLAUSE",
		`SELECT id FROM users FOR UPDATE`:                       "locks rows",
		`SELECT pg_try_advisory_xact_lock(1)`:                   "volatile",
		`WITH gone AS (DELETE FROM users WHERE false) SELECT 1`: "writes",
		`SELECT plainto_tsquery(left(name, 0)) FROM users`:      "notice",
	} {
		s.eventually(sql+" is refused for "+reason, func() bool {
			for range 3 {
				_, hit := s.readOn(s.pool, sql)
				require.False(t, hit, sql)
			}
			return assert.Contains(new(assert.CollectT), s.statsOf(sql).Reason, reason)
		})
	}

	s.elsewhere(`ALTER PUBLICATION shoal ADD TABLE projects`)
	s.warm(`SELECT * FROM projects`)
}

func TestAnArgumentThatNamesTheClockPassesThrough(t *testing.T) {
	s := start(t, tracker)
	const sql = `SELECT $1::timestamptz`
	for _, mode := range modes {
		s.warm(sql, mode, time.Unix(1e9, 0))
		seen := map[string]bool{}
		for range 4 {
			seen[s.value(s.pool, sql, mode, " Now")] = true
		}
		assert.Len(t, seen, 4)
	}
}
