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

type snapshotConn struct {
	locks *locks

	mu      sync.Mutex // concurrent reads take turns, a page at a time
	closed  bool
	conn    *sql.Conn
	st      *sqltable.Statements
	inTx    bool
	version int64
}

var errChanged = fmt.Errorf("%w: the database has changed; only WAL mode keeps old rows", rowcache.ErrSnapshotTooOld)

// A lostSnapshot is one that opened just before a commit, outside WAL mode.
type lostSnapshot struct{}

func (lostSnapshot) Run(context.Context, *sqltable.Table, sqltable.Reader) error { return errChanged }
func (lostSnapshot) Close() error                                                { return nil }

// OpenSnapshotConn does not wait for a writer that may be waiting for it. That one's commit would
// end the snapshot anyway.
func (s *dialect) OpenSnapshotConn(ctx context.Context, pool *sqltable.Spares) (sqltable.SnapshotConn, error) {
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

func (s *dialect) connectSnapshot(ctx context.Context, pool *sqltable.Spares) (sqltable.SnapshotConn, error) {
	conn, err := pool.Take(ctx)
	if err != nil {
		return nil, err
	}
	v := &snapshotConn{locks: s.locks, conn: conn, st: sqltable.NewStatements(conn)}
	if err := s.Reading(ctx, func() error { return v.establish(ctx) }); err != nil {
		return nil, errors.Join(err, v.Close())
	}
	return v, nil
}

func (v *snapshotConn) Run(ctx context.Context, _ *sqltable.Table, read sqltable.Reader) error {
	return v.locks.Reading(ctx, func() error {
		v.mu.Lock()
		defer v.mu.Unlock()
		if v.closed {
			return sqltable.ErrClosed
		}
		// A driver may close a connection whose query was cancelled, and all readers
		// share this one. So cancellation takes effect between pages.
		ctx := context.WithoutCancel(ctx)
		if err := read(ctx, v.st); err != nil {
			return err
		}
		return v.check(ctx)
	})
}

// establish sets the point in time. After an error it may be called again.
func (v *snapshotConn) establish(ctx context.Context) (err error) {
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
	if v.version, err = v.st.Integer(ctx, dataVersionSQL); err != nil || wal {
		return err
	}
	return v.endTx()
}

// check reports whether every read so far was at the snapshot's point in time. It asks
// even in a transaction, since SQLite ends one by itself after some errors.
func (v *snapshotConn) check(ctx context.Context) error {
	version, err := v.st.Integer(ctx, dataVersionSQL)
	if err == nil && version != v.version {
		return errChanged
	}
	return err
}

func (v *snapshotConn) endTx() error {
	if !v.inTx {
		return nil
	}
	_, err := v.conn.ExecContext(context.Background(), "ROLLBACK")
	v.inTx = err != nil
	return err
}

func (v *snapshotConn) Close() error {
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
