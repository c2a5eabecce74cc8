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

type snapshot struct {
	dialect *dialect
	life    context.Context // of its queries
	end     context.CancelFunc

	mu     sync.Mutex // concurrent reads take turns, a page at a time
	conn   *sql.Conn
	broken error       // why it takes no more reads
	timer  *time.Timer // set while it may hold locks
}

func (d *dialect) Snapshot(ctx context.Context, pool *sqltable.Spares) (sqltable.Snapshot, error) {
	var conn *sql.Conn
	err := d.reading(ctx, func() (err error) {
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
	v := &snapshot{dialect: d, conn: conn}
	v.life, v.end = context.WithCancel(context.WithoutCancel(ctx))
	return v, nil
}

// Select lets a cancelled read finish in the background. Cancelling the query would make
// the driver close the connection, which all readers share.
func (v *snapshot) Select(ctx context.Context, q *sqltable.Query) ([][]byte, error) {
	if ctx.Done() == nil {
		return v.selectInTurn(ctx, q)
	}
	var tuples [][]byte
	done := make(chan error, 1)
	go func() {
		var err error
		tuples, err = v.selectInTurn(ctx, q)
		done <- err
	}()
	select {
	case err := <-done:
		return tuples, err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (v *snapshot) selectInTurn(ctx context.Context, q *sqltable.Query) ([][]byte, error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if err := cmp.Or(v.broken, ctx.Err()); err != nil {
		return nil, err
	}
	if v.timer == nil {
		v.timer = time.AfterFunc(lockHoldTime, func() {
			v.mu.Lock()
			defer v.mu.Unlock()
			v.timer = nil
			v.unlock()
		})
	}

	for again := true; ; again = false {
		tuples, err := selectOn(v.life, v.conn, q)
		if err == nil {
			return tuples, nil
		}
		v.unlock()
		_, err = v.dialect.explain(err)
		if errors.Is(err, errRewritten) || sqlState(err) == undefinedTable {
			err = fmt.Errorf("%w: %w", rowcache.ErrSnapshotTooOld, err)
		}
		if !again || !errors.Is(err, errPoliciesAdded) {
			return nil, cmp.Or(v.broken, err)
		}
	}
}

func (v *snapshot) unlock() {
	if v.broken != nil {
		return
	}
	if _, err := v.conn.ExecContext(v.life, unlockSQL); err != nil {
		v.broken = fmt.Errorf("%w: its connection was lost: %w", rowcache.ErrSnapshotTooOld, err)
	}
}

// Close cannot fail, since the transaction ends with the connection if need be.
func (v *snapshot) Close() error {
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
