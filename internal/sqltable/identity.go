package sqltable

import (
	"slices"

	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/relation"
)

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
			id = append(id, position{at, 1, at - len(t.Partition), t.Columns[at].Descending})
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
		_, tuple := Split(tuples[p.tuple], p.element)
		found, _ := element.Cut(tuple)
		dst = append(dst, found...)
		if p.inverted {
			element.Invert(dst[len(dst)-len(found):])
		}
	}
	return dst
}

// IdentityOf returns the identity of the row that a delete or an invalidation names, or nil if
// that is not one identity. A [Shape] begins with those columns.
func (t *Table) IdentityOf(m relation.Mutation) (identity relation.Row) {
	address, ok := t.DecodeAddress(m.Partition, m.Key)
	if !ok || m.Op != relation.OpDelete && len(t.Key) > 0 && !(keyspan.Span{Start: m.Key, End: m.End}).IsPoint() {
		return nil
	}
	for _, c := range t.Identity {
		at := Find(t.Address, c.Name)
		if at < 0 || address[at].IsNull() {
			return nil
		}
		identity = append(identity, relation.Value{Element: address[at].Element, Folded: t.Address[at].Folding != FoldNone})
	}
	return identity
}

// SelectIdentity selects the row that has an identity, whose values come from the table's tuples.
func (t *Table) SelectIdentity(columns []Column, identity relation.Row) *Query {
	compared := slices.Clone(t.Identity)
	for i, c := range compared {
		if at := Find(t.Address, c.Name); at >= 0 && t.Address[at].Folding == FoldTime {
			compared[i].Type = t.Address[at].Type
		}
	}
	return t.Select(columns).Equal(compared, identity).Limit(1)
}
