package sqltable

import (
	"slices"

	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/relation"
)

// uniqueKey returns the columns of the primary key, or else of a unique index that has every row.
// Unless nullable is set, that index must be on NOT NULL columns.
func (d *Definition) uniqueKey(nullable bool) []IndexColumn {
	if at := slices.IndexFunc(d.Indexes, func(ix Index) bool { return ix.Primary }); at >= 0 {
		return d.Indexes[at].Columns[:d.Indexes[at].Unique]
	}
	for _, ix := range d.Indexes {
		unfit := func(ic IndexColumn) bool {
			c, err := d.Column(ic.Name)
			return err != nil || ic.Computed || ic.Lower || ic.OwnEqual || c.Nullable && !nullable
		}
		if ix.Unique > 0 && ix.Where == nil && !slices.ContainsFunc(ix.Columns[:ix.Unique], unfit) {
			return ix.Columns[:ix.Unique]
		}
	}
	return nil
}

// FindIdentity sets the columns that distinguish rows, to be compared as their index does.
func (d *Definition) FindIdentity() {
	for _, ic := range d.uniqueKey(false) {
		if c, err := d.Column(ic.Name); err == nil && !slices.Contains(NamesOf(d.Identity), c.Name) {
			c.Collate = ic.Collate
			d.Identity = append(d.Identity, c)
		}
	}
}

// Find returns the position of a column that distinguishes all that the database does, or -1.
func Find(columns []Column, name string) int {
	return slices.IndexFunc(columns, func(c Column) bool { return c.Name == name && c.Folding != FoldLower })
}

// AddressFollows reports whether a row's identity gives its address, and that of no other row.
func (t *Table) AddressFollows() bool {
	for _, c := range t.Address {
		if Find(t.Identity, c.Name) < 0 {
			return false
		}
	}
	// A row outside a filter may have the address of one within.
	return len(t.Filter) == 0 || !slices.ContainsFunc(t.Identity, func(c Column) bool { return Find(t.Address, c.Name) < 0 })
}

// An Identifier has the position of each column of the identity in a table's tuples.
type Identifier []position

type position struct {
	column         int // in the table's columns
	tuple, element int
	inverted       bool
}

// newIdentifier returns nil if t needs none, or its rows lack the identity.
func (t *Table) newIdentifier() (id Identifier) {
	if t.AddressFollows() {
		return nil
	}
	for _, c := range t.Identity {
		at := Find(t.Columns, c.Name)
		switch {
		case at < 0:
			return nil
		case at < len(t.Partition):
			id = append(id, position{at, 0, at, false})
		case at < len(t.Address):
			id = append(id, position{at, 1, at - len(t.Partition), t.Columns[at].Inverted})
		default:
			id = append(id, position{at, 2, at - len(t.Address), false})
		}
	}
	return id
}

// Append adds nothing for the elements that a malformed row lacks.
func (id Identifier) Append(dst, partition, key, value []byte) []byte {
	tuples := [...][]byte{partition, key, value}
	for _, p := range id {
		tuple := tuples[p.tuple]
		for range p.element {
			_, tuple = element.Cut(tuple)
		}
		found, _ := element.Cut(tuple)
		dst = append(dst, found...)
		if p.inverted {
			element.Invert(dst[len(dst)-len(found):])
		}
	}
	return dst
}

// Identifying returns the columns of the tuple that t's identifier appends.
func (t *Table) Identifying() (columns []Column) {
	for _, p := range t.Identifier {
		c := t.Columns[p.column]
		c.Inverted = false
		columns = append(columns, c)
	}
	return columns
}

// IdentityOf reports whether a delete or an invalidation is of one identity, and returns its values.
func (t *Table) IdentityOf(m relation.Mutation) (identity []any, ok bool) {
	if m.Op != relation.OpDelete && len(t.Key) > 0 && !(keyspan.Span{Start: m.Key, End: m.End}).IsPoint() {
		return nil, false
	}
	values, err := t.DecodeAddress(m.Partition, m.Key)
	if err != nil {
		return nil, false
	}
	for _, c := range t.Identity {
		at := Find(t.Address, c.Name)
		if at < 0 || values[at] == nil {
			return nil, false
		}
		identity = append(identity, values[at])
	}
	return identity, len(identity) > 0
}

// UnknownRow returns the uncertain delete of a row of which only the identity is known. A shape's
// columns begin with those.
func (s *Shape) UnknownRow(identity []any) relation.Change {
	t := s.Table
	row := make(relation.Row, len(identity))
	for i, v := range identity {
		folded := t.Address[Find(t.Address, t.Identity[i].Name)].Folding != FoldNone
		row[i] = relation.Value{Element: AppendValue(nil, v, false), Folded: folded}
	}
	return relation.Change{Relation: s.Relation, Old: row, Uncertain: true}
}
