package memo

import (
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
	whole        bool                // the history counts it as touching every row
	mutations    []rowcache.Mutation // the writer's; nil once they are in the history's index
	left         []journal.Hash      // the identities of the rows that have left unknown addresses
	position     int                 // among the history's unindexed changes
	items        []*spans.Item[*change]
	bytes        int
	end          func()
}

// begin marks stale the records that a change touches, before anyone can see it.
func (m *Memo) begin(t *table, mutations []rowcache.Mutation, left [][]byte) (end func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	c := m.newChange()
	c.table = t
	c.began = m.tick()
	c.ended = forever
	c.whole = len(mutations)+len(left) > maxIndexed
	var touched []*record
	for i := range mutations {
		if mutation := &mutations[i]; mutation.Op == rowcache.OpInvalidateAll {
			c.whole = true
			touched = t.watches.AppendAll(touched[:0])
		} else {
			touched = t.watches.AppendOverlapping(touched[:0], mutation.Partition, m.history.spanOf(mutation))
		}
		for _, r := range touched {
			m.outdate(r, c.began)
		}
	}
	if len(left) > 0 {
		c.left = append(make([]journal.Hash, 0, 1+len(left)), t.anyIdentity())
	}
	for _, identity := range left {
		c.left = append(c.left, t.identityHash(identity))
	}
	for _, identity := range c.left {
		for t.identities[identity] != nil {
			m.outdate(t.identities[identity].record, c.began)
		}
	}
	m.history.begin(c, mutations)
	return c.end
}

func (m *Memo) outdate(r *record, at tick) {
	r.markStale(at)
	if r.slot.record == r {
		m.sweep(r.slot)
	}
}

func (m *Memo) end(c *change) {
	m.mu.Lock()
	defer m.mu.Unlock()
	c.ended = m.tick()
	m.advance()
	m.history.end(c, m.views.Len() > 0)
	m.trimHistory()
}

// newChange reuses one if it can, so that a write allocates nothing.
func (m *Memo) newChange() *change {
	if n := len(m.history.spare) - 1; n >= 0 {
		c := m.history.spare[n]
		m.history.spare = m.history.spare[:n]
		return c
	}
	c := new(change)
	c.end = func() { m.end(c) }
	return c
}

// spanOf returns the keys that a mutation touches, valid until the next call.
func (h *history) spanOf(mutation *rowcache.Mutation) keyspan.Span {
	if mutation.Op == rowcache.OpPut || mutation.Op == rowcache.OpDelete {
		h.bound = append(append(h.bound[:0], mutation.Key...), 0)
		return keyspan.Span{Start: mutation.Key, End: h.bound}
	}
	return keyspan.Span{Start: mutation.Key, End: mutation.End}
}
