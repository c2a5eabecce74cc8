package pgfeed

import (
	"bytes"
	"slices"

	rel "github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/rowcache"
)

// mutations returns what a transaction does to the cache. If a row's new value is unknown, it
// invalidates the row. If its address is unknown too, or inPlace says no, it invalidates the table.
func (c *catalog) mutations(t *transaction, inPlace func(*table) bool) []rowcache.Mutation {
	var whole []*table
	for id := range t.whole {
		whole = append(whole, c.members[id]...)
	}
	mutations := make([]rowcache.Mutation, 0, len(t.changes))
	for _, change := range t.changes {
		for _, table := range c.members[change.relation.RelationID] {
			if slices.Contains(whole, table) {
				continue
			}
			known := inPlace(table)
			if known {
				mutations, known = table.layout(change.relation).append(mutations, change)
			}
			if !known {
				whole = append(whole, table)
			}
		}
	}
	mutations = slices.DeleteFunc(mutations, func(m rowcache.Mutation) bool {
		return slices.ContainsFunc(whole, func(t *table) bool { return t.name == m.Table })
	})
	return append(mutations, invalidateTables(whole)...)
}

func invalidateTables(tables []*table) (mutations []rowcache.Mutation) {
	for _, t := range tables {
		if !slices.ContainsFunc(mutations, func(m rowcache.Mutation) bool { return m.Table == t.name }) {
			mutations = append(mutations, rowcache.Mutation{Op: rowcache.OpInvalidateAll, Table: t.name})
		}
	}
	return mutations
}

// A place is where a table has one version of a row, as far as the stream tells.
type place struct {
	inTable        truth // the row exists, and meets the filter
	partition, key []byte
	known          bool // those two are
	shared         bool // another row may have the same address
}

func (l *layout) place(row version) (p place) {
	if p.inTable = row.meets(l.where); p.inTable == no {
		return p
	}
	if p.partition, p.known = row.encode(l.partition); p.known {
		p.key, p.known = row.encode(l.key)
	}
	p.shared = l.ambiguous || l.table.SharesNull && (row.hasNull(l.partition) || row.hasNull(l.key))
	return p
}

// append adds the mutations of a change, unless it cannot tell which rows those are.
func (l *layout) append(mutations []rowcache.Mutation, c change) (_ []rowcache.Mutation, known bool) {
	var from, to place
	if !c.inserted {
		from = l.place(c.oldValue)
	}
	if c.after != nil {
		to = l.place(c.newValue)
	}
	if to.inTable != no && !to.known {
		return mutations, false
	}
	stays := from.known && to.known && bytes.Equal(from.partition, to.partition) && bytes.Equal(from.key, to.key)
	if from.inTable != no && !stays {
		removal, known := l.remove(c, from)
		if !known {
			return mutations, false
		}
		mutations = append(mutations, removal)
	}
	if to.inTable != no {
		mutations = append(mutations, l.put(c, to))
	}
	return mutations, true
}

// remove takes a row from where it was: by its address if the change has that, or else by its identity.
func (l *layout) remove(c change, from place) (_ rowcache.Mutation, known bool) {
	if from.known {
		// A row that failed the filter may have had the address of one that meets it.
		if from.shared || from.inTable == maybe && !l.uniqueWithoutFilter {
			return l.invalidate(from), true
		}
		return l.at(from, rowcache.OpDelete, nil), true
	}
	identity, known := version(c.oldValue).encode(l.identity)
	return l.at(place{}, rowcache.Op(rel.OpLeave), identity), known && len(l.identity) > 0 && !l.ambiguous
}

func (l *layout) put(c change, to place) rowcache.Mutation {
	if to.inTable == yes && !to.shared {
		if value, known := version(c.newValue).encode(l.value); known {
			return l.at(to, rowcache.OpPut, value)
		}
	}
	return l.invalidate(to)
}

func (l *layout) invalidate(p place) rowcache.Mutation {
	m := l.at(p, rowcache.OpInvalidate, nil)
	m.End = append(slices.Clip(m.Key), 0)
	return m
}

func (l *layout) at(p place, op rowcache.Op, value []byte) rowcache.Mutation {
	return rowcache.Mutation{Op: op, Table: l.table.name, Partition: p.partition, Key: p.key, Value: value}
}
