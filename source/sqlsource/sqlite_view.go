package sqlsource

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"sync"

	"github.com/shoal/shoal/rowcache"
)

// dataVersionSQL gives a number that changes when another connection commits.
const dataVersionSQL = "PRAGMA main.data_version"

type sqliteView struct {
	locks *locks

	mu      sync.Mutex // concurrent reads take turns, a page at a time
	closed  bool
	conn    *sql.Conn
	st      *statements
	inTx    bool
	version int64
}

func (s *sqliteDialect) openView(ctx context.Context, db *sql.DB) (view, error) {
	conn, err := spareConn(ctx, db)
	if err != nil {
		return nil, err
	}
	v := &sqliteView{locks: s.locks, conn: conn, st: newStatements(conn)}
	if err := s.reading(ctx, func() error { return v.fix(ctx) }); err != nil {
		return nil, errors.Join(err, v.close())
	}
	return v, nil
}

func (v *sqliteView) run(ctx context.Context, _ *table, read reader) error {
	return v.locks.reading(ctx, func() error {
		v.mu.Lock()
		defer v.mu.Unlock()
		if v.closed {
			return errClosed
		}
		// A driver may give up a connection whose query was cancelled, and this
		// one is every reader's. So cancellation takes effect between pages.
		ctx := context.WithoutCancel(ctx)
		if err := read(ctx, v.st); err != nil {
			return err
		}
		return v.check(ctx)
	})
}

// fix sets the point in time. After an error it may be called again.
func (v *sqliteView) fix(ctx context.Context) (err error) {
	// Not BeginTx, which a driver's settings can turn into a write transaction.
	// Uncancelled, so that inTx is never in doubt.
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
	if v.version, err = v.st.integer(ctx, dataVersionSQL); err != nil || wal {
		return err
	}
	return v.endTx()
}

// check reports whether all that was read so far was of the view's time. It asks
// even in a transaction, since SQLite ends one by itself after some errors.
func (v *sqliteView) check(ctx context.Context) error {
	version, err := v.st.integer(ctx, dataVersionSQL)
	if err == nil && version != v.version {
		return fmt.Errorf("%w: the database has changed; only WAL mode keeps old rows", rowcache.ErrSnapshotTooOld)
	}
	return err
}

func (v *sqliteView) endTx() error {
	if !v.inTx {
		return nil
	}
	_, err := v.conn.ExecContext(context.Background(), "ROLLBACK")
	v.inTx = err != nil
	return err
}

func (v *sqliteView) close() error {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.closed = true
	err := errors.Join(v.st.close(), v.endTx())
	if v.inTx {
		discard(v.conn)
		return err
	}
	return errors.Join(err, v.conn.Close())
}
