package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"

	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/source/sqlsource"
)

// A database is the table under trial, and all that depends on where it is kept.
type database interface {
	info() databaseInfo

	// connect returns a new pool. If the workload writes, each pool starts from
	// the same rows; close one before asking for the next.
	connect() (*sql.DB, error)

	// keyspace returns the keys that the workload draws on. A nil path is the primary key.
	keyspace(ctx context.Context, path *sqltable.Path, p *progress) (*keyspace, error)

	// changed reports whether another program has written since it was opened.
	changed(ctx context.Context) bool

	close() error
}

type databaseInfo struct {
	name, table string
	bytes       int64
	temporary   bool // it is the command's own, and the workload may write
	shared      bool // changed also reports writes to the rest of its server
}

func openDatabase(ctx context.Context, cfg config, p *progress) (database, error) {
	if cfg.db == "" {
		return createChat(ctx, cfg.memory, p)
	}
	if isPostgresURL(cfg.db) {
		return openPostgres(ctx, cfg.db, cfg.table)
	}
	return openSQLiteFile(ctx, cfg.db, cfg.table, p)
}

func changedError(name string, shared bool) error {
	if shared {
		return fmt.Errorf("another program may have changed %s during the run, which a cache with no feed cannot know of; run on a copy", name)
	}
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

// serve returns the name under which the source has a path with all the table's columns. A nil
// path is the primary key.
func (c *connection) serve(ctx context.Context, table string, path *sqltable.Path) (name string, err error) {
	if path == nil {
		return table, nil
	}
	request := sqltable.Request{Table: table, Path: path}
	offered, err := sqltable.CatalogOf(c.Source).Describe(ctx, request)
	if err != nil {
		return "", err
	}
	request.Bind = true
	for _, column := range offered.Value {
		if !column.Unmapped {
			request.Value = append(request.Value, column.Name)
		}
	}
	bound, err := sqltable.CatalogOf(c.Source).Describe(ctx, request)
	if err != nil {
		return "", err
	}
	return bound.Name, nil
}

// withoutPrefix drops the name of a package that the user has not heard of.
func withoutPrefix(err error) error {
	if err == nil {
		return nil
	}
	return errors.New(strings.TrimPrefix(err.Error(), "sqlsource: "))
}

// checkTable says why the table cannot be served, if that is so.
func checkTable(ctx context.Context, db database) (err error) {
	conn, err := connect(ctx, db)
	if err != nil {
		return err
	}
	defer closing(&err, conn.close)
	if table := db.info().table; table != "" {
		_, err := conn.Mapping(ctx, table)
		return withoutPrefix(err)
	}
	tables, err := conn.Tables(ctx)
	if err != nil {
		return err
	}
	if len(tables) == 0 {
		return errors.New("--table is missing, and the database has no tables")
	}
	return fmt.Errorf("--table is missing; the database has %s", listed(tables))
}

func sampleTable(ctx context.Context, db database, path *sqltable.Path, p *progress) (_ *keyspace, err error) {
	p.step("Sampling the table's keys")
	conn, err := connect(ctx, db)
	if err != nil {
		return nil, err
	}
	defer closing(&err, conn.close)
	return sample(ctx, conn, db.info().table, sampleOptions{path: path, limits: defaultSampleLimits, skipNull: path != nil})
}

// closing is for defer: it keeps the error of closeIt if there was no other.
func closing(err *error, closeIt func() error) {
	closeErr := closeIt()
	if *err == nil {
		*err = closeErr
	}
}
