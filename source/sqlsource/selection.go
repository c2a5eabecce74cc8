package sqlsource

import (
	"context"

	"github.com/shoal/shoal/internal/relation"
)

// A record is a row that a statement has returned.
type record struct {
	locator []any
	row     relation.Row // of a shape's columns, or of the first of them
	extra   string       // empty for NULL
}

// A selection asks for records, by a SELECT or by the RETURNING of a write.
type selection struct {
	table   *table
	locate  bool
	columns []column
	extra   string // the SQL of one more result, which is text

	// The rest is only for a SELECT.
	where func(*builder)
	limit int // 0 for none
	lock  bool
	// printsAlike says that the session's own settings give the columns' text.
	printsAlike bool
}

func (s selection) locator() []column {
	if s.locate {
		return s.table.locator
	}
	return nil
}

// results writes a select list.
func (s selection) results(b *builder) {
	separator := ""
	add := func(result string) {
		b.add(separator, result)
		separator = ", "
	}
	for _, c := range s.locator() {
		add(s.table.syntax.locatorSQL(c))
	}
	for _, c := range s.columns {
		add(s.table.syntax.resultSQL(c))
	}
	if s.extra != "" {
		add(s.extra)
	}
	if separator == "" {
		add("1")
	}
}

func (s selection) run(ctx context.Context, st *statements) (records []*record, err error) {
	var b builder
	b.add("SELECT ")
	s.results(&b)
	b.add(" FROM ", s.table.keywords.table, " WHERE 1 = 1")
	s.where(&b)
	s.table.syntax.endSelection(&b, s)
	err = s.scan(ctx, st, b.query(s.table), func(r *record) { records = append(records, r) })
	return records, err
}

// returning ends the write in b with the selection's results, and runs it.
func (s selection) returning(ctx context.Context, st *statements, b *builder, each func(*record)) error {
	b.add(" RETURNING ")
	s.results(b)
	return s.scan(ctx, st, b.query(s.table), each)
}

func (s selection) scan(ctx context.Context, st *statements, q query, each func(*record)) error {
	located := len(s.locator())
	n := located + len(s.columns)
	if s.extra != "" {
		n++
	}
	values, targets := make([]any, max(n, 1)), make([]any, max(n, 1))
	for i := range values {
		targets[i] = &values[i]
	}
	rows, err := st.query(ctx, q)
	return eachRow(rows, err, func() (err error) {
		if err := rows.Scan(targets...); err != nil {
			return err
		}
		r := new(record)
		for _, v := range values[:located] {
			r.locator = append(r.locator, asStored(v))
		}
		if s.extra != "" {
			r.extra, _ = values[n-1].(string)
		}
		r.row, err = encodeRow(s.columns, values[located:])
		if err == nil {
			each(r)
		}
		return err
	})
}

// encodeRow takes values as the driver returned them.
func encodeRow(columns []column, values []any) (_ relation.Row, err error) {
	const usualElement = 16
	row, data := make(relation.Row, len(columns)), make([]byte, 0, usualElement*len(columns))
	for i := range columns {
		start := len(data)
		if data, err = columns[i].typ.appendRead(data, &columns[i], values[i], false); err != nil {
			return nil, err
		}
		row[i].Element = data[start:len(data):len(data)]
	}
	return row, nil
}
