package sqlsource

import (
	"context"
	"database/sql"
	"fmt"
	"sync"
	"time"

	"github.com/shoal/shoal/rowcache"
)

const (
	// The transaction's point is fixed by its first SELECT, not by BEGIN. Going
	// back to the savepoint keeps that point, and drops locks and a failed query.
	beginViewSQL = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SELECT 1; SAVEPOINT shoal"
	unlockSQL    = "ROLLBACK TO SAVEPOINT shoal"

	// lockHoldTime is how long a snapshot keeps the table locks that its reads take.
	// Holding them until it closes would block ALTER TABLE, and every query behind that.
	lockHoldTime = 20 * time.Millisecond

	// closeTimeout is how long close waits before it cuts the connection.
	closeTimeout = time.Second
)

// intactSQL reports whether a table and its partitions are in the files that they
// were in at the transaction's point. After TRUNCATE or a rewrite they are not,
// and would look empty. Queries of the catalog see that point; its functions see
// the present.
const intactSQL = `
WITH RECURSIVE earlier(oid, file) AS (
	SELECT c.oid, c.relfilenode FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE nspname = $1 AND relname = $2
	UNION ALL
	SELECT c.oid, c.relfilenode FROM earlier e JOIN pg_inherits ON inhparent = e.oid JOIN pg_class c ON c.oid = inhrelid AND relispartition
), present(oid) AS (
	SELECT to_regclass($3)::oid UNION SELECT relid::oid FROM pg_partition_tree(to_regclass($3))
)
SELECT array(SELECT (oid, file) FROM earlier ORDER BY oid)
	= array(SELECT (oid, coalesce(pg_relation_filenode(oid), 0)) FROM present ORDER BY oid)`

type postgresSnapshotConn struct {
	life context.Context // of its queries
	end  context.CancelFunc

	mu     sync.Mutex // concurrent reads take turns, a page at a time
	conn   *sql.Conn
	st     *statements
	broken error           // why it takes no more reads
	timer  *time.Timer     // set while it may hold locks
	intact map[*table]bool // those checked since it took their locks
}

func (d *postgresDialect) openSnapshotConn(ctx context.Context, pool *spares) (snapshotConn, error) {
	var conn *sql.Conn
	err := d.reading(ctx, func() (err error) {
		if conn, err = pool.take(ctx); err != nil {
			return err
		}
		if _, err = conn.ExecContext(ctx, beginViewSQL); err != nil {
			discard(conn)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	v := &postgresSnapshotConn{conn: conn, st: directStatements(conn), intact: map[*table]bool{}}
	v.life, v.end = context.WithCancel(context.WithoutCancel(ctx))
	return v, nil
}

// run lets a cancelled read finish in the background. Cancelling the query would make
// the driver close the connection, which all readers share.
func (v *postgresSnapshotConn) run(ctx context.Context, t *table, read reader) error {
	if ctx.Done() == nil {
		return advisePooling(v.withLock(ctx, t, read))
	}
	done := make(chan error, 1)
	go func() { done <- v.withLock(ctx, t, read) }()
	select {
	case err := <-done:
		return advisePooling(err)
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (v *postgresSnapshotConn) withLock(ctx context.Context, t *table, read reader) error {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.broken != nil {
		return v.broken
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	if v.timer == nil {
		v.timer = time.AfterFunc(lockHoldTime, func() {
			v.mu.Lock()
			defer v.mu.Unlock()
			v.timer = nil
			v.unlock()
		})
	}

	readErr := read(v.life, v.st)
	if readErr != nil {
		v.unlock()
	}
	if err := v.check(t); err != nil {
		return err
	}
	// The table stays intact while it is locked, but a partition can still be attached.
	v.intact[t] = readErr == nil && !t.relation.Partitioned
	return readErr
}

// check must follow the read, which locks the table.
func (v *postgresSnapshotConn) check(t *table) error {
	if v.broken != nil || v.intact[t] {
		return v.broken
	}
	var intact bool
	err := v.conn.QueryRowContext(v.life, intactSQL, t.relation.Schema, t.relation.Name, t.relation.SQL()).Scan(&intact)
	if err != nil {
		if v.unlock(); v.broken != nil {
			return v.broken
		}
		return err
	}
	if !intact {
		return fmt.Errorf("%w: the table has been truncated, rewritten or replaced, or its partitions have changed", rowcache.ErrSnapshotTooOld)
	}
	return nil
}

func (v *postgresSnapshotConn) unlock() {
	if v.broken != nil {
		return
	}
	clear(v.intact)
	if _, err := v.conn.ExecContext(v.life, unlockSQL); err != nil {
		v.broken = fmt.Errorf("%w: its connection was lost: %w", rowcache.ErrSnapshotTooOld, err)
	}
}

// close cannot fail, since the transaction ends with the connection if need be.
func (v *postgresSnapshotConn) close() error {
	defer v.end()
	defer time.AfterFunc(closeTimeout, v.end).Stop()
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.broken = errClosed; v.timer != nil {
		v.timer.Stop()
	}
	if _, err := v.conn.ExecContext(v.life, "ROLLBACK"); err != nil {
		discard(v.conn)
	}
	_ = v.conn.Close() // it only goes back to the pool
	return nil
}
