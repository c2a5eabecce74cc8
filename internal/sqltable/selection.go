package sqltable

import (
	"context"

	"github.com/shoal/shoal/internal/relation"
)

// A Record is a row that a statement has returned.
type Record struct {
	Locator []any
	Row     relation.Row // of a shape's columns, or of the first of them
	Extra   string       // empty for NULL
}

// A Selection asks for records, by a SELECT or by the RETURNING of a write.
type Selection struct {
	Table   *Table
	Locate  bool
	Columns []Column
	Extra   string // the SQL of one more result, which is text

	// The rest is only for a SELECT.
	Where func(*Builder)
	Limit int // 0 for none
	Lock  bool
	// PrintsAlike says that the session's own settings give the columns' text.
	PrintsAlike bool
}

func (s Selection) locator() []Column {
	if s.Locate {
		return s.Table.Locator
	}
	return nil
}

// results writes a select list.
func (s Selection) results(b *Builder) {
	separator := ""
	add := func(result string) {
		b.Add(separator, result)
		separator = ", "
	}
	for _, c := range s.locator() {
		add(s.Table.Syntax.LocatorSQL(c))
	}
	for _, c := range s.Columns {
		add(s.Table.Syntax.ResultSQL(c))
	}
	if s.Extra != "" {
		add(s.Extra)
	}
	if separator == "" {
		add("1")
	}
}

// Run makes the SELECT.
func (s Selection) Run(ctx context.Context, st *Statements) (records []*Record, err error) {
	var b Builder
	b.Add("SELECT ")
	s.results(&b)
	b.Add(" FROM ", s.Table.Keywords.Table, " WHERE 1 = 1")
	s.Where(&b)
	s.Table.Syntax.EndSelection(&b, s)
	err = s.scan(ctx, st, b.Query(s.Table), func(r *Record) { records = append(records, r) })
	return records, err
}

// Returning ends the write in b with the selection's results, and runs it.
func (s Selection) Returning(ctx context.Context, st *Statements, b *Builder, each func(*Record)) error {
	b.Add(" RETURNING ")
	s.results(b)
	return s.scan(ctx, st, b.Query(s.Table), each)
}

func (s Selection) scan(ctx context.Context, st *Statements, q Query, each func(*Record)) error {
	located := len(s.locator())
	n := located + len(s.Columns)
	if s.Extra != "" {
		n++
	}
	values, targets := make([]any, max(n, 1)), make([]any, max(n, 1))
	for i := range values {
		targets[i] = &values[i]
	}
	rows, err := st.Query(ctx, q)
	return eachRow(rows, err, func() (err error) {
		if err := rows.Scan(targets...); err != nil {
			return err
		}
		r := new(Record)
		for _, v := range values[:located] {
			r.Locator = append(r.Locator, s.Table.Syntax.LocatorValue(v))
		}
		if s.Extra != "" {
			r.Extra, _ = values[n-1].(string)
		}
		r.Row, err = encodeRow(s.Columns, values[located:])
		if err == nil {
			each(r)
		}
		return err
	})
}

// encodeRow takes values as the driver returned them.
func encodeRow(columns []Column, values []any) (_ relation.Row, err error) {
	const usualElement = 16
	row, data := make(relation.Row, len(columns)), make([]byte, 0, usualElement*len(columns))
	for i := range columns {
		start := len(data)
		if data, err = columns[i].Type.AppendRead(data, &columns[i], values[i], false); err != nil {
			return nil, err
		}
		row[i].Element = data[start:len(data):len(data)]
	}
	return row, nil
}
