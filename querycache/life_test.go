package querycache_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/querycache"
	"github.com/shoal/shoal/rowcache"
)

const killStream = `SELECT pg_terminate_backend(active_pid, 10000) FROM pg_replication_slots WHERE database = current_database()`

func TestChangesWhileTheFeedIsDownShow(t *testing.T) {
	s := start(t, tracker)
	for i := range 3 {
		s.warm(countTasks, 10)
		s.elsewhere(killStream, fmt.Sprintf(`DELETE FROM tasks WHERE id = %d`, 100+i))
		assert.False(t, s.read(countTasks, 10))
	}
}

func TestAChangeShowsWithinMaxLagWithNoSync(t *testing.T) {
	s := database(t, tracker, `CREATE VIEW one AS SELECT 1`)
	s.attach(s.config(s.url), querycache.Options{MaxLag: 500 * time.Millisecond})
	s.warm(countTasks, 10)
	s.warm(`TABLE one`)
	_, err := s.other.Exec(s.ctx, `DELETE FROM tasks WHERE id = 100; CREATE OR REPLACE VIEW one AS SELECT 2`)
	require.NoError(t, err)
	time.Sleep(500 * time.Millisecond)
	s.read(countTasks, 10)
	s.read(`TABLE one`)
}

func TestThePoolOutlivesTheCache(t *testing.T) {
	shared, err := rowcache.New(rowcache.Options{})
	require.NoError(t, err)
	defer func() { require.NoError(t, shared.Close()) }()
	s := database(t, tracker)
	s.attach(s.config(s.url), querycache.Options{Cache: shared})
	s.warm(countTasks, 10)
	assert.EqualValues(t, 1, shared.Stats().Tables["queries"].Rows)

	require.NoError(t, s.queries.Close())
	assert.Empty(t, shared.Stats().Tables)
	assert.NotEmpty(t, s.queries.Stats().Suspension)
	s.exec(`DELETE FROM tasks WHERE id = $1`, 100)
	assert.False(t, s.read(countTasks, 10))
	require.NoError(t, s.queries.Sync(s.ctx))
}

func TestAttachSaysWhatIsWrong(t *testing.T) {
	s := database(t)
	for want, o := range map[string]querycache.Options{
		"CREATE PUBLICATION":    {Publication: "missing"},
		"Publication is empty":  {},
		"both Cache and Memory": {Publication: "shoal", Memory: 1, Cache: new(rowcache.Cache)},
		"MaxLag":                {Publication: "shoal", MaxLag: time.Millisecond},
	} {
		config := s.config(s.url)
		_, err := querycache.Attach(s.ctx, config, o)
		assert.ErrorContains(t, err, want)
		assert.Nil(t, config.BeforeConnect)
	}
}

func TestResultsKeepToTheBudget(t *testing.T) {
	skipIfShort(t)
	s := database(t, tracker)
	s.attach(s.config(s.url), querycache.Options{Memory: 1 << 20})
	for i := range 200 {
		s.warm(`SELECT repeat('x', 20000), $1::int`, i)
	}
	stats := s.queries.Cache().Stats()
	assert.LessOrEqual(t, stats.Bytes, stats.Memory)
	assert.Positive(t, stats.Evictions)
}

func TestEndlessTextsTakeBoundedMemory(t *testing.T) {
	skipIfShort(t)
	s := start(t, tracker)
	padding := strings.Repeat(" ", 50_000)
	for i := range 450 {
		for range 2 {
			s.value(s.pool, fmt.Sprint(`SELECT`, padding, i), pgx.QueryExecModeExec)
		}
	}
	statements, plans := s.queries.Kept()
	assert.Less(t, statements, 45)
	assert.Less(t, plans, 340)
	s.warm(countTasks, 10)
}

func TestAStatementThatIsSeldomReusedPauses(t *testing.T) {
	s := start(t, tracker)
	s.warm(countTasks, 10)
	s.eventually("the statement pauses", func() bool {
		for range 20 {
			s.exec(`UPDATE tasks SET done = NOT done WHERE id = $1`, 100)
			s.read(countTasks, 10)
		}
		return strings.Contains(s.statsOf(countTasks).Reason, "seldom reused")
	})
	assert.False(t, s.read(countTasks, 10))
	assert.False(t, s.read(countTasks, 10))
	s.queries.EndPauses()
	s.warm(countTasks, 10)
}

// Half of these reads could hit. But each miss lists thousands of rows, for a statement that reads ten:
// with no primary key, the changes do not tell which rows are still there.
func TestAStatementPausesIfItsKeysCostMoreThanItsHitsSave(t *testing.T) {
	s := start(t, `CREATE TABLE events (id int NOT NULL UNIQUE, owner int, seen int); CREATE INDEX ON events (owner, id);
		ALTER TABLE events REPLICA IDENTITY USING INDEX events_id_key;
		INSERT INTO events SELECT i, i % 2 FROM generate_series(1, 6000) i; ANALYZE events; CREATE PUBLICATION shoal FOR ALL TABLES`)
	const sql = `SELECT * FROM events WHERE owner = $1 ORDER BY id DESC LIMIT 10`
	s.warm(sql, 1)
	for i := range 30 {
		s.elsewhere(fmt.Sprint(`UPDATE events SET seen = `, i, ` WHERE id = 1`))
		s.read(sql, 1)
		s.read(sql, 1)
	}
	assert.Contains(t, s.statsOf(sql).Reason, "seldom reused")
}

func TestStatsShowNoConstant(t *testing.T) {
	s := start(t, tracker)
	for _, secret := range []string{"'secret1'", "$$secret2$$"} {
		s.warm(`/* secret3 */ SELECT id FROM users WHERE name = `+secret+` AND id <> 424242 AND name <> $1`, "secret4")
	}
	s.exec(`SELECT 'secret5'`)
	stats := s.queries.Stats()
	assert.NotRegexp(t, "secret|424242", fmt.Sprintf("%+v", stats.Statements))
	first := stats.Statements[0]
	assert.Equal(t, `SELECT id FROM users WHERE name = ? AND id <> ? AND name <> $1`, first.Text)
	assert.EqualValues(t, 2, first.Hits)
	assert.Positive(t, first.Saved)
	assert.Equal(t, "public.users by name", first.Invalidation)
	assert.NotContains(t, postgres.Cluster(t).Log(), "secret1", "a role that may keeps the trees out of the server's log")
}
