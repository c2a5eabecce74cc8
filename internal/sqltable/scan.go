package sqltable

import (
	"bytes"
	"context"
	"slices"

	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/rowcache"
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
	Fixed   relation.Row // the values of the leading columns
	Order   []Column     // those columns, then the ones that make a row's Key
	Results []Column     // the latter, then the value's
	Lo, Hi  Cut
	Reverse bool

	// Distinct says that order is not unique, and each Key is wanted once.
	Distinct bool
	// Check, if set, is answered by one more result. A query with no rows answers nothing.
	Check *SnapshotCheck
}

// A SnapshotCheck asks whether a query runs under a given snapshot of PostgreSQL's.
type SnapshotCheck struct {
	Snapshot string
	Same     *bool
}

// Scan returns the scan of a range of a partition, or nil if no row could have that partition.
func (t *Table) Scan(partition []byte, r rowcache.Range) *Scan {
	fixed, err := Decode(nil, t.Partition, partition, nil)
	if err != nil {
		return nil
	}
	s := &Scan{Table: t, Fixed: fixed, Order: t.Address, Results: t.Columns[len(fixed):], Lo: cutAt(t.Key, r.Start), Hi: AfterAll, Reverse: r.Reverse}
	if len(r.End) > 0 {
		s.Hi = cutAt(t.Key, r.End)
	}
	return s
}

// Run yields at most limit rows, or all if that is 0.
func (s *Scan) Run(ctx context.Context, on Session, limit int, yield func(rowcache.Row, error) bool) {
	size := firstPageRows
	if limit > 0 {
		size = min(limit, maxPageRows)
	}
	for {
		p := page{size: size}
		if err := s.fill(ctx, on, &p); err != nil {
			yield(rowcache.Row{}, TableError(s.Table.Name, err))
			return
		}
		for _, row := range p.rows {
			if !yield(row, nil) {
				return
			}
		}
		if !p.full || len(p.rows) == limit {
			return
		}
		last := RowOf(p.rows[len(p.rows)-1].Key)
		if s.Reverse {
			s.Hi = Cut{Prefix: last}
		} else {
			s.Lo = Cut{Prefix: last, After: true}
		}
		// A server sends all the rows that were asked for, wanted or not.
		size = len(p.rows)
		if p.bytes < maxPageBytes {
			size = min(4*size, maxPageRows)
		}
		if limit > 0 {
			limit -= len(p.rows)
			size = min(limit, size)
		}
	}
}

// Spans returns the index searches that give its rows, in order.
func (s *Scan) Spans() []Span {
	spans := separateNulls(s.Order, spansBetween(s.Order, s.Fixed, s.Lo, s.Hi))
	if s.Reverse {
		slices.Reverse(spans)
	}
	return spans
}

// A page is the first rows of a scan.
type page struct {
	rows  []rowcache.Row
	size  int // the most that it takes
	bytes int
	full  bool
}

func (s *Scan) fill(ctx context.Context, on Session, p *page) error {
	spans := s.Spans()
	for rest := spans; len(rest) > 0 && !p.full; {
		limit := p.size - len(p.rows)
		if slices.ContainsFunc(s.Order, func(c Column) bool { return c.Nullable }) {
			limit++ // the row after a full page, to see that it has another key
		}
		var q *Query
		q, rest = s.Table.Syntax.ScanQuery(s, rest, limit)
		q.maxBytes = maxPageBytes
		if s.Check != nil {
			*s.Check.Same = false
		}
		tuples, err := on.Select(ctx, q)
		if err == nil {
			err = s.take(tuples, p)
		}
		if err != nil {
			return err
		}
	}
	if len(p.rows) == 0 && !s.Distinct && len(spans) > 0 && len(spans[0].Equal) > 0 {
		return s.Table.Syntax.CheckSpellings(ctx, on, s.Table, spans[0].Equal)
	}
	return nil
}

func (s *Scan) take(tuples [][]byte, p *page) error {
	inKey := len(s.Order) - len(s.Fixed)
	p.rows = slices.Grow(p.rows, len(tuples))
	for _, tuple := range tuples {
		var row rowcache.Row
		row.Key, row.Value = Split(tuple, inKey)
		if s.Check != nil {
			last := len(row.Value) - 1 // a boolean is one byte
			*s.Check.Same = row.Value[last] == element.TagTrue
			row.Value = row.Value[:last:last]
		} else if len(s.Results) == 0 {
			row.Value = nil
		}
		repeated := len(p.rows) > 0 && bytes.Equal(row.Key, p.rows[len(p.rows)-1].Key)
		if repeated && !s.Distinct {
			return ErrShared
		}
		if repeated || p.full { // the next search skips the rest of those that repeat
			p.full = true
			break
		}
		p.rows = append(p.rows, row)
		p.bytes += len(tuple)
		p.full = len(p.rows) == p.size || p.bytes >= maxPageBytes
	}
	return nil
}
