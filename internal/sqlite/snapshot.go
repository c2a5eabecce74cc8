package sqlite

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"sync"

	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
)

// dataVersionSQL gives a number that changes when another connection commits.
const dataVersionSQL = "PRAGMA main.data_version"

type snapshot struct {
	locks *locks

	mu      sync.Mutex // concurrent reads take turns, a page at a time
	closed  bool
	conn    *sql.Conn
	st      *statements
	inTx    bool
	version int64
}

var errChanged = fmt.Errorf("%w: the database has changed; only WAL mode keeps old rows", rowcache.ErrSnapshotTooOld)

// A lostSnapshot is one that opened just before a commit, outside WAL mode.
type lostSnapshot struct{}

func (lostSnapshot) Select(context.Context, *sqltable.Query) ([][]byte, error) {
	return nil, errChanged
}
func (lostSnapshot) Close() error { return nil }

// Snapshot does not wait for a writer that may be waiting for it. That one's commit would
// end the snapshot anyway.
func (s *dialect) Snapshot(ctx context.Context, pool *sqltable.Spares) (sqltable.Snapshot, error) {
	turn := s.turn.Load()
	waiting, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(turn, cancel)()
	v, err := s.connectSnapshot(waiting, pool)
	if err != nil && turn.Err() != nil && ctx.Err() == nil {
		return lostSnapshot{}, nil // its reads report it
	}
	return v, err
}

func (s *dialect) connectSnapshot(ctx context.Context, pool *sqltable.Spares) (sqltable.Snapshot, error) {
	conn, err := pool.Take(ctx)
	if err != nil {
		return nil, err
	}
	v := &snapshot{locks: &s.locks, conn: conn, st: &statements{conn: conn, prepared: map[string]*sql.Stmt{}}}
	if err := s.reading(ctx, func() error { return v.establish(ctx) }); err != nil {
		return nil, errors.Join(err, v.Close())
	}
	return v, nil
}

func (v *snapshot) Select(ctx context.Context, q *sqltable.Query) (tuples [][]byte, err error) {
	err = v.locks.reading(ctx, func() error {
		v.mu.Lock()
		defer v.mu.Unlock()
		if v.closed {
			return sqltable.ErrClosed
		}
		// A driver may close a connection whose query was cancelled, and all readers
		// share this one. So cancellation takes effect between pages.
		ctx := context.WithoutCancel(ctx)
		if tuples, err = q.All(ctx, v.st, q.Tail); err != nil {
			return err
		}
		return v.check(ctx)
	})
	return tuples, err
}

// establish sets the point in time. After an error it may be called again.
func (v *snapshot) establish(ctx context.Context) (err error) {
	// Not BeginTx, which a driver's settings can turn into a write transaction.
	// This is never cancelled, so that inTx is always right.
	if !v.inTx {
		if _, err := v.conn.ExecContext(context.WithoutCancel(ctx), "BEGIN DEFERRED"); err != nil {
			return err
		}
		v.inTx = true
	}
	// The transaction starts at its first read, which this is.
	wal, err := isWAL(ctx, v.conn)
	if err != nil {
		return err
	}
	if err := sqltable.ScanRow(ctx, v.st, dataVersionSQL, &v.version); err != nil || wal {
		return err
	}
	return v.endTx()
}

// check reports whether every read so far was at the snapshot's point in time. It asks
// even in a transaction, since SQLite ends one by itself after some errors.
func (v *snapshot) check(ctx context.Context) error {
	var version int64
	err := sqltable.ScanRow(ctx, v.st, dataVersionSQL, &version)
	if err == nil && version != v.version {
		return errChanged
	}
	return err
}

func (v *snapshot) endTx() error {
	if !v.inTx {
		return nil
	}
	_, err := v.conn.ExecContext(context.Background(), "ROLLBACK")
	v.inTx = err != nil
	return err
}

func (v *snapshot) Close() error {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.closed = true
	err := errors.Join(v.st.Close(), v.endTx())
	if v.inTx {
		sqltable.Discard(v.conn)
		return err
	}
	return errors.Join(err, v.conn.Close())
}
