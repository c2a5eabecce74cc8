package sqltable

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"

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

// maxBuffer bounds the memory that the rows of a query share.
const maxBuffer = 16 << 10

// Each runs the query with the dialect's end, and passes on each row as a tuple that f may keep.
func (q *Query) Each(ctx context.Context, c Conn, end string, f func(tuple []byte)) error {
	var buffer []byte // ends with the current row
	cells, targets := make([]cell, len(q.Results)), make([]any, len(q.Results))
	for i := range cells {
		cells[i] = cell{Column: &q.Results[i], buffer: &buffer}
		targets[i] = &cells[i]
	}
	size, last := 0, 64 // the bytes of the rows so far, and of the last
	return EachRow(ctx, c, q.String()+end, q.Args, func(rows *sql.Rows) error {
		if cap(buffer)-len(buffer) < last {
			buffer = make([]byte, 0, max(last, min(4*size, maxBuffer))) // the earlier rows keep theirs
		}
		start := len(buffer)
		if err := rows.Scan(targets...); err != nil {
			return cmp.Or(errors.Unwrap(err), err) // database/sql would name the column by its SQL
		}
		last = len(buffer) - start
		if !q.Discard {
			f(slices.Clip(buffer[start:]))
		}
		if q.maxBytes > 0 && size >= q.maxBytes {
			return errStop
		}
		size += last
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
	buffer *[]byte
	value  convert.Value
}

func (c *cell) Scan(given any) (err error) {
	switch given := given.(type) {
	case string:
		c.value = convert.Value{Text: given}
	case []byte: // a driver may give nil for none
		c.value = convert.Value{Class: convert.Bytes, Bytes: given}
	default:
		c.value, err = convert.FromDriver(given)
	}
	dst := *c.buffer
	start := len(dst)
	if c.Type == nil || c.value.Class == convert.Null {
		dst = c.value.Append(dst)
	} else if err == nil {
		dst, err = c.Type.Append(dst, &c.value)
	}
	if err != nil {
		return fmt.Errorf("column %q: %w", c.Name, err)
	}
	if c.Fold != nil || c.Descending {
		dst, _ = c.Append(dst[:start], relation.Value{Element: dst[start:]}) // only lower() can fail to fold, and SQL has run that
	}
	*c.buffer = dst
	return nil
}

// First returns the first row among the results of a SELECT, or nil if there is none.
func First(tuples [][]byte, err error) (relation.Row, error) {
	if len(tuples) == 0 || err != nil {
		return nil, err
	}
	return RowOf(tuples[0]), nil
}
