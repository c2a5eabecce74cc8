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

	// lockHold is how long a view keeps the table locks that its reads take. Kept
	// until the end, they would hold up ALTER TABLE, and every query behind that.
	lockHold = 20 * time.Millisecond

	// closePatience is how long close waits before it cuts the connection.
	closePatience = time.Second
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

type postgresView struct {
	life context.Context // of its queries
	end  context.CancelFunc

	mu     sync.Mutex // concurrent reads take turns, a page at a time
	conn   *sql.Conn
	st     *statements
	broken error           // why it takes no more reads
	timer  *time.Timer     // set while it may hold locks
	intact map[*table]bool // those checked since it took their locks
}

func (d *postgresDialect) openView(ctx context.Context, db *sql.DB) (view, error) {
	var conn *sql.Conn
	err := d.reading(ctx, func() (err error) {
		if conn, err = spareConn(ctx, db); err != nil {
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
	v := &postgresView{conn: conn, st: directStatements(conn), intact: map[*table]bool{}}
	v.life, v.end = context.WithCancel(context.WithoutCancel(ctx))
	return v, nil
}

// run leaves a cancelled read to finish by itself. The driver would give up the
// connection, which is every reader's.
func (v *postgresView) run(ctx context.Context, t *table, read reader) error {
	if ctx.Done() == nil {
		return v.inTurn(ctx, t, read)
	}
	done := make(chan error, 1)
	go func() { done <- v.inTurn(ctx, t, read) }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (v *postgresView) inTurn(ctx context.Context, t *table, read reader) error {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.broken != nil {
		return v.broken
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	if v.timer == nil {
		v.timer = time.AfterFunc(lockHold, func() {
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
	// The lock keeps it so, except that a partition can still be attached.
	v.intact[t] = readErr == nil && !t.relation.Partitioned
	return readErr
}

// check comes after the read, which has then locked the table.
func (v *postgresView) check(t *table) error {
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

func (v *postgresView) unlock() {
	if v.broken != nil {
		return
	}
	clear(v.intact)
	if _, err := v.conn.ExecContext(v.life, unlockSQL); err != nil {
		v.broken = fmt.Errorf("%w: its connection was lost: %w", rowcache.ErrSnapshotTooOld, err)
	}
}

// close cannot fail, since the transaction ends with the connection if need be.
func (v *postgresView) close() error {
	defer v.end()
	defer time.AfterFunc(closePatience, v.end).Stop()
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
