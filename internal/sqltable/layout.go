package sqltable

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/relation"
)

// Mapping has the fields of package sqlsource's Mapping.
type Mapping struct {
	Partition, Key, Descending, Value []string
	ByteOrder                         bool
}

// A Layout says which columns of a relation make up a table, by their names.
type Layout struct {
	SQLName string
	Mapping
	Where    relation.Predicate
	Families []Family // of Value, if a struct relies on them
	Extra    []string // those of Value that are never written

	Rules  Rules
	path   bool // no Partition means the whole table, and not the primary key
	pinned bool // nothing is left to fill in
}

// Rules are what a table's user relies on, besides its columns.
type Rules struct {
	Typed     bool // package typed makes its keys
	byteOrder bool
	appended  int // this many columns at the end of its key were not asked for
	KeyForms  map[string]convert.Form
}

// PathLayout returns the layout of a path, with no value yet.
func PathLayout(sqlName string, p *Path) Layout {
	return Layout{SQLName: sqlName, Mapping: Mapping{Partition: p.Partition, Key: p.Key, Descending: p.Descending, ByteOrder: p.ByteOrder}, Where: p.Where, path: true}
}

// Layout returns what gives t's tuples from any later definition.
func (t *Table) Layout() Layout {
	l := Layout{SQLName: t.SQLName, Mapping: t.Mapping(), Where: t.Filter, Rules: t.rules, path: true, pinned: true}
	for _, c := range t.Value {
		if c.Family != Unpinned {
			l.Families = append(l.Families, c.Family)
		}
		if c.Extra {
			l.Extra = append(l.Extra, c.Name)
		}
	}
	return l
}

// Mapping returns the names of all its columns. The caller owns the slices.
func (t *Table) Mapping() Mapping {
	m := Mapping{Partition: TermsOf(t.Partition), Key: TermsOf(t.Key), Value: NamesOf(t.Value)}
	for _, c := range t.Key {
		if c.Desc {
			m.Descending = append(m.Descending, c.Term())
		}
	}
	return m
}

// NamesOf returns the name of each column.
func NamesOf(columns []Column) (names []string) {
	for _, c := range columns {
		names = append(names, c.Name)
	}
	return names
}

// Term returns a column as a Mapping has it.
func (c Column) Term() string {
	if c.Folding == FoldLower {
		return "lower(" + c.Name + ")"
	}
	return c.Name
}

// TermsOf returns the Term of each column.
func TermsOf(columns []Column) (terms []string) {
	for _, c := range columns {
		terms = append(terms, c.Term())
	}
	return terms
}

// Listed returns names for an error message of one line.
func Listed(names []string) string {
	const most = 40
	if len(names) == 0 {
		return "none"
	}
	var quoted []string
	for _, name := range names[:min(len(names), most)] {
		quoted = append(quoted, strconv.Quote(name))
	}
	if len(names) > most {
		quoted = append(quoted, fmt.Sprintf("and %d more", len(names)-most))
	}
	return strings.Join(quoted, ", ")
}
