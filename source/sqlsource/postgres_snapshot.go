package sqlsource

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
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

type postgresSnapshotConn struct {
	dialect *postgresDialect
	life    context.Context // of its queries
	end     context.CancelFunc

	mu     sync.Mutex // concurrent reads take turns, a page at a time
	conn   *sql.Conn
	st     *statements
	broken error       // why it takes no more reads
	timer  *time.Timer // set while it may hold locks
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
	v := &postgresSnapshotConn{dialect: d, conn: conn, st: directStatements(conn)}
	v.life, v.end = context.WithCancel(context.WithoutCancel(ctx))
	return v, nil
}

// run lets a cancelled read finish in the background. Cancelling the query would make
// the driver close the connection, which all readers share.
func (v *postgresSnapshotConn) run(ctx context.Context, _ *table, read reader) error {
	if ctx.Done() == nil {
		return v.runGuarded(ctx, read)
	}
	done := make(chan error, 1)
	go func() { done <- v.runGuarded(ctx, read) }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (v *postgresSnapshotConn) runGuarded(ctx context.Context, read reader) error {
	err := v.dialect.guarding(func() error { return v.withLock(ctx, read) })
	if errors.Is(err, errRewritten) || sqlState(err) == undefinedTable {
		return fmt.Errorf("%w: %w", rowcache.ErrSnapshotTooOld, err)
	}
	return err
}

func (v *postgresSnapshotConn) withLock(ctx context.Context, read reader) error {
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

	err := read(v.life, v.st)
	if err != nil {
		v.unlock()
	}
	return cmp.Or(v.broken, err)
}

func (v *postgresSnapshotConn) unlock() {
	if v.broken != nil {
		return
	}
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
	v.broken = errClosed
	if v.timer != nil {
		v.timer.Stop()
	}
	if _, err := v.conn.ExecContext(v.life, "ROLLBACK"); err != nil {
		discard(v.conn)
	}
	_ = v.conn.Close() // it only goes back to the pool
	return nil
}
