package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"

	"github.com/shoal/shoal/internal/sqltable"
)

// A sqliteFile is a table in a user's file, which must stay as it is.
type sqliteFile struct {
	databaseInfo
	dsn     string
	scratch string // the directory of a private copy, if one was needed
	watch   *watch
}

func openSQLiteFile(ctx context.Context, name, table string, p *progress) (_ database, err error) {
	path, wal, err := findSQLiteFile(name)
	if err != nil {
		return nil, err
	}
	f := &sqliteFile{databaseInfo: databaseInfo{name: name, table: table}, watch: newWatch(path)}
	defer func() {
		if err != nil {
			err = errors.Join(fmt.Errorf("%s: %w", name, explainSQLite(err)), f.close())
		}
	}()
	f.bytes = sizeOf(path) + sizeOf(path+"-wal")

	// Even read-only, SQLite creates the -wal and -shm files that a WAL database
	// lacks, and then leaves them behind.
	query := "mode=ro"
	switch {
	case exists(path+"-wal") && exists(path+"-shm"):
		// It may be in use, so follow the locks in those files.
	case sizeOf(path+"-wal") > 0:
		// There may be rows in the log, and reading it takes a -shm file.
		p.step("Copying the database, whose log has no -shm file")
		if path, err = f.copyToScratch(ctx, path); err != nil {
			return nil, err
		}
	case wal:
		query += "&immutable=1"
	}
	f.dsn = sqliteDSN(path, query)

	if err := f.watch.attach(ctx, f.dsn); err != nil {
		return nil, err
	}
	if err := checkTable(ctx, f); err != nil {
		return nil, err
	}
	return f, nil
}

func (f *sqliteFile) copyToScratch(ctx context.Context, path string) (copied string, err error) {
	if f.scratch, err = makeScratch(); err != nil {
		return "", err
	}
	copied = filepath.Join(f.scratch, "copy.sqlite")
	if err := copyFile(ctx, copied, path); err != nil {
		return "", err
	}
	return copied, copyFile(ctx, copied+"-wal", path+"-wal")
}

func (f *sqliteFile) info() databaseInfo { return f.databaseInfo }

func (f *sqliteFile) connect() (*sql.DB, error) { return sql.Open("sqlite", f.dsn) }

func (f *sqliteFile) keyspace(ctx context.Context, path *sqltable.Path, p *progress) (*keyspace, error) {
	return sampleTable(ctx, f, path, p)
}

func (f *sqliteFile) changed(ctx context.Context) bool { return f.watch.changed(ctx) }

func (f *sqliteFile) close() error {
	return errors.Join(f.watch.close(), os.RemoveAll(f.scratch))
}

// explainSQLite replaces a message that would claim an attempt to write.
func explainSQLite(err error) error {
	if e, ok := errors.AsType[*sqlite.Error](err); ok && e.Code() == sqlite3.SQLITE_READONLY_ROLLBACK {
		return errors.New("its -journal file holds an unfinished transaction; open it once with sqlite3 to roll that back")
	}
	return err
}

// sqliteDSN escapes an absolute path, in which ?, # and % would be syntax.
func sqliteDSN(path, query string) string {
	path = filepath.ToSlash(path)
	if !strings.HasPrefix(path, "/") {
		path = "/" + path // before a drive letter
	}
	return (&url.URL{Scheme: "file", Path: path, RawQuery: query}).String()
}

func makeScratch() (string, error) {
	parent, err := filepath.Abs(os.TempDir())
	if err != nil {
		return "", err
	}
	dir, err := os.MkdirTemp(parent, "shoal-")
	if err != nil {
		return "", fmt.Errorf("cannot make a temporary directory: %w", err)
	}
	return dir, nil
}

func copyFile(ctx context.Context, to, from string) (err error) {
	src, err := os.Open(from)
	if err != nil {
		return err
	}
	defer closing(&err, src.Close)
	dst, err := os.Create(to)
	if err != nil {
		return err
	}
	defer closing(&err, dst.Close)
	for ctx.Err() == nil {
		if _, err := io.CopyN(dst, src, 32<<20); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
	return ctx.Err()
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// sizeOf returns 0 for a file that is not there.
func sizeOf(path string) int64 {
	info, err := os.Stat(path)
	if err != nil {
		return 0
	}
	return info.Size()
}
