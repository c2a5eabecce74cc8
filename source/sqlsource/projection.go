package sqlsource

import (
	"bytes"
	"context"
	"slices"

	"github.com/shoal/shoal/internal/extension"
)

// A projection is the columns from which a relation's row is encoded for each of some paths.
type projection struct {
	paths   []*table
	columns []column
	placing int            // this many leading columns give the addresses and identities, and decide the filters
	at      map[string]int // by a column's read
}

func newProjection(paths ...*table) *projection {
	p := &projection{paths: paths, at: map[string]int{}}
	add := func(columns ...column) {
		for _, c := range columns {
			if _, ok := p.at[c.read]; !ok {
				p.at[c.read] = len(p.columns)
				p.columns = append(p.columns, c)
			}
		}
	}
	for _, t := range paths {
		add(t.address...)
		add(t.identifying()...)
		for _, c := range t.filter {
			add(c.column)
		}
	}
	p.placing = len(p.columns)
	for _, t := range paths {
		add(t.value...)
	}
	return p
}

// A record is a relation's row as the driver returned it.
type record struct {
	locator  []any
	values   []any  // of a projection's columns, or of the first of them
	triggers string // those that may change it again, if that was asked
}

// A placement is a record in one path.
type placement struct {
	partition, key []byte
	value          []byte // never nil, if the record has it
	member         bool   // it meets the filter
	shared         bool   // other rows may have its address
}

func (p placement) isAt(partition, key []byte) bool {
	return bytes.Equal(p.partition, partition) && bytes.Equal(p.key, key)
}

// change returns a put or a delete, unless other rows may be at the address.
func (p placement) change(op extension.Op, t *table) extension.Change {
	c := extension.Change{Op: op, Table: t.name, Partition: p.partition, Key: p.key}
	if p.shared || op == extension.OpInvalidate {
		c.Op, c.End = extension.OpInvalidate, append(slices.Clip(p.key), 0)
	} else if op == extension.OpPut {
		c.Value = p.value
	}
	return c
}

func (p *projection) place(t *table, r *record) (at placement, err error) {
	encode := func(dst []byte, columns []column, inKey bool) []byte {
		for i := 0; i < len(columns) && err == nil; i++ {
			c := &columns[i]
			dst, err = c.typ.appendRead(dst, c, r.values[p.at[c.read]], inKey)
		}
		return slices.Clip(dst)
	}
	at.partition, at.key = encode(nil, t.partition, true), encode(nil, t.key, true)
	if len(r.values) == len(p.columns) {
		at.value = encode([]byte{}, t.value, false)
	}
	at.member = !slices.ContainsFunc(t.filter, func(c condition) bool { return !c.holds(encode(nil, []column{c.column}, true)) })
	at.shared = t.sharesNull && slices.ContainsFunc(t.address, func(c column) bool { return r.values[p.at[c.read]] == nil })
	return at, err
}

// A selection asks for records.
type selection struct {
	table   *table
	locate  bool
	columns []column
	where   func(*builder)
	limit   int // 0 for none
	lock    bool
	final   bool // nothing runs after it in its transaction
	// triggers says that a last result has the record's triggers.
	triggers bool
	// printsAlike says that the session's own settings give the columns' text.
	printsAlike bool
}

// results writes a select list, or that of RETURNING.
func (s selection) results(b *builder) {
	separator := ""
	if s.locate {
		for _, c := range s.table.locator {
			b.add(separator, s.table.syntax.locatorSQL(c))
			separator = ", "
		}
	}
	for _, c := range s.columns {
		b.add(separator, s.table.syntax.resultSQL(c))
		separator = ", "
	}
	if separator == "" {
		b.add("1")
	}
}

func (s selection) run(ctx context.Context, st *statements) ([]*record, error) {
	var b builder
	b.add("SELECT ")
	s.results(&b)
	b.add(" FROM ", s.table.keywords.table, " WHERE 1 = 1")
	s.where(&b)
	s.table.syntax.endSelection(&b, s)
	return s.scan(ctx, st, b.query(s.table))
}

// scan runs a query that has the selection's results.
func (s selection) scan(ctx context.Context, st *statements, q query) (records []*record, err error) {
	located := 0
	if s.locate {
		located = len(s.table.locator)
	}
	n := located + len(s.columns)
	targets := make([]any, max(n, 1))
	if s.triggers {
		targets = append(targets, nil)
	}
	rows, err := st.query(ctx, q)
	err = eachRow(rows, err, func() error {
		values := make([]any, len(targets))
		for i := range values {
			targets[i] = &values[i]
		}
		if err := rows.Scan(targets...); err != nil {
			return err
		}
		for i, v := range values[:located] {
			values[i] = asStored(v)
		}
		r := &record{locator: values[:located], values: values[located:n]}
		if s.triggers {
			r.triggers, _ = values[len(values)-1].(string) // NULL if there are none
		}
		records = append(records, r)
		return nil
	})
	return records, err
}
