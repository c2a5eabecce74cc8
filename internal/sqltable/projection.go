package sqltable

import (
	"slices"

	"github.com/shoal/shoal/internal/relation"
)

// NewProjection returns what makes the rows of t from those of its relation.
func (t *Table) NewProjection() *relation.Projection {
	p := &relation.Projection{Table: t.Name, Relation: t.Relation, Where: t.Filter, SharesNull: t.SharesNull}
	columns := make([]relation.Column, len(t.Columns))
	for i, c := range t.Columns {
		columns[i].Name = c.Name
		if i < len(t.Address) {
			columns[i] = c.InKey()
		}
	}
	p.Partition, p.Key, p.Value = columns[:len(t.Partition)], columns[len(t.Partition):len(t.Address)], columns[len(t.Address):]
	for _, at := range t.Identifier {
		c := columns[at.column]
		c.Descending = false
		p.Identity = append(p.Identity, c)
	}
	return p
}

// InKey returns c as an address or a condition has it.
func (c Column) InKey() relation.Column {
	return relation.Column{Name: c.Name, Descending: c.Inverted, Fold: c.Type.KeyFold(c), Lower: c.Folding == FoldLower}
}

// A Shape is the columns that are read of a table's rows, so that some paths can be projected from them.
type Shape struct {
	Table    *Table
	Relation *relation.Relation
	Columns  []Column // as they are stored: ascending, and not folded
	Placing  int      // this many leading columns give the addresses and identities, and decide the filters
	// Retyped is set if the paths were described on both sides of a migration, and disagree on a type.
	Retyped bool
}

// NewShape returns the columns of t and of other paths over its rows.
func NewShape(t *Table, others ...*Table) *Shape {
	s := &Shape{Table: t}
	paths := append([]*Table{t}, others...)
	s.add(t, t.Identity...)
	for _, path := range paths {
		s.add(path, path.Address...)
		s.add(path, path.Identifying()...)
		for _, c := range path.Filter {
			s.add(path, Column{Name: c.Column.Name})
		}
	}
	s.Placing = len(s.Columns)
	for _, path := range paths {
		s.add(path, path.Value...)
	}
	s.Relation = relation.New(t.Relation, NamesOf(s.Columns)...)
	if len(t.Identity) > 0 {
		s.Relation.Unique = []relation.UniqueKey{{Columns: NamesOf(t.Identity)}}
	}
	return s
}

func (s *Shape) add(path *Table, columns ...Column) {
	for _, c := range columns {
		stored, _ := path.FindColumn(c.Name)
		stored.Family = c.Family
		switch at := slices.IndexFunc(s.Columns, func(have Column) bool { return have.Name == c.Name }); {
		case at < 0:
			s.Columns = append(s.Columns, stored)
		case s.Columns[at].TypeName != stored.TypeName && s.Columns[at].TypeFamily != stored.TypeFamily:
			s.Retyped = true
		case c.Family != Unpinned:
			s.Columns[at].Family = c.Family
		}
	}
}

// Place returns where a record is in the shape's own table.
func (s *Shape) Place(r *Record) relation.Place { return s.Table.Projection.Place(s.Relation, r.Row) }

// Value returns that of a record with all the columns, in the shape's own table. It is never nil.
func (s *Shape) Value(r *Record) []byte {
	value, _ := s.Relation.Tuple(r.Row, s.Table.Projection.Value)
	return value
}
