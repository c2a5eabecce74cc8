package sqltable

import (
	"slices"

	"github.com/shoal/shoal/internal/relation"
)

// A Table is a definition under a layout: one access path. It never changes once it is served.
type Table struct {
	*Definition
	Name                  string // as a cache knows it
	Layout                Layout // gives the same tuples from any later definition
	Partition, Key, Value []Column
	Address               []Column // partition and key
	Columns               []Column // all three
	Filter                relation.Predicate
	Projection            *relation.Projection // of all those, once it is served

	SharesNull bool       // several rows may have an address that has a NULL
	Identifier Identifier // nil unless a cache needs one to find a row
	WalkOrder  []int      // the partition's columns, as the index has them
	Indexed    int        // the index finds a row by so many leading columns of the address
	predicate  string     // of that index, if it is partial
}

// HasAsStored reports whether the address has a column in its own spelling, or as a time whatever that is.
func (t *Table) HasAsStored(name string) bool {
	return slices.ContainsFunc(t.Address, func(c Column) bool { return c.Name == name && (c.Folding == FoldNone || c.Folding == FoldTime) })
}

// FoldsTimes reports whether its address has a time with several spellings.
func (t *Table) FoldsTimes() bool {
	return slices.ContainsFunc(t.Address, func(c Column) bool { return c.Folding == FoldTime })
}

// NewProjection returns what makes the rows of t from those of its relation.
func (t *Table) NewProjection() *relation.Projection {
	p := &relation.Projection{Table: t.Name, Relation: t.Relation, Where: t.Filter, SharesNull: t.SharesNull, Fits: t.newFits()}
	columns := make([]relation.Column, len(t.Columns))
	for i, c := range t.Columns {
		columns[i] = c.Column
	}
	p.Partition, p.Key, p.Value = columns[:len(t.Partition)], columns[len(t.Partition):len(t.Address)], columns[len(t.Address):]
	for _, at := range t.Identifier {
		c := columns[at]
		c.Descending = false
		p.Identity = append(p.Identity, c)
	}
	return p
}

// newFits goes by the columns as they are declared, since a change may be to a row outside the filter.
func (t *Table) newFits() func(relation.Change) bool {
	needed := NamesOf(t.Columns)
	for _, c := range t.Filter {
		needed = append(needed, c.Column.Name)
	}
	columns := slices.DeleteFunc(slices.Clone(t.Definition.Columns), func(c Column) bool { return !slices.Contains(needed, c.Name) })
	return func(change relation.Change) bool {
		for i := range columns {
			c := &columns[i]
			if !c.mayHave(change.Relation.Value(change.Old, c.Name)) || !c.mayHave(change.Relation.Value(change.New, c.Name)) {
				return false
			}
		}
		return true
	}
}
