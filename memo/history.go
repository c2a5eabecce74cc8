package memo

import (
	"github.com/shoal/shoal/internal/journal"
	"github.com/shoal/shoal/internal/keyspan"
)

const (
	maxHistoryBytes = 8 << 20
	maxIndexed      = 1 << 14 // places of one change
	changeBytes     = 256     // for each place, beyond its keys
	journalSize     = 1 << 16
)

// A history has the changes that are under way, or have ended since the oldest open
// view began. A read is watched only after it is made, so it looks here for earlier changes.
type history struct {
	underWay  int
	unindexed map[*change]struct{} // most changes end with no view open, and are never looked up
	ended     []*change            // oldest first
	bytes     int                  // of ended

	// dropped has the partitions of the changes that did not fit, by their ends. It is nil until there is one.
	dropped *journal.Journal

	// Of the changes by identity: how many are under way, and when the last one ended.
	leaving  int
	lastLeft tick
}

func (h *history) begin(c *change) {
	h.underWay++
	if len(c.left) > 0 {
		h.leaving++
	}
	c.whole = c.whole || len(c.mutations)+len(c.left) > maxIndexed
	if c.whole {
		c.table.wholeUnderWay++
	} else {
		h.unindexed[c] = struct{}{}
	}
}

func (h *history) end(c *change, viewsAreOpen bool) (kept bool) {
	h.underWay--
	if len(c.left) > 0 {
		h.leaving--
		h.lastLeft = c.ended
	}
	if c.whole {
		c.table.wholeUnderWay--
		c.table.wholeEnded = c.ended
	}
	if viewsAreOpen {
		h.indexAll()
	}
	delete(h.unindexed, c)
	c.mutations, c.left = nil, nil
	if !viewsAreOpen || len(c.items) == 0 {
		return false
	}
	h.bytes += c.bytes
	h.ended = append(h.ended, c)
	return true
}

func (h *history) indexAll() {
	for c := range h.unindexed {
		c.eachPlace(func(partition journal.Hash, span keyspan.Span) {
			c.items = append(c.items, c.table.changes.Insert(partition, span, c))
			c.bytes += changeBytes + len(span.Start) + len(span.End)
		})
		delete(h.unindexed, c)
	}
}

// trimHistory drops the changes that no view can ask about, and more if it is full.
func (m *Memo) trimHistory() {
	h, oldest := &m.history, forever
	if first := m.views.Front(); first != nil {
		oldest = first.Value.(*view).began
	}
	for len(h.ended) > 0 && (h.ended[0].ended < oldest || h.bytes > maxHistoryBytes) {
		c := h.ended[0]
		if c.ended > oldest {
			if h.dropped == nil {
				h.dropped = journal.New(journalSize)
			}
			for _, item := range c.items {
				h.dropped.RecordAt(journal.Seq(c.ended), item.Partition)
			}
		}
		h.ended[0], h.ended = nil, h.ended[1:]
		h.bytes -= c.bytes
		m.discard(c)
	}
}

func (m *Memo) discard(c *change) {
	for _, item := range c.items {
		c.table.changes.Remove(item)
	}
	c.items = nil
	m.spareChanges.Put(c)
}

// validityOf returns the validity of a view's read, given the changes so far.
func (h *history) validityOf(w *view, rd *read) validity {
	t, v := rd.table, always
	v.from = max(t.since, t.wholeEnded)
	h.indexAll()
	rd.eachPlace(func(partition journal.Hash, span keyspan.Span) {
		if h.dropped != nil {
			v.from = max(v.from, tick(h.dropped.Last(partition)))
		}
		for _, c := range t.changes.AppendOverlapping(nil, partition, span) {
			if c.began > w.opened {
				v.until = min(v.until, c.began)
			} else {
				v.from = max(v.from, c.ended)
			}
		}
	})
	if v.from > w.opening || t.wholeUnderWay > 0 {
		return noValidity
	}
	if t.HasIdentities() {
		v.from = max(v.from, w.lastLeft) // any row that left before may have left this span
	}
	return v
}
