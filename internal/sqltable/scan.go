package sqltable

import (
	"bytes"
	"context"
	"slices"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
)

// A scan goes in pages, so that it holds no connection and no lock while its
// caller runs. Pages start small, because many callers stop early.
const (
	firstPageRows = 64
	maxPageRows   = 1024
	maxPageBytes  = 1 << 20
)

// A Scan reads the rows between two cuts.
type Scan struct {
	Table   *Table
	Fixed   []any    // the values of the leading columns
	Order   []Column // those columns, then the ones that make a row's Key
	Value   []Column
	Lo, Hi  Cut
	Reverse bool

	// Distinct says that order is not unique, and each Key is wanted once.
	Distinct bool
	// Check, if set, is answered by one more column. A query with no rows answers nothing.
	Check *SnapshotCheck
}

// A SnapshotCheck asks whether a query runs under a given snapshot of PostgreSQL's.
type SnapshotCheck struct {
	Snapshot string
	Same     *bool
}

// RowsOf returns a scan of one partition.
func (t *Table) RowsOf(partition []any, lo, hi Cut) *Scan {
	return &Scan{Table: t, Fixed: partition, Order: t.Address, Value: t.Value, Lo: lo, Hi: hi}
}

// A page is some rows of a scan, and where it stopped.
type page struct {
	rows []rowcache.Row
	buf  []byte
	more bool
}

// Run yields at most limit rows, or all if that is 0.
func (s *Scan) Run(ctx context.Context, on Session, limit int, yield func(rowcache.Row, error) bool) {
	var p page
	size := firstPageRows
	if limit > 0 {
		size = maxPageRows
	}
	for {
		if limit > 0 {
			size = min(limit, size)
		}
		err := on(ctx, s.Table, func(ctx context.Context, st *Statements) error { return s.fill(ctx, st, &p, size) })
		if err != nil {
			yield(rowcache.Row{}, TableError(s.Table.Name, err))
			return
		}
		for _, row := range p.rows {
			if !yield(row, nil) {
				return
			}
		}
		if !p.more || len(p.rows) == limit {
			return
		}
		last := s.keyValues(p.rows[len(p.rows)-1])
		if s.Reverse {
			s.Hi = Cut{Prefix: last}
		} else {
			s.Lo = Cut{Prefix: last, After: true}
		}
		// A server sends all the rows that were asked for, wanted or not.
		size = len(p.rows)
		if len(p.buf) < maxPageBytes {
			size = min(4*size, maxPageRows)
		}
		limit = max(limit-len(p.rows), 0)
	}
}

// keyValues returns the values in the Key of a row that the scan has read.
func (s *Scan) keyValues(row rowcache.Row) (values []any) {
	for tuple := row.Key; len(tuple) > 0; {
		var v any
		v, _, tuple, _ = key.DecodeAny(tuple)
		if v == (key.Null{}) {
			v = nil
		}
		values = append(values, v)
	}
	return values
}

// Spans returns the index searches that give its rows, in order.
func (s *Scan) Spans() []Span {
	spans := spansBetween(s.Order, s.Fixed, s.Lo, s.Hi)
	if len(s.Fixed) < len(s.Order) {
		spans = separateNulls(s.Order, spans)
	}
	if s.Reverse {
		slices.Reverse(spans)
	}
	return spans
}

// fill replaces p with the scan's first rows, at most size of them.
func (s *Scan) fill(ctx context.Context, st *Statements, p *page, size int) error {
	*p = page{rows: p.rows[:0], buf: p.buf[:0]}
	for spans := s.Spans(); len(spans) > 0 && !p.more; {
		limit := size - len(p.rows)
		if slices.ContainsFunc(s.Order, func(c Column) bool { return c.Nullable }) {
			limit++ // the row after a full page, to see that it has another key
		}
		var q Query
		q, spans = s.Table.Syntax.SelectSQL(s, spans, limit)
		if err := s.readRows(ctx, st, p, q, size); err != nil {
			return err
		}
	}
	return nil
}

func (s *Scan) readRows(ctx context.Context, st *Statements, p *page, q Query, size int) error {
	keyColumns := s.Order[len(s.Fixed):]
	values := make([]any, len(keyColumns)+len(s.Value))
	targets := make([]any, max(len(values), 1))
	targets[0] = new(any) // for the filler that stands in if there are no columns
	for i := range values {
		targets[i] = &values[i]
	}
	if s.Check != nil {
		*s.Check.Same = false
		targets = append(targets, s.Check.Same)
	}
	keyValues := values[:len(keyColumns)]

	rows, err := st.Query(ctx, q)
	return eachRow(rows, err, func() error {
		if err := rows.Scan(targets...); err != nil {
			return err
		}
		row, err := p.encode(keyColumns, s.Value, values)
		if err != nil {
			return err
		}
		if len(p.rows) > 0 && bytes.Equal(row.Key, p.rows[len(p.rows)-1].Key) {
			if !s.Distinct {
				return ErrShared
			}
			p.more = true // the next search skips the rest of them
			return errStop
		}
		if p.more {
			return errStop
		}
		p.rows = append(p.rows, row)
		p.more = len(p.rows) == size || len(p.buf) >= maxPageBytes
		if p.more && !slices.Contains(s.Fixed, nil) && !slices.Contains(keyValues, nil) {
			return errStop // without a NULL, a key cannot repeat
		}
		return nil
	})
}

// encode adds a row's bytes to the page's buffer. Should that move, earlier rows
// keep the old one.
func (p *page) encode(keyColumns, valueColumns []Column, values []any) (row rowcache.Row, err error) {
	start := len(p.buf)
	if p.buf, err = AppendTuple(p.buf, keyColumns, values[:len(keyColumns)], true); err != nil {
		return row, err
	}
	middle := len(p.buf)
	if p.buf, err = AppendTuple(p.buf, valueColumns, values[len(keyColumns):], false); err != nil {
		return row, err
	}
	return rowcache.Row{Key: slices.Clip(p.buf[start:middle]), Value: slices.Clip(p.buf[middle:])}, nil
}

// ErrShared is for a key that a cache cannot hold.
var ErrShared = Refusef("several rows have the key, as NULL allows; delete or change them")
