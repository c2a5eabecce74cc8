package sqltable

import (
	"strconv"
	"strings"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/relation"
)

// A Query is a statement on a table, as it is being written. The dialect that runs it adds its end.
type Query struct {
	Table   *Table
	Results []Column // one with no Type is taken as the driver gives it
	Args    []any    // for the driver

	Tail     string // the ORDER BY and LIMIT of a SELECT, which follow the conditions of the dialect
	Lock     bool   // a SELECT locks its rows
	Discard  bool   // its rows are only checked
	maxBytes int    // All ends with the first row that follows so many; 0 for no bound
	text     strings.Builder
}

// Select begins a SELECT, and leaves its WHERE open.
func (t *Table) Select(columns []Column) *Query {
	q := &Query{Table: t}
	q.AddResults("SELECT ", columns)
	q.Add(" FROM ", t.From, " WHERE 1 = 1")
	return q
}

// Delete begins a DELETE, and leaves its WHERE open.
func (t *Table) Delete() *Query {
	q := &Query{Table: t}
	q.Add("DELETE FROM ", t.From, " WHERE 1 = 1")
	return q
}

// UpdateRow begins an UPDATE, and leaves its WHERE open.
func (t *Table) UpdateRow(columns []Column, values relation.Row) *Query {
	q := &Query{Table: t}
	q.List(t.Update+" "+t.From+" SET ", columns, func(i int, c *Column) {
		q.Add(c.Quoted, " = ")
		q.bind(c, values[i])
	})
	q.Add(" WHERE 1 = 1")
	return q
}

// InsertRow returns the INSERT of one row.
func (t *Table) InsertRow(columns []Column, values relation.Row) *Query {
	q := &Query{Table: t}
	q.Add(t.Insert, " INTO ", t.From)
	if len(columns) == 0 {
		q.Add(" DEFAULT VALUES")
		return q
	}
	q.List(" (", columns, func(_ int, c *Column) { q.Add(c.Quoted) })
	q.List(") "+t.Values+" (", columns, func(i int, c *Column) { q.bind(c, values[i]) })
	q.Add(")")
	return q
}

func (q *Query) String() string { return q.text.String() }

// Add writes SQL.
func (q *Query) Add(parts ...string) {
	if q.text.Cap() == 0 {
		q.text.Grow(1024)
	}
	for _, part := range parts {
		q.text.WriteString(part)
	}
}

// List writes nothing, not even lead, if there are no columns.
func (q *Query) List(lead string, columns []Column, write func(int, *Column)) {
	for i := range columns {
		q.Add(lead)
		write(i, &columns[i])
		lead = ", "
	}
}

// AddResults writes the list of a SELECT or a RETURNING. If there are no columns, each row is a NULL.
func (q *Query) AddResults(lead string, columns []Column) {
	q.Results = columns
	if len(columns) == 0 {
		q.Results = []Column{{Read: "NULL"}}
	}
	q.List(lead, q.Results, func(_ int, c *Column) { q.Add(c.Read) })
}

// Limit ends a SELECT.
func (q *Query) Limit(rows int) *Query {
	q.Tail = " LIMIT " + strconv.Itoa(rows)
	return q
}

func (q *Query) bind(c *Column, v relation.Value) { c.Type.Bind(q, convert.Of(v.Element)) }

// Equal adds to a WHERE that the leading columns have some values.
func (q *Query) Equal(columns []Column, values relation.Row) *Query {
	for i, v := range values {
		q.compare(&columns[i], "=", v)
	}
	return q
}

// Within adds to a WHERE that a row is within a span, and meets the table's filter.
func (q *Query) Within(columns []Column, sp Span) *Query {
	q.Equal(columns, sp.Equal)
	for i, e := range [...]*edge{sp.Low, sp.High} {
		if e != nil {
			q.compare(&columns[len(sp.Equal)], e.Operator("><"[i:i+1]), e.Value)
		}
	}
	return q.Filtered()
}

// Operator returns strict, which is < or >, followed by = if the edge is inclusive.
func (e *edge) Operator(strict string) string {
	if e.Inclusive {
		return strict + "="
	}
	return strict
}

// compare adds a comparison to a WHERE. NULL is the lowest value, and takes only = and >.
func (q *Query) compare(c *Column, op string, v relation.Value) {
	switch value := convert.Of(v.Element); {
	case op == "=" && !c.isFolded(value): // a bound, which the database would take for its folded form
		q.Add(" AND 1 = 0")
	case !v.IsNull():
		c.Type.Compare(q, c, op, value)
	case op == "=":
		q.Add(" AND ", c.Equal, " IS NULL")
	default:
		q.Add(" AND ", c.Equal, " IS NOT NULL")
	}
}

// MaxBatch is the most rows that one statement names.
const MaxBatch = 128

// AnyOf selects some rows, which have no NULL if there are several. It repeats the last up to one
// of a few sizes, since each size is another statement to prepare.
func (q *Query) AnyOf(columns []Column, rows []relation.Row) *Query {
	if len(rows) == 1 {
		return q.Equal(columns, rows[0])
	}
	size := MaxBatch
	for size/4 >= max(len(rows), 8) {
		size /= 4
	}
	asList := len(columns) == 1 && columns[0].Type.TakesList()
	q.Add(" AND ")
	if asList {
		q.Add(columns[0].Equal, columns[0].Collate, " IN ")
	}
	separator := "("
	for i := range size {
		row := rows[min(i, len(rows)-1)]
		q.Add(separator)
		if asList {
			q.bind(&columns[0], row[0])
			separator = ", "
		} else {
			q.Add("1 = 1")
			q.Equal(columns, row)
			separator = " OR "
		}
	}
	q.Add(")")
	return q
}
