package sqltable

import (
	"bytes"
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/relation"
)

// A Conn is a *sql.DB, *sql.Conn or *sql.Tx, or something that prepares statements on one.
type Conn interface {
	QueryContext(ctx context.Context, text string, args ...any) (*sql.Rows, error)
}

// errStop ends EachRow early, with no error.
var errStop = errors.New("stop")

// EachRow runs a statement, and calls f at each of its rows.
func EachRow(ctx context.Context, c Conn, text string, args []any, f func(*sql.Rows) error) error {
	rows, err := c.QueryContext(ctx, text, args...)
	if err != nil {
		return err
	}
	defer func() { _ = rows.Close() }() // all that matters is in rows.Err
	for rows.Next() {
		if err := f(rows); errors.Is(err, errStop) {
			break
		} else if err != nil {
			return err
		}
	}
	return rows.Err()
}

// ScanRow runs a statement that has no parameters, and scans its row if it has one.
func ScanRow(ctx context.Context, c Conn, text string, targets ...any) error {
	return EachRow(ctx, c, text, nil, func(rows *sql.Rows) error { return rows.Scan(targets...) })
}

// Each runs the query with the dialect's end, and passes on each row as a tuple in new memory.
func (q *Query) Each(ctx context.Context, c Conn, end string, f func(tuple []byte)) error {
	var tuple []byte
	cells, targets := make([]cell, len(q.Results)), make([]any, len(q.Results))
	for i := range cells {
		cells[i] = cell{&q.Results[i], &tuple}
		targets[i] = &cells[i]
	}
	size := 0
	return EachRow(ctx, c, q.String()+end, q.Args, func(rows *sql.Rows) error {
		tuple = tuple[:0]
		if err := rows.Scan(targets...); err != nil {
			return cmp.Or(errors.Unwrap(err), err) // database/sql would name the column by its SQL
		}
		if !q.Discard {
			f(bytes.Clone(tuple))
		}
		if q.maxBytes > 0 && size >= q.maxBytes {
			return errStop
		}
		size += len(tuple)
		return nil
	})
}

// All returns the tuples of [Query.Each].
func (q *Query) All(ctx context.Context, c Conn, end string) (tuples [][]byte, err error) {
	err = q.Each(ctx, c, end, func(tuple []byte) { tuples = append(tuples, tuple) })
	return tuples, err
}

// A cell adds one result of a row to a tuple, as its column has it: perhaps folded, or descending.
type cell struct {
	*Column
	tuple *[]byte
}

func (c *cell) Scan(given any) error {
	v, err := convert.FromDriver(given)
	if _, isBytes := given.([]byte); isBytes {
		v.Class = convert.Bytes // a driver may give nil for none
	}
	dst := *c.tuple
	start := len(dst)
	if c.Type == nil || v.Class == convert.Null {
		dst = v.Append(dst)
	} else {
		dst, err = c.Type.Append(dst, v)
	}
	if err != nil {
		return fmt.Errorf("column %q: %w", c.Name, err)
	}
	*c.tuple = dst
	if c.InAddress {
		*c.tuple, _ = c.Append(dst[:start], relation.Value{Element: dst[start:]}) // only lower() can fail to fold, and SQL has run that
	}
	return nil
}

// First takes the results of a SELECT, and returns nil if there is no row.
func First(tuples [][]byte, err error) (relation.Row, error) {
	if len(tuples) == 0 || err != nil {
		return nil, err
	}
	return RowOf(tuples[0]), nil
}
