package main

import (
	"context"
	"database/sql"
	"errors"
	"os"
)

// A watch notices that another program has written to a SQLite file. It needs
// two signs: an immutable connection never sees a commit, and a file's time may
// lag behind its writes.
type watch struct {
	path      string
	file, log stamp

	pool    *sql.DB
	conn    *sql.Conn // versions compare only within one connection
	version int64
}

// A stamp is zero for a file that is missing or empty, so that a reader that
// merely creates a log does not count.
type stamp struct{ size, modified int64 }

func stampOf(path string) stamp {
	info, err := os.Stat(path)
	if err != nil || info.Size() == 0 {
		return stamp{}
	}
	return stamp{info.Size(), info.ModTime().UnixNano()}
}

func newWatch(path string) *watch {
	return &watch{path: path, file: stampOf(path), log: stampOf(path + "-wal")}
}

func (w *watch) attach(ctx context.Context, dsn string) (err error) {
	if w.pool, err = sql.Open("sqlite", dsn+"&_pragma=busy_timeout(5000)"); err != nil {
		return err
	}
	if w.conn, err = w.pool.Conn(ctx); err != nil {
		return err
	}
	w.version, err = w.dataVersion(ctx)
	return err
}

func (w *watch) dataVersion(ctx context.Context) (version int64, err error) {
	err = w.conn.QueryRowContext(ctx, "PRAGMA data_version").Scan(&version)
	return version, err
}

func (w *watch) changed(ctx context.Context) bool {
	if stampOf(w.path) != w.file || stampOf(w.path+"-wal") != w.log {
		return true
	}
	version, err := w.dataVersion(ctx)
	return err == nil && version != w.version
}

func (w *watch) close() (err error) {
	if w.conn != nil {
		err = w.conn.Close()
	}
	if w.pool != nil {
		err = errors.Join(err, w.pool.Close())
	}
	return err
}
