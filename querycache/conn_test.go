package querycache_test

import (
	"context"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgconn/ctxwatch"
	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/jackc/pgx/v5/tracelog"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/querycache"
)

// A countingConn counts what is written to the server.
type countingConn struct {
	net.Conn
	writes *atomic.Int64
}

func (c countingConn) Write(p []byte) (int, error) {
	c.writes.Add(1)
	return c.Conn.Write(p)
}

// roundTrips attaches a cache to a pool of one connection, and counts that connection's round trips.
func (s *service) roundTrips() *atomic.Int64 {
	writes := new(atomic.Int64)
	config := s.config(s.url + "&pool_max_conns=1")
	config.ConnConfig.AfterNetConnect = func(_ context.Context, _ *pgconn.Config, conn net.Conn) (net.Conn, error) {
		return countingConn{conn, writes}, nil
	}
	s.attach(config, querycache.Options{URL: s.url})
	return writes
}

func TestTheThirdReadHitsWithNoRoundTrip(t *testing.T) {
	s := database(t, tracker)
	writes := s.roundTrips()
	s.warm(`SELECT count(*) FROM tasks`)
	for _, mode := range modes {
		const sql = `SELECT id, title, due, tags, NULL FROM tasks WHERE project_id = $1 ORDER BY id`
		s.read(sql, mode, 10)
		s.read(sql, mode, 10)
		assert.True(t, s.read(sql, mode, 10), "%v: %+v", mode, s.statsOf(sql))
		s.eventually("a hit that sends nothing", func() bool {
			before := writes.Load()
			return s.read(sql, mode, 10) && writes.Load()-before == map[bool]int64{true: 1}[mode == pgx.QueryExecModeDescribeExec]
		})
	}
}

func TestConcurrentMissesShareAQuery(t *testing.T) {
	s := database(t, tracker)
	s.attach(s.config(s.url+"&pool_max_conns=8"), querycache.Options{})
	var conns []querier
	for range 8 {
		conns = append(conns, s.acquire())
		s.warmOn(conns[len(conns)-1], countTasks, 10)
	}
	s.elsewhere(`DELETE FROM tasks WHERE id = 100`)
	lock, err := s.other.Begin(s.ctx)
	require.NoError(t, err)
	_, err = lock.Exec(s.ctx, `LOCK tasks`)
	require.NoError(t, err)

	before := s.statsOf(countTasks)
	var wg sync.WaitGroup
	for _, conn := range conns {
		wg.Go(func() { assert.Equal(t, "2", s.value(conn, countTasks, 10)) })
	}
	s.eventually("a query waits", func() bool {
		return s.value(s.other, `SELECT count(*) FROM pg_locks WHERE relation = 'tasks'::regclass AND NOT granted`) != "0"
	})
	require.NoError(t, lock.Rollback(s.ctx))
	wg.Wait()
	assert.Equal(t, before.Misses+1, s.statsOf(countTasks).Misses)
	assert.Equal(t, before.Hits+7, s.statsOf(countTasks).Hits)
}

func TestCancellation(t *testing.T) {
	for _, byRequest := range []bool{false, true} {
		s := database(t, tracker)
		config := s.config(s.url)
		if byRequest {
			config.ConnConfig.BuildContextWatcherHandler = func(conn *pgconn.PgConn) ctxwatch.Handler {
				return &pgconn.CancelRequestContextWatcherHandler{Conn: conn, DeadlineDelay: time.Minute}
			}
		}
		s.attach(config, querycache.Options{})
		conn := s.acquire()
		s.warmOn(conn, countTasks, 10)
		s.elsewhere(`DELETE FROM tasks WHERE id = 100`)
		lock, err := s.other.Begin(s.ctx)
		require.NoError(t, err)
		_, err = lock.Exec(s.ctx, `LOCK tasks`)
		require.NoError(t, err)

		ctx, cancel := context.WithTimeout(s.ctx, 300*time.Millisecond)
		err = conn.QueryRow(ctx, countTasks, 10).Scan(new(int))
		cancel()
		require.NoError(t, lock.Rollback(s.ctx))
		if byRequest {
			require.ErrorContains(t, err, "57014")
			s.warmOn(conn, countTasks, 10)
		} else {
			require.ErrorIs(t, err, context.DeadlineExceeded)
			s.warm(countTasks, 10)
		}
		_, err = rowsOf(ctx, s.pool, countTasks, 10)
		assert.ErrorIs(t, err, context.DeadlineExceeded, "also for a result that is cached")
	}
}

// The second read waits in the analysis, and a later one in a miss.
func TestAnOperatorCanCancelARead(t *testing.T) {
	s := start(t, tracker)
	conn := s.acquire()
	s.value(conn, countTasks, 10)
	for range 2 {
		lock, err := s.other.Begin(s.ctx)
		require.NoError(t, err)
		_, err = lock.Exec(s.ctx, `LOCK tasks`)
		require.NoError(t, err)
		ctx, cancel := context.WithTimeout(s.ctx, 10*time.Second)
		failure := make(chan error)
		go func() { failure <- conn.QueryRow(ctx, countTasks, 10).Scan(new(int)) }()
		s.eventually("the read waits", func() bool {
			return s.value(s.other, `SELECT count(pg_cancel_backend(pid)) FROM pg_locks WHERE pid = $1 AND NOT granted`, conn.Conn().PgConn().PID()) != "0"
		})
		err = <-failure
		cancel()
		require.NoError(t, lock.Rollback(s.ctx))
		require.ErrorContains(t, err, "57014")
		s.warmOn(conn, countTasks, 10)
		s.elsewhere(`UPDATE tasks SET done = NOT done`)
	}
}

func TestErrorsAreTheServers(t *testing.T) {
	s := start(t, tracker)
	for _, mode := range modes {
		const divide, byToken = `SELECT id / (id - $1) FROM tasks WHERE project_id = 10 ORDER BY 1`, `SELECT id FROM users WHERE token = $1::text::uuid OR id = $2`
		s.warm(divide, mode, 1)
		for _, read := range [][]any{{divide, 101}, {byToken, "no uuid", 1}, {`SELECT nothing FROM users WHERE id = $1`, 1}, {countTasks, "x"}} {
			args := append([]any{mode}, read[1:]...)
			for range 4 {
				_, want := rowsOf(s.ctx, s.other, read[0].(string), args...)
				_, got := rowsOf(s.ctx, s.pool, read[0].(string), args...)
				require.Error(t, want)
				require.Equal(t, want.Error(), got.Error())
			}
		}
		s.warm(divide, mode, 2)
	}
}

func TestAKilledConnectionGivesItsError(t *testing.T) {
	s := start(t, tracker)
	conn := s.acquire()
	s.warmOn(conn, countTasks, 10)
	s.value(conn, countTasks, 11)
	s.value(s.other, `SELECT pg_terminate_backend($1, 10000)`, conn.Conn().PgConn().PID())
	_, err := rowsOf(s.ctx, conn, countTasks, 11)
	require.Error(t, err)
	assert.True(t, conn.Conn().IsClosed())
	s.warm(countTasks, 11)
}

func TestNoticesAndNotificationsArrive(t *testing.T) {
	s := database(t, tracker)
	config := s.config(s.url)
	notices := new(atomic.Int64)
	config.ConnConfig.OnNotice = func(*pgconn.PgConn, *pgconn.Notice) { notices.Add(1) }
	s.attach(config, querycache.Options{URL: s.url})
	conn := s.acquire()
	s.on(conn, `LISTEN news`)
	s.elsewhere(`NOTIFY news, 'first'`)
	s.warmOn(conn, countTasks, 10)
	assert.Zero(t, notices.Load(), "the cache's own statements give none")
	for range 5 {
		s.value(conn, `SELECT plainto_tsquery('english', name) FROM (VALUES ('the'), ('the')) v (name) LIMIT 1`)
	}
	assert.EqualValues(t, 5, notices.Load())

	wait := func(d time.Duration) (*pgconn.Notification, error) {
		ctx, cancel := context.WithTimeout(s.ctx, d)
		defer cancel()
		return conn.Conn().WaitForNotification(ctx)
	}
	n, err := wait(time.Minute)
	require.NoError(t, err)
	assert.Equal(t, "first", n.Payload)
	_, err = wait(time.Millisecond)
	require.ErrorIs(t, err, context.DeadlineExceeded)
	s.warmOn(conn, countTasks, 10)
}

func TestLargeResultsStreamThrough(t *testing.T) {
	skipIfShort(t)
	s := start(t, tracker)
	for _, sql := range []string{`SELECT repeat(title, 100000) FROM tasks WHERE project_id = $1`, `SELECT i, repeat('x', 100) FROM generate_series($1::int, 12000) i`} {
		for range 4 {
			assert.False(t, s.read(sql, 10))
		}
		assert.Contains(t, s.statsOf(sql).Reason, "too large")
	}
	s.warm(`SELECT repeat(title, 10000) FROM tasks WHERE project_id = $1`, 10)
	for range 4 {
		assert.False(t, s.read(`SELECT length($1)`, strings.Repeat("x", 100_000)))
	}
}

func TestTheUsersHooksAreCalled(t *testing.T) {
	s := database(t, tracker)
	var traced, built, connected atomic.Int64
	config := s.config(s.url + "&user=nobody")
	config.BeforeConnect = func(_ context.Context, c *pgx.ConnConfig) error {
		c.User = "postgres"
		if c.RuntimeParams["application_name"] != "" {
			return nil // the feed's
		}
		c.BuildFrontend = func(r io.Reader, w io.Writer) *pgproto3.Frontend {
			built.Add(1)
			return pgproto3.NewFrontend(r, w)
		}
		c.AfterConnect = func(context.Context, *pgconn.PgConn) error {
			connected.Add(1)
			return nil
		}
		c.Tracer = &tracelog.TraceLog{LogLevel: tracelog.LogLevelInfo, Logger: tracelog.LoggerFunc(func(_ context.Context, _ tracelog.LogLevel, what string, data map[string]any) {
			if what == "Query" && data["sql"] == countTasks {
				traced.Add(1)
			}
		})}
		return nil
	}
	s.attach(config, querycache.Options{})
	s.warm(countTasks, 10)
	before := traced.Load()
	assert.True(t, s.read(countTasks, 10))
	assert.Equal(t, before+1, traced.Load())
	assert.Positive(t, built.Load())
	assert.Positive(t, connected.Load())

	_, err := querycache.Attach(s.ctx, config, querycache.Options{Publication: "shoal"})
	assert.ErrorContains(t, err, "has a query cache already")
}

// A hit does not send the client's Parse, though the client may go on to use the statement.
func TestTheUnnamedStatementIsTheClients(t *testing.T) {
	s := start(t, tracker)
	conn := s.acquire()
	s.warmOn(conn, countTasks, pgx.QueryExecModeExec, 10)
	s.value(conn, `SELECT $1::int + 40`, pgx.QueryExecModeExec, 2)
	s.warmOn(conn, countTasks, pgx.QueryExecModeExec, 10)
	result := conn.Conn().PgConn().ExecPrepared(s.ctx, "", [][]byte{[]byte("11")}, nil, nil).Read()
	require.NoError(t, result.Err)
	assert.Equal(t, "3", string(result.Rows[0][0]))
}

func TestANameThatIsPreparedAgainIsNotMistaken(t *testing.T) {
	s := start(t, tracker)
	conn := s.acquire()
	_, err := conn.Conn().Prepare(s.ctx, "count", countTasks)
	require.NoError(t, err)
	s.warmOn(conn, "count", 10)
	s.on(conn, `DEALLOCATE count; PREPARE count (bigint) AS SELECT $1 AS count`)
	assert.Equal(t, "10", s.value(conn, "count", 10))
}

func behindPgBouncer(t *testing.T) (s *service, pooler string) {
	pooler = postgres.Cluster(t).Pooler(t).Database(t) + "&default_query_exec_mode=cache_describe"
	config := (&service{T: t}).config(pooler)
	s = &service{T: t, ctx: t.Context(), url: postgres.Cluster(t).URL(config.ConnConfig.Database)}
	s.other = s.newPool(s.config(s.url))
	s.elsewhere(tracker)
	return s.attach(config, querycache.Options{URL: s.url}), pooler
}

func TestAnotherClientOfThePoolerLeavesNoResultOfItsSettings(t *testing.T) {
	s, pooler := behindPgBouncer(t)
	stranger := s.newPool(s.config(pooler))
	onEach := func(sql string) {
		for range 20 { // the pooler takes its few connections in turn
			_, err := stranger.Exec(s.ctx, sql)
			require.NoError(t, err)
		}
	}
	const sql = `SELECT (id / 3::float8)::text FROM users WHERE id = $1`
	s.warm(sql, 1)
	s.read(sql, 2)
	onEach(`SET extra_float_digits = -10`)
	assert.Equal(t, "0.66667", s.value(s.pool, sql, 2))
	onEach(`RESET extra_float_digits`)
	s.warm(sql, 2)
}

func TestBehindPgBouncer(t *testing.T) {
	s, _ := behindPgBouncer(t)
	var wg sync.WaitGroup
	for user := range 4 {
		wg.Go(func() {
			project := 10 * (user + 1)
			for i := range 20 {
				_, err := s.pool.Exec(s.ctx, `INSERT INTO tasks VALUES ($1, $2, '')`, 1000*project+i, project)
				assert.NoError(t, err)
				for range 3 {
					var n int
					assert.NoError(t, s.pool.QueryRow(s.ctx, countTasks, project).Scan(&n))
					assert.Equal(t, 4+i, n)
				}
			}
		})
	}
	wg.Wait()
	s.warm(countTasks, 10)
}
