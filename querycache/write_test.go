package querycache_test

import (
	"context"
	"net"
	"runtime"
	"strconv"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/querycache"
)

const countTasks = `SELECT count(*) FROM tasks WHERE project_id = $1`

func TestAWriteThroughThePoolShowsAtOnce(t *testing.T) {
	for _, mode := range append(modes, pgx.QueryExecModeSimpleProtocol) {
		t.Run(mode.String(), func(t *testing.T) {
			s := database(t, tracker, `CREATE FUNCTION add(id bigint) RETURNS void LANGUAGE sql AS $$ INSERT INTO tasks VALUES (id, 10, '') $$;
				CREATE PROCEDURE add_and_fail(id bigint) LANGUAGE plpgsql AS $$ BEGIN PERFORM add(id); COMMIT; RAISE 'failed'; END $$`)
			config := s.config(s.url + "&synchronous_commit=off")
			config.ConnConfig.DefaultQueryExecMode = mode
			s.attach(config, querycache.Options{})
			db := stdlib.OpenDBFromPool(s.pool)
			const insert = `INSERT INTO tasks VALUES ($1, 10, '')`
			var check func()
			writes := map[string]func(id int64){
				"statement":    func(id int64) { s.exec(insert, id) },
				"no arguments": func(id int64) { s.exec(`SELECT add(` + strconv.FormatInt(id, 10) + `)`) },
				"function":     func(id int64) { s.value(s.pool, `SELECT add($1)::text`, id) },
				"CTE":          func(id int64) { s.value(s.pool, `WITH new AS (`+insert+` RETURNING id) SELECT * FROM new`, id) },
				"procedure": func(id int64) {
					_, err := s.pool.Exec(s.ctx, `CALL add_and_fail($1)`, id)
					require.ErrorContains(t, err, "failed")
				},
				"transaction": func(id int64) {
					require.NoError(t, pgx.BeginFunc(s.ctx, s.pool, func(tx pgx.Tx) error {
						_, err := tx.Exec(s.ctx, insert, id)
						s.value(tx, countTasks, 10)
						return err
					}))
				},
				"chained transaction": func(id int64) {
					conn, err := s.pool.Acquire(s.ctx)
					require.NoError(t, err)
					defer conn.Release()
					s.on(conn, `BEGIN`)
					s.on(conn, insert, id)
					s.on(conn, `COMMIT AND CHAIN`)
					check()
					s.on(conn, `ROLLBACK`)
				},
				"batch": func(id int64) {
					var b pgx.Batch
					b.Queue(insert, id)
					b.Queue(countTasks, 10)
					require.NoError(t, s.pool.SendBatch(s.ctx, &b).Close())
				},
				"COPY": func(id int64) {
					_, err := s.pool.CopyFrom(s.ctx, pgx.Identifier{"tasks"}, []string{"id", "project_id", "title"}, pgx.CopyFromRows([][]any{{id, 10, ""}}))
					require.NoError(t, err)
				},
				"database/sql": func(id int64) {
					_, err := db.ExecContext(s.ctx, insert, id)
					require.NoError(t, err)
				},
			}
			id := int64(1000)
			for name, write := range writes {
				for range 10 {
					s.warm(countTasks, modes[0], 10)
					id++
					check = func() {
						require.Equal(t, strconv.FormatInt(id-997, 10), s.value(s.pool, countTasks, modes[0], 10), name)
					}
					write(id)
					check()
				}
			}
		})
	}
}

func TestRacingWritersEachReadTheirOwnWrites(t *testing.T) {
	s := start(t, tracker)
	const sql = `SELECT title FROM tasks WHERE id = $1`
	var wg sync.WaitGroup
	for writer := range 4 {
		id := 100 * (writer + 1)
		wg.Go(func() {
			for i := range 100 {
				_, err := s.pool.Exec(s.ctx, `UPDATE tasks SET title = $2 WHERE id = $1`, id, strconv.Itoa(i))
				assert.NoError(t, err)
				for other := range 4 {
					var title string
					assert.NoError(t, s.pool.QueryRow(s.ctx, sql, 100*(other+1)).Scan(&title))
					assert.True(t, other != writer || title == strconv.Itoa(i), "wrote %d, read %s", i, title)
				}
			}
		})
	}
	wg.Wait()
	assert.Positive(t, s.statsOf(sql).Hits)
}

func TestAReadInATransactionOrABypassGoesToTheDatabase(t *testing.T) {
	s := start(t, tracker)
	s.warm(countTasks, 10)
	tx, err := s.pool.Begin(s.ctx)
	require.NoError(t, err)
	_, err = tx.Exec(s.ctx, `DELETE FROM tasks WHERE project_id = $1`, 10)
	require.NoError(t, err)
	assert.Equal(t, "0", s.value(tx, countTasks, 10))
	assert.Contains(t, s.statsOf(countTasks).Reason, "transaction")
	assert.True(t, s.read(countTasks, 10))
	require.NoError(t, tx.Rollback(s.ctx))

	s.warm(countTasks, 10)
	s.ctx = querycache.Bypass(s.ctx)
	assert.False(t, s.read(countTasks, 10))
}

// The probe after each statement must leave no trace.
func TestTransactionsBehaveAsWithoutTheCache(t *testing.T) {
	s := start(t, tracker, `ALTER TABLE users ADD UNIQUE (name) DEFERRABLE INITIALLY DEFERRED`)
	conn := s.acquire()
	for range 3 {
		_, err := conn.Exec(s.ctx, `INSERT INTO users VALUES ($1, 'x')`, 1)
		require.ErrorContains(t, err, "users_pkey")
		_, err = conn.Exec(s.ctx, `INSERT INTO users VALUES ($1, 'User1')`, 9)
		require.ErrorContains(t, err, "users_name_key")
		tag, err := conn.Exec(s.ctx, `UPDATE tasks SET done = true WHERE project_id = $1`, 10)
		require.NoError(t, err)
		assert.Equal(t, "UPDATE 3", tag.String())

		for _, sql := range []string{`BEGIN`, `SET TRANSACTION ISOLATION LEVEL SERIALIZABLE`, `SELECT 1`, `COMMIT`, `VACUUM tasks`, `SELECT 1`} {
			_, err := rowsOf(s.ctx, conn, sql)
			require.NoError(t, err, sql)
		}
		require.NoError(t, conn.Conn().DeallocateAll(s.ctx))
		s.warmOn(conn, countTasks, 10)
	}
}

// Nothing has the cache check the catalog between the other program's migration and the read.
func TestAWriteShowsThroughAViewThatAnotherProgramHasJustChanged(t *testing.T) {
	s := start(t, tracker, `CREATE VIEW titles AS SELECT title FROM tasks`)
	const sql = `SELECT count(*) FROM titles WHERE title = $1`
	for i, table := range []string{"projects", "tasks", "projects", "tasks"} {
		title := strconv.Itoa(i)
		s.warm(sql, title)
		_, err := s.other.Exec(s.ctx, `CREATE OR REPLACE VIEW titles AS SELECT title FROM `+table)
		require.NoError(t, err)
		s.exec(`UPDATE `+table+` SET title = $1 WHERE id IN (10, 100)`, title)
		require.Equal(t, "1", s.value(s.pool, sql, title))
	}
}

// A gatedConn holds up what the server sends while its gate is locked.
type gatedConn struct {
	net.Conn
	gate *sync.Mutex
}

func (c gatedConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.gate.Lock()
	defer c.gate.Unlock()
	return n, err
}

func TestWritesStopWaitingForASlowFeed(t *testing.T) {
	s := database(t, tracker)
	config := s.config(s.url)
	gate := new(sync.Mutex)
	config.ConnConfig.AfterNetConnect = func(_ context.Context, c *pgconn.Config, conn net.Conn) (net.Conn, error) {
		if c.RuntimeParams["replication"] == "database" {
			conn = gatedConn{conn, gate}
		}
		return conn, nil
	}
	s.attach(config, querycache.Options{})
	s.warm(countTasks, 10)
	func() {
		gate.Lock()
		defer gate.Unlock()
		goroutines := runtime.NumGoroutine()
		for i := range 50 {
			s.exec(`INSERT INTO tasks VALUES ($1, 10, '')`, 1000+i)
			require.False(t, s.read(countTasks, 10))
		}
		assert.Less(t, runtime.NumGoroutine(), goroutines+25)
		assert.False(t, s.queries.WritesWait())
	}()
	s.eventually("writes wait again", func() bool {
		s.exec(`UPDATE tasks SET done = true WHERE id = $1`, 100)
		return s.queries.WritesWait()
	})
	s.warm(countTasks, 10)
}
