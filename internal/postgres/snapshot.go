package postgres

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/shoal/shoal/internal/sqltable"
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

type snapshotConn struct {
	dialect *dialect
	life    context.Context // of its queries
	end     context.CancelFunc

	mu     sync.Mutex // concurrent reads take turns, a page at a time
	conn   *sql.Conn
	st     *sqltable.Statements
	broken error       // why it takes no more reads
	timer  *time.Timer // set while it may hold locks
}

func (d *dialect) OpenSnapshotConn(ctx context.Context, pool *sqltable.Spares) (sqltable.SnapshotConn, error) {
	var conn *sql.Conn
	err := d.Reading(ctx, func() (err error) {
		if conn, err = pool.Take(ctx); err != nil {
			return err
		}
		if _, err = conn.ExecContext(ctx, beginViewSQL); err != nil {
			sqltable.Discard(conn)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	v := &snapshotConn{dialect: d, conn: conn, st: sqltable.DirectStatements(conn)}
	v.life, v.end = context.WithCancel(context.WithoutCancel(ctx))
	return v, nil
}

// Run lets a cancelled read finish in the background. Cancelling the query would make
// the driver close the connection, which all readers share.
func (v *snapshotConn) Run(ctx context.Context, t *sqltable.Table, read sqltable.Reader) error {
	if t == nil { // the snapshot would see an old definition, and query the new one
		return v.dialect.Reading(ctx, func() error { return read(ctx, sqltable.DirectStatements(v.dialect.db)) })
	}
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

func (v *snapshotConn) runGuarded(ctx context.Context, read sqltable.Reader) error {
	err := v.dialect.guarding(func() error { return v.withLock(ctx, read) })
	if errors.Is(err, errRewritten) || sqlState(err) == undefinedTable {
		return fmt.Errorf("%w: %w", rowcache.ErrSnapshotTooOld, err)
	}
	return err
}

func (v *snapshotConn) withLock(ctx context.Context, read sqltable.Reader) error {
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

func (v *snapshotConn) unlock() {
	if v.broken != nil {
		return
	}
	if _, err := v.conn.ExecContext(v.life, unlockSQL); err != nil {
		v.broken = fmt.Errorf("%w: its connection was lost: %w", rowcache.ErrSnapshotTooOld, err)
	}
}

// Close cannot fail, since the transaction ends with the connection if need be.
func (v *snapshotConn) Close() error {
	defer v.end()
	defer time.AfterFunc(closeTimeout, v.end).Stop()
	v.mu.Lock()
	defer v.mu.Unlock()
	v.broken = sqltable.ErrClosed
	if v.timer != nil {
		v.timer.Stop()
	}
	if _, err := v.conn.ExecContext(v.life, "ROLLBACK"); err != nil {
		sqltable.Discard(v.conn)
	}
	_ = v.conn.Close() // it only goes back to the pool
	return nil
}
