package sqlsource

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"

	"github.com/shoal/shoal/rowcache"
)

// dataVersionSQL gives a number that changes when another connection commits.
const dataVersionSQL = "PRAGMA main.data_version"

// A view is a connection that stands at one point in time, or knows that it no
// longer does.
type view struct {
	conn    *sql.Conn
	st      *statements
	inTx    bool
	version int64
}

func newView(conn *sql.Conn) *view {
	return &view{conn: conn, st: newStatements(conn)}
}

// fix sets the point in time. After an error it may be called again.
func (v *view) fix(ctx context.Context) (err error) {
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
func (v *view) check(ctx context.Context) error {
	version, err := v.st.integer(ctx, dataVersionSQL)
	if err == nil && version != v.version {
		return fmt.Errorf("%w: the database has changed; only WAL mode keeps old rows", rowcache.ErrSnapshotTooOld)
	}
	return err
}

func (v *view) endTx() error {
	if !v.inTx {
		return nil
	}
	_, err := v.conn.ExecContext(context.Background(), "ROLLBACK")
	v.inTx = err != nil
	return err
}

func (v *view) close() error {
	err := errors.Join(v.st.close(), v.endTx())
	if v.inTx {
		// This discards the connection. In the pool, it would serve old rows.
		_ = v.conn.Raw(func(any) error { return driver.ErrBadConn })
		return err
	}
	return errors.Join(err, v.conn.Close())
}
