package memo

import (
	"hash/maphash"
	"slices"

	"github.com/shoal/shoal/internal/journal"
	"github.com/shoal/shoal/rowcache"
)

const (
	maxHistoryBytes = 8 << 20
	maxIndexed      = 1 << 14 // mutations of one change
	changeBytes     = 256     // for each mutation, beyond its keys
	journalSize     = 1 << 16
	maxSpareChanges = 256
)

// A history has the changes that are under way, or have ended since the oldest open
// view began. A read is watched only after it is made, so it looks here for earlier changes.
type history struct {
	underWay int
	// Most changes end with no view open, and are never looked up.
	unindexed []*change
	ended     []*change // oldest first
	bytes     int       // of ended
	spare     []*change
	bound     []byte

	// journal has, by their ticks, the changes that are known only by a hash: each identity that
	// has left its address, and the partitions of the changes that were dropped early.
	journal  *journal.Journal // nil until there is one
	leaving  []*change        // those under way that have identities, oldest first
	lastLeft tick             // the end of the last such change
}

func (h *history) record(at tick, hashes ...journal.Hash) {
	if h.journal == nil {
		h.journal = journal.New(journalSize)
	}
	h.journal.RecordAt(journal.Seq(at), hashes...)
}

func (h *history) last(hash journal.Hash) tick {
	if h.journal == nil {
		return 0
	}
	return tick(h.journal.Last(hash))
}

func (t *table) partitionHash(partition []byte) journal.Hash {
	return journal.Hash(maphash.Bytes(t.partitionSeed, partition))
}

func (h *history) begin(c *change, mutations []rowcache.Mutation) {
	h.underWay++
	if len(c.left) > 0 && !c.whole {
		h.record(c.began, c.left...)
		h.leaving = append(h.leaving, c)
	}
	if c.whole {
		c.table.wholeUnderWay++
	} else if len(mutations) > 0 {
		c.mutations = mutations
		c.position = len(h.unindexed)
		h.unindexed = append(h.unindexed, c)
	}
}

func (h *history) end(c *change, keep bool) {
	h.underWay--
	if len(c.left) > 0 && !c.whole {
		h.record(c.ended, c.left...)
		h.leaving = slices.DeleteFunc(h.leaving, func(other *change) bool { return other == c })
		h.lastLeft = c.ended
	}
	if c.whole {
		c.table.wholeUnderWay--
		c.table.wholeEnded = c.ended
	}
	if keep {
		h.index(c)
	}
	if keep && len(c.items) > 0 {
		h.ended, h.bytes = append(h.ended, c), h.bytes+c.bytes
	} else {
		h.discard(c)
	}
}

func (h *history) index(c *change) {
	for i := range c.mutations {
		mutation := &c.mutations[i]
		if span := h.spanOf(mutation); !span.Empty() {
			c.items = append(c.items, c.table.changes.Insert(mutation.Partition, span, c))
			c.bytes += changeBytes + len(mutation.Partition) + len(span.Start) + len(span.End)
		}
	}
	h.returnMutations(c)
}

func (h *history) returnMutations(c *change) {
	if c.mutations == nil {
		return
	}
	n := len(h.unindexed) - 1
	last := h.unindexed[n]
	h.unindexed[c.position], last.position = last, c.position
	h.unindexed[n], h.unindexed, c.mutations = nil, h.unindexed[:n], nil
}

func (h *history) discard(c *change) {
	h.returnMutations(c)
	for _, item := range c.items {
		c.table.changes.Remove(item)
	}
	*c = change{end: c.end}
	if len(h.spare) < maxSpareChanges {
		h.spare = append(h.spare, c)
	}
}

// trimHistory drops the changes that no view can ask about, and more if it is full.
func (m *Memo) trimHistory() {
	h, oldest := &m.history, forever
	if first := m.views.Front(); first != nil {
		oldest = first.Value.(*view).began
	}
	for len(h.ended) > 0 {
		c := h.ended[0]
		t := c.table
		if c.ended > oldest {
			if h.bytes <= maxHistoryBytes {
				return
			}
			for _, item := range c.items {
				h.record(c.ended, t.partitionHash([]byte(item.Partition())))
			}
		}
		h.ended[0], h.ended, h.bytes = nil, h.ended[1:], h.bytes-c.bytes
		h.discard(c)
	}
}

// anyLeft reports whether a view may be on either side of a change that names one of the
// identities, or is before it.
func (h *history) anyLeft(w *view, identities []journal.Hash) bool {
	since := w.opening
	if len(h.leaving) > 0 {
		since = min(since, h.leaving[0].began-1)
	} else if h.lastLeft < since {
		return false
	}
	return slices.ContainsFunc(identities, func(identity journal.Hash) bool { return h.last(identity) > since })
}

// validityOf returns the validity of a view's read, given the changes so far.
func (m *Memo) validityOf(w *view, rd *read) validity {
	t, v := rd.table, always
	v.from = max(t.since, t.wholeEnded, m.history.last(t.partitionHash(rd.partition)))
	if v.from > w.opening || t.wholeUnderWay > 0 || m.history.anyLeft(w, rd.identities) {
		return noValidity
	}
	if t.HasIdentities() {
		v.from = max(v.from, w.lastLeft) // any row that left before may have left this span
	}
	for len(m.history.unindexed) > 0 {
		m.history.index(m.history.unindexed[0])
	}
	for _, c := range t.changes.AppendOverlapping(nil, rd.partition, rd.span) {
		switch {
		case c.ended < w.opening:
			v.from = max(v.from, c.ended)
		case c.began > w.opened:
			v.until = min(v.until, c.began)
		default:
			return noValidity
		}
	}
	return v
}
