package memo

import (
	"time"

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

// A watch is a span of rows, whose first change makes the record stale.
type watch struct {
	table *table
	item  *spans.Item[*record]
	rows  []identityWatch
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
	watchBytes  = 224 // and its keys
	edgeBytes   = 72
)

func newRecord(s *slot) *record {
	return &record{slot: s, own: always, lease: &lease{validity: always}, bytes: recordBytes}
}

// markStale notes that the rows that the record read may differ from a tick on.
func (r *record) markStale(at tick) {
	r.own.until = min(r.own.until, at)
	for _, w := range r.watches {
		w.table.watches.Remove(w.item)
		for i := range w.rows {
			w.table.identities.remove(&w.rows[i])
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
