package sqltable

import (
	"context"
	"database/sql"
	"errors"
	"maps"
	"slices"
	"sync"
)

// ErrClosed is the error of a source or a snapshot after its Close.
var ErrClosed = errors.New("the source or snapshot is closed")

// MaxPrepared bounds the statements kept for one table. Real workloads use a few
// dozen, but odd bounds on a wide key can make thousands.
const MaxPrepared = 256

// A Query is SQL text and its arguments.
type Query struct {
	Table string
	Text  string
	Args  []any
}

// A Conn is a *sql.DB, *sql.Conn or *sql.Tx.
type Conn interface {
	QueryRowContext(ctx context.Context, text string, args ...any) *sql.Row
	PrepareContext(ctx context.Context, text string) (*sql.Stmt, error)
	QueryContext(ctx context.Context, text string, args ...any) (*sql.Rows, error)
	ExecContext(ctx context.Context, text string, args ...any) (sql.Result, error)
}

// Statements runs queries on a conn, and prepares each text once.
type Statements struct {
	Conn   Conn
	direct bool // the driver prepares, as its user has configured it to

	mu       sync.RWMutex
	prepared map[string]*sql.Stmt
	tableOf  map[string]string
	perTable map[string]int
	closed   bool
}

// NewStatements returns statements that are prepared at their first use.
func NewStatements(c Conn) *Statements {
	return &Statements{
		Conn:     c,
		prepared: map[string]*sql.Stmt{},
		tableOf:  map[string]string{},
		perTable: map[string]int{},
	}
}

// DirectStatements returns statements that leave preparing to the driver.
func DirectStatements(c Conn) *Statements { return &Statements{Conn: c, direct: true} }

// Query returns the rows of q, for [EachRow].
func (s *Statements) Query(ctx context.Context, q Query) (*sql.Rows, error) {
	stmt, err := s.Prepare(ctx, q)
	switch {
	case err != nil:
		return nil, err
	case stmt == nil:
		return s.Conn.QueryContext(ctx, q.Text, q.Args...)
	}
	return stmt.QueryContext(ctx, q.Args...)
}

// Integer runs a query whose result is one integer.
func (s *Statements) Integer(ctx context.Context, text string) (n int64, err error) {
	rows, err := s.Query(ctx, Query{Text: text})
	err = eachRow(rows, err, func() error { return rows.Scan(&n) })
	return n, err
}

// Exec returns the number of rows that q changed directly.
func (s *Statements) Exec(ctx context.Context, q Query) (int64, error) {
	stmt, err := s.Prepare(ctx, q)
	if err != nil {
		return 0, err
	}
	var result sql.Result
	if stmt == nil {
		result, err = s.Conn.ExecContext(ctx, q.Text, q.Args...)
	} else {
		result, err = stmt.ExecContext(ctx, q.Args...)
	}
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}

// Prepare returns nil if q is to run without a statement of ours.
func (s *Statements) Prepare(ctx context.Context, q Query) (*sql.Stmt, error) {
	if s.direct {
		return nil, nil
	}
	s.mu.RLock()
	stmt := s.prepared[q.Text]
	full := stmt == nil && s.perTable[q.Table] >= MaxPrepared
	s.mu.RUnlock()
	if stmt != nil || full {
		return stmt, nil
	}

	// This may wait for a connection, so it runs outside the lock.
	stmt, err := s.Conn.PrepareContext(ctx, q.Text)
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil, errors.Join(ErrClosed, stmt.Close())
	}
	if first := s.prepared[q.Text]; first != nil {
		return first, stmt.Close()
	}
	s.prepared[q.Text], s.tableOf[q.Text] = stmt, q.Table
	s.perTable[q.Table]++
	return stmt, nil
}

// Count returns how many are prepared.
func (s *Statements) Count() int {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return len(s.prepared)
}

// IsClosed reports whether Close has been called.
func (s *Statements) IsClosed() bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.closed
}

// Close releases what has been prepared.
func (s *Statements) Close() (err error) {
	s.mu.Lock()
	stmts := slices.Collect(maps.Values(s.prepared))
	s.prepared, s.closed = nil, true
	s.mu.Unlock()
	for _, stmt := range stmts {
		err = errors.Join(err, stmt.Close())
	}
	return err
}

// within returns statements for tx that reuse those of s. What s lacks is
// prepared on tx alone, since the pool may have no second connection.
func (s *Statements) within(tx *sql.Tx) *Statements {
	if s.direct {
		return DirectStatements(tx)
	}
	return NewStatements(txPreparer{tx, s})
}

type txPreparer struct {
	*sql.Tx
	pool *Statements
}

func (b txPreparer) PrepareContext(ctx context.Context, text string) (*sql.Stmt, error) {
	b.pool.mu.RLock()
	stmt := b.pool.prepared[text]
	b.pool.mu.RUnlock()
	if stmt == nil {
		return b.Tx.PrepareContext(ctx, text)
	}
	return b.StmtContext(ctx, stmt), nil
}

// PrepareUsed prepares the statements that a finished transaction lacked, for the next one.
func (s *Statements) PrepareUsed(ctx context.Context, used *Statements) {
	for text, table := range used.tableOf {
		_, _ = s.Prepare(ctx, Query{Table: table, Text: text}) // a failure costs only time
	}
}

// errStop ends EachRow early, with no error.
var errStop = errors.New("stop")

// eachRow takes the results of a query, calls f at each row, and closes rows.
func eachRow(rows *sql.Rows, err error, f func() error) error {
	if err != nil {
		return err
	}
	defer func() { _ = rows.Close() }() // all that matters is in rows.Err
	for rows.Next() {
		if err := f(); errors.Is(err, errStop) {
			break
		} else if err != nil {
			return err
		}
	}
	return rows.Err()
}

// A Querier is a pool, a connection or a transaction.
type Querier interface {
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
}

// EachRow runs a query, and calls f at each of its rows.
func EachRow(ctx context.Context, db Querier, q Query, f func(*sql.Rows) error) error {
	rows, err := db.QueryContext(ctx, q.Text, q.Args...)
	return eachRow(rows, err, func() error { return f(rows) })
}

// EachRow is the function of that name, for a query that may be prepared.
func (s *Statements) EachRow(ctx context.Context, q Query, f func(*sql.Rows) error) error {
	rows, err := s.Query(ctx, q)
	return eachRow(rows, err, func() error { return f(rows) })
}
