package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"

	"github.com/shoal/shoal/source/sqlsource"
)

// A database is the table under trial, and all that depends on where it is kept.
type database interface {
	info() databaseInfo

	// connect returns a new pool. If the workload writes, each pool starts from
	// the same rows; close one before asking for the next.
	connect() (*sql.DB, error)

	// keyspace returns the keys that the workload draws on.
	keyspace(ctx context.Context, p *progress) (*keyspace, error)

	// changed reports whether another program has written since it was opened.
	changed(ctx context.Context) bool

	close() error
}

type databaseInfo struct {
	name, table string
	bytes       int64
	temporary   bool // it is the command's own, and the workload may write
}

func openDatabase(ctx context.Context, cfg config, p *progress) (database, error) {
	if cfg.db == "" {
		return createChat(ctx, cfg.memory, p)
	}
	return openSQLiteFile(ctx, cfg.db, cfg.table, p)
}

func changedError(name string) error {
	return fmt.Errorf("another program changed %s during the run, which a cache cannot know of; run on a copy", name)
}

// A connection is a source and the pool beneath it.
type connection struct {
	*sqlsource.Source
	pool *sql.DB
}

func connect(ctx context.Context, db database) (*connection, error) {
	pool, err := db.connect()
	if err != nil {
		return nil, err
	}
	// A connection that the pool drops takes its prepared statements with it.
	pool.SetMaxIdleConns(16 * maxWorkers)
	src, err := sqlsource.Open(ctx, pool, sqlsource.Options{ReadOnly: !db.info().temporary})
	if err != nil {
		return nil, errors.Join(err, pool.Close())
	}
	return &connection{Source: src, pool: pool}, nil
}

func (c *connection) close() error {
	return errors.Join(c.Close(), c.pool.Close())
}

// closing is for defer: it keeps the error of closeIt if there was no other.
func closing(err *error, closeIt func() error) {
	if closeErr := closeIt(); *err == nil {
		*err = closeErr
	}
}
