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

// An Identifier has the position of each column of the identity among a table's Columns.
type Identifier []int

// newIdentifier returns nil if t needs none, or its rows lack the identity.
func (t *Table) newIdentifier() (id Identifier) {
	for _, c := range t.Identity {
		id = append(id, Find(t.Columns, c.Name))
	}
	if t.AddressFollows() || slices.Contains(id, -1) {
		return nil
	}
	return id
}

// Append adds nothing for the elements that a malformed row lacks.
func (id Identifier) Append(dst, partition, key, value []byte) []byte {
	for _, at := range id {
		var found []byte
		for _, tuple := range [...][]byte{partition, key, value} {
			for ; len(tuple) > 0 && at >= 0; at-- {
				found, tuple = element.Cut(tuple)
			}
		}
		if at < 0 {
			dst, _ = relation.Column{Descending: element.DirectionOf(found[0]) == element.Descending}.Append(dst, relation.Value{Element: found})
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
