// Package changeset collects what has happened to a source's tables, in one transaction or behind
// the cache's back, and applies it. Unlike a batch, a set may name a whole table, or a row by its
// identity alone.
package changeset

import (
	"slices"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/mutation"
	"github.com/shoal/shoal/rowcache/internal/observe"
	"github.com/shoal/shoal/rowcache/internal/table"
)

// A Set takes changes in their order, and copies their bytes. The zero Set is empty. Fill it, call
// [Set.Notify] and then [Set.Apply], and end the notice.
type Set struct {
	// Outside says that the source changed some time ago, in an unknown order among the cache's own
	// loads and writes. It is false for a feed, and must be set before the first change.
	Outside bool

	tables    []*tableChanges
	byInfo    map[*table.Info]*tableChanges // nil while there are few
	mutations []mutation.Mutation
	data      []byte
}

type tableChanges struct {
	Table
	whole  bool
	moves  inflight.Moves
	placed map[string]inflight.Address // the rows that the set has put, by identity
}

func (s *Set) of(t Table) *tableChanges {
	const few = 8
	for _, c := range s.tables[:min(len(s.tables), few)] {
		if c.Info == t.Info {
			return c
		}
	}
	if c := s.byInfo[t.Info]; c != nil {
		return c
	}
	c := &tableChanges{Table: t, moves: inflight.Moves{Table: t.Info, Outside: s.Outside}}
	s.tables = append(s.tables, c)
	if len(s.tables) > few {
		insert(&s.byInfo, t.Info, c)
	}
	return c
}

func insert[K comparable, V any](m *map[K]V, key K, value V) {
	if *m == nil {
		*m = map[K]V{}
	}
	(*m)[key] = value
}

// Add adds a mutation. The operand is the value of a put, or the end of a range.
func (s *Set) Add(t Table, op mutation.Op, partition, key, operand []byte) {
	c := s.of(t)
	switch {
	case c.whole:
	case len(partition) > keyspan.MaxKey: // nobody can have read it
	case op < mutation.DeleteRange && len(key) > keyspan.MaxKey:
		// A read across such a row is an error, which only the source can give.
		s.append(t.Info, mutation.Invalidate, partition, nil, nil)
	default:
		s.append(t.Info, op, partition, key, operand)
		if t.Identify == nil || op == mutation.Delete || op == mutation.DeleteRange {
			return
		}
		at := inflight.Address{Partition: string(partition), Key: string(key)}
		insert(&c.moves.Written, at, struct{}{})
		if op == mutation.Put {
			insert(&c.placed, string(t.Identify(nil, partition, key, operand)), at)
		}
	}
}

func (s *Set) append(t *table.Info, op mutation.Op, partition, key, operand []byte) {
	m := mutation.Mutation{Table: t, Op: op}
	s.data = m.CopyTo(s.data, partition, key, operand)
	m.SetTTL(t, 0)
	s.mutations = append(s.mutations, m)
}

// InvalidateAll forgets all the rows of a table, in place of the set's other changes to it.
func (s *Set) InvalidateAll(t Table) {
	if c := s.of(t); !c.whole {
		*c = tableChanges{Table: t, whole: true}
		s.mutations = slices.DeleteFunc(s.mutations, func(m mutation.Mutation) bool { return m.Table == t.Info })
	}
}

// Leave says that a row has left its address, and that nobody knows what that was. If the row is
// still in the table, a put or an invalidation of its new address must follow. A table that cannot
// find a row by its identity forgets all its rows.
func (s *Set) Leave(t Table, identity []byte) {
	s.ForgetCopies(t, identity)
	s.of(t).moves.Unaddressed = true
}

// ForgetCopies is [Set.Leave] for a write that also names each address that it has changed. A cache
// that has yet to hear of an earlier write may hold the row at yet another, and forgets it there.
// Open snapshots lose only the keys at which the row is found.
func (s *Set) ForgetCopies(t Table, identity []byte) {
	c := s.of(t)
	at, placed := c.placed[string(identity)]
	switch {
	case c.whole:
	case t.Identify == nil:
		s.InvalidateAll(t)
	case placed:
		s.append(t.Info, mutation.Delete, []byte(at.Partition), []byte(at.Key), nil)
		delete(c.placed, string(identity))
	default:
		insert(&c.moves.Identities, string(identity), struct{}{})
	}
}

// Keep exempts an address from [Set.ForgetCopies], since the cache's own write has just put the row there.
func (s *Set) Keep(t Table, partition, key []byte) {
	insert(&s.of(t).moves.Kept, inflight.Address{Partition: string(partition), Key: string(key)}, struct{}{})
}

// Mutations returns those that the set has so far, for a caller that makes its own plan of them.
func (s *Set) Mutations() []mutation.Mutation { return s.mutations }

// Empty reports whether the set changes nothing.
func (s *Set) Empty() bool {
	return len(s.mutations) == 0 && !slices.ContainsFunc(s.tables, func(c *tableChanges) bool { return c.whole || c.moved() != nil })
}

func (c *tableChanges) moved() *inflight.Moves {
	if len(c.moves.Identities) == 0 {
		return nil
	}
	return &c.moves
}

// Notify tells the observers of each table.
func (s *Set) Notify(n *observe.Notice) {
	for _, c := range s.tables {
		c.notify(n, Change{Whole: c.whole, Moves: c.moved(), Mutations: s.mutations})
	}
}

// Apply changes the cache, and reports whether that was open. The caller holds snapshots off.
func (s *Set) Apply(g *inflight.Group) (open bool) {
	for _, c := range s.tables {
		if c.whole && !g.InvalidateTable(c.ID) {
			return false
		}
		if moves := c.moved(); moves != nil {
			for _, m := range moves.Removals(g.Displace(moves)) {
				s.append(c.Info, m.Op, m.Partition, m.Key, m.Operand)
			}
		}
	}
	outcome := inflight.Written
	if s.Outside {
		outcome = inflight.Changed
	}
	p := g.NewPlan(s.mutations)
	defer p.Release()
	return p.Apply(outcome) == nil
}
