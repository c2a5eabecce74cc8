package sqltable

import "strings"

// Keywords are the parts of a table's statements that differ between dialects.
type Keywords struct {
	Table                  string // qualified and quoted
	Update, Insert, Values string
}

// A Builder writes a query.
type Builder struct {
	Text strings.Builder
	Args []any
}

// Add writes SQL.
func (b *Builder) Add(parts ...string) {
	if b.Text.Cap() == 0 {
		b.Text.Grow(512)
	}
	for _, part := range parts {
		b.Text.WriteString(part)
	}
}

// Query returns what has been written, as a statement of t.
func (b *Builder) Query(t *Table) Query {
	return Query{Table: t.Name, Text: b.Text.String(), Args: b.Args}
}

// Update leaves the WHERE open.
func (b *Builder) Update(t *Table, set []Assignment) {
	b.Add(t.Keywords.Update, " ", t.Keywords.Table)
	separator := " SET "
	for _, a := range set {
		b.Add(separator, a.Column.Quoted, " = ")
		a.Column.Type.Bind(b, a.Value)
		separator = ", "
	}
	b.Add(" WHERE 1 = 1")
}

// Insert writes the INSERT of one row.
func (b *Builder) Insert(t *Table, set []Assignment) {
	b.Add(t.Keywords.Insert, " INTO ", t.Keywords.Table)
	if len(set) == 0 {
		b.Add(" DEFAULT VALUES")
		return
	}
	separator := " ("
	for _, a := range set {
		b.Add(separator, a.Column.Quoted)
		separator = ", "
	}
	separator = ") " + t.Keywords.Values + " ("
	for _, a := range set {
		b.Add(separator)
		a.Column.Type.Bind(b, a.Value)
		separator = ", "
	}
	b.Add(")")
}

// Where writes the WHERE of one of a scan's spans.
func (b *Builder) Where(s *Scan, sp Span) {
	b.Add(" WHERE 1 = 1")
	b.Span(s.Order, sp)
	b.Filter(s.Table)
}

// Equal adds to a WHERE that the leading columns have some values.
func (b *Builder) Equal(columns []Column, values []any) {
	for i, v := range values {
		b.Condition(columns[i], "=", v)
	}
}

// MaxBatch is the most rows that one statement names.
const MaxBatch = 128

// AnyOf selects some rows, which have no NULL if there are several. It repeats the last up to one
// of a few sizes, since each size is another statement to prepare.
func (b *Builder) AnyOf(columns []Column, rows [][]any) {
	if len(rows) == 1 {
		b.Equal(columns, rows[0])
		return
	}
	size := MaxBatch
	for size/4 >= max(len(rows), 8) {
		size /= 4
	}
	asList := len(columns) == 1 && columns[0].Type.TakesList()
	b.Add(" AND ")
	if asList {
		b.Add(columns[0].Equal, columns[0].Collate, " IN ")
	}
	separator := "("
	for i := range size {
		row := rows[min(i, len(rows)-1)]
		b.Add(separator)
		if asList {
			columns[0].Type.Bind(b, row[0])
			separator = ", "
		} else {
			b.Add("1 = 1")
			b.Equal(columns, row)
			separator = " OR "
		}
	}
	b.Add(")")
}

// Span adds to a WHERE that a row is within a span.
func (b *Builder) Span(columns []Column, sp Span) {
	b.Equal(columns, sp.Equal)
	if sp.Low != nil {
		b.edge(columns[len(sp.Equal)], ">", ">=", sp.Low)
	}
	if sp.High != nil {
		b.edge(columns[len(sp.Equal)], "<", "<=", sp.High)
	}
}

func (b *Builder) edge(c Column, op, inclusiveOp string, e *edge) {
	if e.Inclusive {
		op = inclusiveOp
	}
	b.Condition(c, op, e.Value)
}

// Condition adds a comparison to a WHERE. NULL is the lowest value, and takes only = and >.
func (b *Builder) Condition(c Column, op string, v any) {
	switch {
	case op == "=" && !c.isFolded(v): // a bound, which the database would take for its folded form
		b.Add(" AND 1 = 0")
	case v != nil:
		c.Type.Condition(b, c, op, v)
	case op == "=":
		b.Add(" AND ", c.Equal, " IS NULL")
	default:
		b.Add(" AND ", c.Equal, " IS NOT NULL")
	}
}

// List writes the columns, or a filler if there are none.
func (b *Builder) List(lead string, columns []Column, write func(int, Column)) {
	b.Add(lead)
	if len(columns) == 0 {
		b.Add("1")
	}
	for i, c := range columns {
		if i > 0 {
			b.Add(", ")
		}
		write(i, c)
	}
}

// An Assignment is a value for a column.
type Assignment struct {
	Column Column
	Value  any
}
