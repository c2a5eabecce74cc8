package querycache_test

import (
	"context"
	"fmt"
	"os"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/querycache"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/pgtest"
)

// A commit of autovacuum's during a connection's first miss would end that result early, and the tests count hits.
var postgres = pgtest.Shared{Options: pgtest.Options{Settings: map[string]string{"autovacuum": "off"}}}

func TestMain(m *testing.M) { os.Exit(postgres.Run(m)) }

const tracker = trackerTables + `; CREATE PUBLICATION shoal FOR ALL TABLES`

// trackerTables is a schema with three levels. User u has the projects 10u and 10u+1, and project p the tasks 10p to 10p+2.
const trackerTables = `
	CREATE TABLE users (id bigint PRIMARY KEY, name text NOT NULL, token uuid UNIQUE DEFAULT gen_random_uuid());
	CREATE TABLE projects (id bigint PRIMARY KEY, user_id bigint NOT NULL, title text NOT NULL);
	CREATE TABLE tasks (id bigint PRIMARY KEY, project_id bigint NOT NULL, title text NOT NULL, done bool NOT NULL DEFAULT false,
		due timestamptz DEFAULT '2026-03-01 12:00Z', tags text[] NOT NULL DEFAULT '{}');
	CREATE INDEX ON projects (user_id);
	CREATE INDEX ON tasks (project_id);
	INSERT INTO users (id, name) SELECT u, 'User' || u FROM generate_series(1, 5) u;
	INSERT INTO projects SELECT 10 * u.id + i, u.id, 'project ' || i FROM users u, generate_series(0, 1) i;
	INSERT INTO tasks (id, project_id, title) SELECT 10 * p.id + i, p.id, 'task ' || i FROM projects p, generate_series(0, 2) i`

// A service is a pool with a cache, and another program on the same database.
type service struct {
	*testing.T
	ctx     context.Context
	url     string
	queries *querycache.Cache
	pool    *pgxpool.Pool
	other   *pgxpool.Pool
}

// database makes a service with no pool yet.
func database(t *testing.T, scripts ...string) *service {
	s := &service{T: t, ctx: t.Context(), url: postgres.Cluster(t).Database(t)}
	s.other = s.newPool(s.config(s.url))
	s.elsewhere(scripts...)
	return s
}

func start(t *testing.T, scripts ...string) *service {
	s := database(t, scripts...)
	return s.attach(s.config(s.url), querycache.Options{})
}

func (s *service) config(url string) *pgxpool.Config {
	config, err := pgxpool.ParseConfig(url)
	require.NoError(s, err)
	return config
}

func (s *service) newPool(config *pgxpool.Config) *pgxpool.Pool {
	pool, err := pgxpool.NewWithConfig(s.ctx, config)
	require.NoError(s, err)
	s.Cleanup(pool.Close)
	return pool
}

// attach gives the feed a long MaxLag by default, so that a test sees only what it has waited for.
func (s *service) attach(config *pgxpool.Config, o querycache.Options) *service {
	o.Publication = "shoal"
	if o.MaxLag == 0 {
		o.MaxLag = time.Minute
	}
	var err error
	s.queries, err = querycache.Attach(s.ctx, config, o)
	require.NoError(s, err)
	s.Cleanup(func() { require.NoError(s, s.queries.Close()) })
	s.pool = s.newPool(config)
	s.eventually("the feed starts", func() bool { return s.queries.Stats().Suspension == "" })
	return s
}

func skipIfShort(t *testing.T) {
	if testing.Short() {
		t.Skip("it takes some seconds")
	}
}

func (s *service) eventually(what string, done func() bool) {
	s.Helper()
	for deadline := time.Now().Add(30 * time.Second); !done(); time.Sleep(2 * time.Millisecond) {
		require.True(s, time.Now().Before(deadline), "%s: %+v", what, s.queries.Stats())
	}
}

// elsewhere runs scripts as the other program, and then has the cache catch up.
func (s *service) elsewhere(scripts ...string) {
	s.Helper()
	for _, script := range scripts {
		_, err := s.other.Exec(s.ctx, script)
		require.NoError(s, err, script)
	}
	if s.queries != nil {
		require.NoError(s, s.queries.Sync(s.ctx))
	}
}

func (s *service) exec(sql string, args ...any) {
	s.Helper()
	_, err := s.pool.Exec(s.ctx, sql, args...)
	require.NoError(s, err)
}

var roles atomic.Int64

// newRole returns a name that no other test uses, since roles belong to the whole server.
func (s *service) newRole(attributes string) string {
	name := fmt.Sprint("role", roles.Add(1))
	s.elsewhere("CREATE ROLE " + name + " " + attributes)
	return name
}

type querier interface {
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
}

// rowsOf returns the columns, the bytes of each row, and the command's tag.
func rowsOf(ctx context.Context, q querier, sql string, args ...any) (lines []string, _ error) {
	rows, err := q.Query(ctx, sql, args...)
	if err != nil {
		return nil, err
	}
	columns := ""
	for _, f := range rows.FieldDescriptions() {
		columns += fmt.Sprintf("%s:%d ", f.Name, f.DataTypeOID)
	}
	for rows.Next() {
		line := ""
		for _, value := range rows.RawValues() {
			line += fmt.Sprintf("%q%t ", value, value == nil)
		}
		lines = append(lines, line)
	}
	return slices.Concat([]string{columns}, lines, []string{rows.CommandTag().String()}), rows.Err()
}

func (s *service) totals() (total rowcache.StatementStats) {
	for _, statement := range s.queries.Stats().Statements {
		total.Hits += statement.Hits
		total.Misses += statement.Misses
		total.Passes += statement.Passes
	}
	return total
}

// readOn returns a result, and whether the cache has answered.
func (s *service) readOn(q querier, sql string, args ...any) (lines []string, hit bool) {
	s.Helper()
	before := s.totals().Hits
	lines, err := rowsOf(s.ctx, q, sql, args...)
	require.NoError(s, err, sql)
	return lines, s.totals().Hits > before
}

// read compares the pool's answer with the database's, and reports whether it came from the cache.
func (s *service) read(sql string, args ...any) (hit bool) {
	s.Helper()
	got, hit := s.readOn(s.pool, sql, args...)
	want, err := rowsOf(s.ctx, s.other, sql, args...)
	require.NoError(s, err)
	require.Equal(s, want, got, sql)
	return hit
}

// warm reads until the cache answers.
func (s *service) warm(sql string, args ...any) {
	s.Helper()
	s.eventually("a hit on "+sql, func() bool { return s.read(sql, args...) })
}

// warmOn is warm for a connection whose session differs from the other program's.
func (s *service) warmOn(q querier, sql string, args ...any) (lines []string) {
	s.Helper()
	s.eventually("a hit on "+sql, func() (hit bool) {
		lines, hit = s.readOn(q, sql, args...)
		return hit
	})
	return lines
}

func (s *service) acquire() *pgxpool.Conn {
	conn, err := s.pool.Acquire(s.ctx)
	require.NoError(s, err)
	s.Cleanup(conn.Release)
	return conn
}

func (s *service) on(conn *pgxpool.Conn, sql string, args ...any) {
	s.Helper()
	_, err := conn.Exec(s.ctx, sql, args...)
	require.NoError(s, err)
}

func (s *service) statsOf(sql string) rowcache.StatementStats {
	s.Helper()
	all := s.queries.Stats().Statements
	i := slices.IndexFunc(all, func(statement rowcache.StatementStats) bool { return statement.Text == querycache.Redact(sql) })
	require.GreaterOrEqual(s, i, 0, "%s is not among %+v", sql, all)
	return all[i]
}

// value returns the only value of a result, as text.
func (s *service) value(q querier, sql string, args ...any) string {
	s.Helper()
	rows, err := q.Query(s.ctx, sql, args...)
	require.NoError(s, err)
	value, err := pgx.CollectExactlyOneRow(rows, pgx.RowTo[any])
	require.NoError(s, err)
	return fmt.Sprint(value)
}

var modes = []pgx.QueryExecMode{pgx.QueryExecModeCacheStatement, pgx.QueryExecModeCacheDescribe, pgx.QueryExecModeDescribeExec, pgx.QueryExecModeExec}
