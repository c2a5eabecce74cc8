package memo

import (
	"slices"

	"github.com/shoal/shoal/internal/journal"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/memo/internal/spans"
	"github.com/shoal/shoal/rowcache"
)

// A change is a write, an invalidation or a feed's transaction, to one table.
// Readers begin to see it at some point between began and ended.
type change struct {
	table        *table
	began, ended tick
	whole        bool // the history counts it as touching every row

	// These two are the writer's, and valid until the change ends.
	mutations []rowcache.Mutation
	left      [][]byte // the identities of the rows that have left unknown addresses

	items []*spans.Item[*change] // its places in the history's index
	bytes int
	bound []byte // scratch
	end   func()
}

// eachPlace visits the keys that the change touches. A span is valid during its visit.
func (c *change) eachPlace(visit func(journal.Hash, keyspan.Span)) {
	for i := range c.mutations {
		mutation := &c.mutations[i]
		span := keyspan.Span{Start: mutation.Key, End: mutation.End}
		if mutation.Op == rowcache.OpPut || mutation.Op == rowcache.OpDelete {
			c.bound = keyspan.After(mutation.Key).Append(c.bound[:0])
			span.End = c.bound
		}
		if !span.Empty() {
			visit(c.table.partitionHash(mutation.Partition), span)
		}
	}
	for _, identity := range c.left {
		visit(c.table.identityHash(identity), keyspan.Span{})
	}
	if len(c.left) > 0 {
		visit(c.table.anyIdentity(), keyspan.Span{})
	}
}

// begin marks stale the records that a change touches, before anyone can see it.
func (m *Memo) begin(t *table, mutations []rowcache.Mutation, left [][]byte) (end func()) {
	c, reused := m.spareChanges.Get().(*change) // so that a write allocates nothing
	if !reused {
		c = new(change)
		c.end = func() { m.end(c) }
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	*c = change{table: t, began: m.tick(), ended: forever, mutations: mutations, left: left, bound: c.bound, end: c.end}
	outdate := func(touched []*record) {
		for _, r := range touched {
			r.markStale(c.began)
			if r.slot.record == r {
				m.sweep(r.slot)
			}
		}
	}
	if slices.ContainsFunc(mutations, func(m rowcache.Mutation) bool { return m.Op == rowcache.OpInvalidateAll }) {
		c.whole = true
		outdate(t.watches.AppendAll(nil))
	}
	c.eachPlace(func(partition journal.Hash, span keyspan.Span) {
		outdate(t.watches.AppendOverlapping(nil, partition, span))
	})
	m.history.begin(c)
	return c.end
}

func (m *Memo) end(c *change) {
	dropped := c.whole && c.table.dropped()
	m.mu.Lock()
	defer m.mu.Unlock()
	if dropped {
		delete(m.tables, c.table.Table)
	}
	c.ended = m.tick()
	m.advance()
	if !m.history.end(c, m.views.Len() > 0) {
		m.discard(c)
	}
	m.trimHistory()
}
