// Package changeset collects what has happened to a source's tables, in one transaction or behind
// the cache's back, and applies it. Unlike a batch, a set may name a whole table, or a row by its
// identity alone.
package changeset

import (
	"slices"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/relation"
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
	byInfo    map[*table.Info]*tableChanges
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
	if s.byInfo[t.Info] == nil {
		c := &tableChanges{Table: t, moves: inflight.Moves{Table: t.Info, Outside: s.Outside}}
		s.tables = append(s.tables, c)
		insert(&s.byInfo, t.Info, c)
	}
	return s.byInfo[t.Info]
}

func insert[K comparable, V any](m *map[K]V, key K, value V) {
	if *m == nil {
		*m = map[K]V{}
	}
	(*m)[key] = value
}

// Add adds a mutation of any kind. A table that cannot find a row by its identity forgets all its rows in place of that.
func (s *Set) Add(t Table, m relation.Mutation) {
	c := s.of(t)
	switch byIdentity := m.Op == relation.OpLeave || m.Op == relation.OpForgetCopies; {
	case c.whole:
	case m.Op == relation.OpInvalidateAll, byIdentity && t.Identify == nil:
		*c = tableChanges{Table: t, whole: true}
		s.mutations = slices.DeleteFunc(s.mutations, func(m mutation.Mutation) bool { return m.Table == t.Info })
	case byIdentity:
		c.moves.Unaddressed = c.moves.Unaddressed || m.Op == relation.OpLeave
		if at, placed := c.placed[string(m.Value)]; placed {
			s.append(t.Info, mutation.Delete, []byte(at.Partition), []byte(at.Key), nil)
			delete(c.placed, string(m.Value))
		} else {
			insert(&c.moves.Identities, string(m.Value), struct{}{})
		}
	case len(m.Partition) > keyspan.MaxKey: // nobody can have read it
	case m.Op < relation.OpDeleteRange && len(m.Key) > keyspan.MaxKey:
		// A read across such a row is an error, which only the source can give.
		s.append(t.Info, mutation.Invalidate, m.Partition, nil, nil)
	case m.Op == relation.OpDelete:
		s.append(t.Info, mutation.Delete, m.Partition, m.Key, nil)
	case m.Op == relation.OpPut:
		s.append(t.Info, mutation.Put, m.Partition, m.Key, m.Value)
		c.written(m)
	default:
		s.append(t.Info, mutation.Op(m.Op), m.Partition, m.Key, m.End)
		c.written(m)
	}
}

// written notes where the set has put or invalidated a row, in a table whose rows can move.
func (c *tableChanges) written(m relation.Mutation) {
	if c.Identify == nil || m.Op == relation.OpDeleteRange {
		return
	}
	at := inflight.Address{Partition: string(m.Partition), Key: string(m.Key)}
	insert(&c.moves.Written, at, struct{}{})
	if m.Op == relation.OpPut {
		insert(&c.placed, string(c.Identify(nil, m.Partition, m.Key, m.Value)), at)
	}
}

func (s *Set) append(t *table.Info, op mutation.Op, partition, key, operand []byte) {
	m := mutation.Mutation{Table: t, Op: op}
	s.data = m.CopyTo(s.data, partition, key, operand)
	m.SetTTL(t, 0)
	s.mutations = append(s.mutations, m)
}

// Keep exempts an address from [relation.OpForgetCopies], since the cache's own write has just put the row there.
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
