package relation

import (
	"bytes"
	"slices"
)

// A Projection makes the rows of an access path from those of a relation. It never changes.
type Projection struct {
	Table    string // as the cache knows the path
	Relation Name

	Partition, Key, Value []Column
	Where                 Predicate

	// Identity is the tuple by which the cache can find a row whose address is unknown. It is nil
	// if the cache cannot.
	Identity []Column
	// SharesNull is set if several rows may have one address when that has a NULL.
	SharesNull bool
	// Fits, if it is set, reports whether the columns that the path needs could hold what a change has for them.
	Fits func(Change) bool
}

// A Place is where a path has a row, as far as that is known.
type Place struct {
	Member         Truth // the row exists, and meets the filter
	Partition, Key []byte
	Known          bool // those two are
	Shared         bool // another row may have the same address
}

// Is reports whether the place is known to have an address.
func (p Place) Is(partition, key []byte) bool {
	return p.Known && bytes.Equal(p.Partition, partition) && bytes.Equal(p.Key, key)
}

// Place also gives the address of a row that is outside the filter.
func (p *Projection) Place(r *Relation, row Row) Place {
	at := Place{Member: p.Where.Test(r, row)}
	if row == nil {
		return at
	}
	at.Partition, at.Known = r.Tuple(row, p.Partition)
	if at.Known {
		at.Key, at.Known = r.Tuple(row, p.Key)
	}
	isNull := func(c Column) bool { return r.Value(row, c.Name).IsNull() }
	at.Shared = p.SharesNull && (slices.ContainsFunc(p.Partition, isNull) || slices.ContainsFunc(p.Key, isNull))
	return at
}

// Append adds what a change does to the path. If a row's new value is unknown, that is to
// invalidate the row. If it cannot be told which rows change, it is one OpInvalidateAll.
func (p *Projection) Append(mutations []Mutation, c Change) []Mutation {
	if c.Relation.Name != p.Relation {
		return mutations
	}
	from, to := p.Place(c.Relation, c.Old), p.Place(c.Relation, c.New)
	if to.Member != False && !to.Known {
		return append(mutations, Mutation{Op: OpInvalidateAll, Table: p.Table})
	}
	if from.Member != False && (to.Member == False || !from.Is(to.Partition, to.Key)) {
		removal := p.remove(c, from)
		mutations = append(mutations, removal)
		if removal.Op == OpInvalidateAll {
			return mutations
		}
	}
	if to.Member != False {
		mutations = append(mutations, p.put(c, to))
	}
	return mutations
}

// remove takes a row from where it was: by its address if the change has that, or else by its identity.
func (p *Projection) remove(c Change, from Place) Mutation {
	if !from.Known {
		identity, known := c.Relation.Tuple(c.Old, p.Identity)
		if !known || len(p.Identity) == 0 || p.ambiguous(c.Relation) {
			return Mutation{Op: OpInvalidateAll, Table: p.Table}
		}
		return Mutation{Op: OpLeave, Table: p.Table, Value: identity}
	}
	// A row that failed the filter may have had the address of one that meets it.
	if !p.exact(c, from) || from.Member == Maybe && !p.uniqueWithoutFilter(c.Relation) {
		return InvalidateRow(p.Table, from.Partition, from.Key)
	}
	return Mutation{Op: OpDelete, Table: p.Table, Partition: from.Partition, Key: from.Key}
}

func (p *Projection) put(c Change, to Place) Mutation {
	if to.Member == True && p.exact(c, to) {
		if value, known := c.Relation.Tuple(c.New, p.Value); known {
			return Mutation{Op: OpPut, Table: p.Table, Partition: to.Partition, Key: to.Key, Value: value}
		}
	}
	return InvalidateRow(p.Table, to.Partition, to.Key)
}

// exact reports whether a change tells all that is at a place.
func (p *Projection) exact(c Change, at Place) bool {
	return !c.Uncertain && !at.Shared && !p.ambiguous(c.Relation)
}

// ambiguous reports whether two rows may have one address or identity for a part of a transaction.
func (p *Projection) ambiguous(r *Relation) bool {
	every := func(Column) bool { return true }
	return slices.ContainsFunc(r.Unique, func(k UniqueKey) bool {
		return k.Deferrable && (k.within(every, p.Partition, p.Key) || k.within(every, p.Identity))
	})
}

// uniqueWithoutFilter reports whether a row that fails the filter is sure to have the address of no other.
func (p *Projection) uniqueWithoutFilter(r *Relation) bool {
	unfolded := func(c Column) bool { return c.Fold == nil }
	return slices.ContainsFunc(r.Unique, func(k UniqueKey) bool {
		return !k.Deferrable && !k.Nullable && k.within(unfolded, p.Partition, p.Key)
	})
}

// within reports whether each of the key's columns is in one of the tuples, and counts there.
func (k UniqueKey) within(counts func(Column) bool, tuples ...[]Column) bool {
	for _, name := range k.Columns {
		is := func(c Column) bool { return c.Name == name && counts(c) }
		if !slices.ContainsFunc(tuples, func(tuple []Column) bool { return slices.ContainsFunc(tuple, is) }) {
			return false
		}
	}
	return len(k.Columns) > 0
}
