package sqlsource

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

// A scan reads the rows between two cuts.
type scan struct {
	table   *table
	fixed   []any    // the values of the leading columns
	order   []column // those columns, then the ones that make a row's Key
	value   []column
	lo, hi  cut
	reverse bool

	// distinct says that order is not unique, and each Key is wanted once.
	distinct bool
	// check, if set, is answered by one more column. A query with no rows answers nothing.
	check *snapshotCheck
}

// A snapshotCheck asks whether a query runs under a given snapshot of PostgreSQL's.
type snapshotCheck struct {
	snapshot string
	same     *bool
}

// rowsOf returns a scan of one partition.
func (t *table) rowsOf(partition []any, lo, hi cut) *scan {
	return &scan{table: t, fixed: partition, order: t.address, value: t.value, lo: lo, hi: hi}
}

// A page is some rows of a scan, and where it stopped.
type page struct {
	rows []rowcache.Row
	buf  []byte
	more bool
}

// run yields at most limit rows, or all if that is 0.
func (s *scan) run(ctx context.Context, on session, limit int, yield func(rowcache.Row, error) bool) {
	var p page
	size := firstPageRows
	if limit > 0 {
		size = maxPageRows
	}
	for {
		if limit > 0 {
			size = min(limit, size)
		}
		err := on(ctx, s.table, func(ctx context.Context, st *statements) error { return s.fill(ctx, st, &p, size) })
		if err != nil {
			yield(rowcache.Row{}, tableError(s.table.name, err))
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
		if last := s.keyValues(p.rows[len(p.rows)-1]); s.reverse {
			s.hi = cut{prefix: last}
		} else {
			s.lo = cut{prefix: last, after: true}
		}
		// A server sends all the rows that were asked for, wanted or not.
		if size = len(p.rows); len(p.buf) < maxPageBytes {
			size = min(4*size, maxPageRows)
		}
		limit = max(limit-len(p.rows), 0)
	}
}

// keyValues returns the values in the Key of a row that the scan has read.
func (s *scan) keyValues(row rowcache.Row) (values []any) {
	for tuple := row.Key; len(tuple) > 0; {
		var v any
		if v, _, tuple, _ = key.DecodeAny(tuple); v == (key.Null{}) {
			v = nil
		}
		values = append(values, v)
	}
	return values
}

func (s *scan) spans() []span {
	spans := spansBetween(s.order, s.fixed, s.lo, s.hi)
	if len(s.fixed) < len(s.order) {
		spans = separateNulls(s.order, spans)
	}
	if s.reverse {
		slices.Reverse(spans)
	}
	return spans
}

// fill replaces p with the scan's first rows, at most size of them.
func (s *scan) fill(ctx context.Context, st *statements, p *page, size int) error {
	*p = page{rows: p.rows[:0], buf: p.buf[:0]}
	for spans := s.spans(); len(spans) > 0 && !p.more; {
		limit := size - len(p.rows)
		if slices.ContainsFunc(s.order, func(c column) bool { return c.nullable }) {
			limit++ // the row after a full page, to see that it has another key
		}
		var q query
		q, spans = s.table.syntax.selectSQL(s, spans, limit)
		if err := s.readRows(ctx, st, p, q, size); err != nil {
			return err
		}
	}
	return nil
}

func (s *scan) readRows(ctx context.Context, st *statements, p *page, q query, size int) error {
	keyColumns := s.order[len(s.fixed):]
	values := make([]any, len(keyColumns)+len(s.value))
	targets := make([]any, max(len(values), 1))
	targets[0] = new(any) // for the filler that stands in if there are no columns
	for i := range values {
		targets[i] = &values[i]
	}
	if s.check != nil {
		*s.check.same = false
		targets = append(targets, s.check.same)
	}
	keyValues := values[:len(keyColumns)]

	rows, err := st.query(ctx, q)
	return eachRow(rows, err, func() error {
		if err := rows.Scan(targets...); err != nil {
			return err
		}
		row, err := p.encode(keyColumns, s.value, values)
		if err != nil {
			return err
		}
		if len(p.rows) > 0 && bytes.Equal(row.Key, p.rows[len(p.rows)-1].Key) {
			if !s.distinct {
				return errShared
			}
			p.more = true // the next search skips the rest of them
			return errStop
		}
		if p.more {
			return errStop
		}
		p.rows = append(p.rows, row)
		p.more = len(p.rows) == size || len(p.buf) >= maxPageBytes
		if p.more && !slices.Contains(s.fixed, nil) && !slices.Contains(keyValues, nil) {
			return errStop // without a NULL, a key cannot repeat
		}
		return nil
	})
}

// encode adds a row's bytes to the page's buffer. Should that move, earlier rows
// keep the old one.
func (p *page) encode(keyColumns, valueColumns []column, values []any) (row rowcache.Row, err error) {
	start := len(p.buf)
	if p.buf, err = appendTuple(p.buf, keyColumns, values[:len(keyColumns)], true); err != nil {
		return row, err
	}
	middle := len(p.buf)
	if p.buf, err = appendTuple(p.buf, valueColumns, values[len(keyColumns):], false); err != nil {
		return row, err
	}
	return rowcache.Row{Key: slices.Clip(p.buf[start:middle]), Value: slices.Clip(p.buf[middle:])}, nil
}
