package memo

import (
	"time"

	"github.com/shoal/shoal/internal/journal"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/memo/internal/spans"
)

// A record is what one computation read.
type record struct {
	slot    *slot
	own     validity // by its own reads of rows
	lease   *lease
	watches []watch
	edges   []edge // in the order in which the calls returned

	// Two values of a slot with the same stamp are equal.
	stamp tick
	// digest sums a hash of each read with its result. It replaces an evicted value in
	// comparisons, since the same results give the same value.
	digest   uint64
	volatile bool
	// stalled means that a validation was abandoned. Only the query knows whether it can
	// do without a call that hangs, so the next flight computes.
	stalled bool
	opened  tick // of its view
	bytes   int64
}

// A watch is a read, whose first change makes the record stale.
type watch struct {
	table *table
	items []*spans.Item[*record]
}

// An edge is a call of another query. It counts among that slot's dependents.
type edge struct {
	slot    *slot
	stamp   tick
	timeout time.Duration // that the query gave the call, or never
}

// The bytes of a record's parts, with their shares of the maps, slices and queues.
const (
	recordBytes = 280
	watchBytes  = 128 // and its keys
	placeBytes  = 96
	edgeBytes   = 72
)

func newRecord(s *slot) *record {
	return &record{slot: s, own: always, lease: &lease{validity: always}, bytes: recordBytes}
}

func (r *record) watch(rd *read) {
	w := watch{rd.table, make([]*spans.Item[*record], 0, 1+len(rd.identities))}
	r.bytes += watchBytes
	rd.eachPlace(func(partition journal.Hash, span keyspan.Span) {
		w.items = append(w.items, w.table.watches.Insert(partition, span, r))
		r.bytes += int64(placeBytes + len(span.Start) + len(span.End))
	})
	r.watches = append(r.watches, w)
}

// markStale notes that the rows that the record read may differ from a tick on.
func (r *record) markStale(at tick) {
	r.own.until = min(r.own.until, at)
	for _, w := range r.watches {
		for _, item := range w.items {
			w.table.watches.Remove(item)
		}
	}
	r.watches = nil
	r.lease.revoke(at)
}

// release frees a record that is in no slot.
func (m *Memo) release(r *record) {
	r.markStale(m.tick())
	edges := r.edges
	r.edges = nil
	for _, e := range edges {
		e.slot.dependents--
		m.sweep(e.slot)
	}
}
