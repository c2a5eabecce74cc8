package sqltable

import (
	"context"

	"github.com/shoal/shoal/internal/relation"
)

// A Shape is the columns that are read of a table's rows, so that some paths can be projected from them.
type Shape struct {
	Table    *Table
	Relation *relation.Relation
	// Each list begins with the one before. Placing gives the addresses and identities, and decides the
	// filters. Located finds a row again. The columns are as they are stored: ascending, and not folded.
	Placing, Located, Columns []Column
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
		for _, at := range path.Identifier {
			s.add(path, path.Columns[at])
		}
		for _, c := range path.Filter {
			s.add(path, Column{Column: c.Column})
		}
	}
	placing := len(s.Columns)
	s.add(t, t.Locator...)
	located := len(s.Columns)
	for _, path := range paths {
		s.add(path, path.Value...)
	}
	s.Placing, s.Located = s.Columns[:placing], s.Columns[:located]
	s.Relation = relation.New(t.Relation, NamesOf(s.Columns)...)
	if len(t.Identity) > 0 {
		s.Relation.Unique = []relation.UniqueKey{{Columns: NamesOf(t.Identity)}}
	}
	return s
}

func (s *Shape) add(path *Table, columns ...Column) {
	for _, c := range columns {
		stored := c // as is a locator that the system keeps
		if at := Find(path.Definition.Columns, c.Name); at >= 0 {
			stored = path.Definition.Columns[at]
		}
		stored.Fold, stored.Pinned = nil, c.Pinned
		switch at := Find(s.Columns, c.Name); {
		case at < 0:
			s.Columns = append(s.Columns, stored)
		case s.Columns[at].TypeName != stored.TypeName && s.Columns[at].Family != stored.Family:
			s.Retyped = true
		case c.Pinned:
			s.Columns[at].Pinned = true
		}
	}
}

// Place returns where a row is in the shape's own table.
func (s *Shape) Place(row relation.Row) relation.Place {
	return s.Table.Projection.Place(s.Relation, row)
}

// Value returns that of a row with all the columns, in the shape's own table. It is never nil.
func (s *Shape) Value(row relation.Row) []byte {
	value, _ := s.Relation.Tuple(row, s.Table.Projection.Value)
	return value
}

// Locator returns the values by which a transaction finds a row again.
func (s *Shape) Locator(row relation.Row) (locator relation.Row) {
	for _, c := range s.Table.Locator {
		locator = append(locator, s.Relation.Value(row, c.Name))
	}
	return locator
}

// Reread returns all the columns of a row, or nil if it is gone.
func (s *Shape) Reread(ctx context.Context, on Session, row relation.Row) (relation.Row, error) {
	return First(on.Select(ctx, s.Table.Select(s.Columns).Equal(s.Table.Locator, s.Locator(row)).Limit(1)))
}
