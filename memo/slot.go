package memo

import (
	"sync/atomic"

	"github.com/shoal/shoal/memo/internal/queue"
)

// A slot is all that a Memo has for one key of one query: nothing yet, a record
// with its value, or a record whose value was evicted.
type slot struct {
	used      atomic.Int64  // the query's recency at the last use
	inflation atomic.Uint64 // the Memo's inflation at the last use

	entry entry
	query *query
	contents

	flights    []*flight
	dependents int // edges, and running queries that are calling it: they need the record

	byUse      queue.Place[int64, *slot]
	byPriority queue.Place[float64, *slot]
	byExpiry   queue.Place[moment, *slot]
	byEvicted  queue.Place[tick, *slot]
}

// contents is the part of a slot that the counts and queues depend on. Only set changes it.
type contents struct {
	record *record
	value  box
	size   int64
	cost   moment
	pinned bool // volatile, and of the present revision
}

func (c *contents) bytes() int64 { return c.size + c.record.bytes }

func (s *slot) answer() answer {
	return answer{value: s.value, stamp: s.record.stamp, lease: s.record.lease}
}

func (m *Memo) set(s *slot, c contents) {
	s.query.byUse.Remove(&s.byUse)
	m.byPriority.Remove(&s.byPriority)
	m.byExpiry.Remove(&s.byExpiry)
	m.evicted.Remove(&s.byEvicted)
	delete(m.pinned, s)
	m.count(s, -1)
	s.contents = c
	m.count(s, +1)

	if c.value != nil && c.record.lease.until == forever {
		c.record.lease.slot = s
		s.entry.publish(s, c.record.lease.expires)
	} else {
		s.entry.unpublish()
	}
	if c.record == nil {
		return
	}
	if own := &c.record.own; own.until == forever && own.expires != never {
		m.byExpiry.Add(&s.byExpiry, own.expires, s)
	}
	switch {
	case c.value == nil:
		m.evicted.Add(&s.byEvicted, m.tick(), s)
	case c.pinned:
		addNew(&m.pinned, s)
	default:
		s.query.byUse.Add(&s.byUse, s.lastUse(), s)
		if m.budgeted() {
			m.byPriority.Add(&s.byPriority, s.priority(), s)
		}
	}
}

func (m *Memo) count(s *slot, sign int64) {
	if s.record == nil {
		return
	}
	counts := &s.query.counts
	counts.Records += sign
	counts.RecordBytes += sign * s.record.bytes
	if s.value == nil {
		counts.EvictedBytes += sign * s.record.bytes
		m.evictedBytes += sign * s.record.bytes
		return
	}
	counts.Values += sign
	counts.Bytes += sign * s.bytes()
	m.bytes += sign * s.bytes()
}

// replace gives a slot another record, or none. The dependents of the old one must be
// validated again.
func (m *Memo) replace(s *slot, c contents) {
	old := s.record
	if old != nil {
		old.lease.slot = nil
	}
	m.set(s, c)
	if old != nil {
		m.release(old)
	}
}

// sweep drops the parts of a slot that nothing needs. A record that is stale, or has
// no value, is needed only to validate its dependents.
func (m *Memo) sweep(s *slot) {
	if s.dependents > 0 || len(s.flights) > 0 {
		return
	}
	if s.record != nil && (s.value == nil || s.record.own.until != forever) {
		m.replace(s, contents{})
	}
	if s.record == nil {
		s.entry.remove()
	}
}

func (m *Memo) forget(s *slot) {
	m.replace(s, contents{})
	m.sweep(s)
}

// expire marks stale the records whose rows have expired, and returns the time. Hits
// check expiry themselves: this only frees the memory.
func (m *Memo) expire() moment {
	now := m.now()
	for m.byExpiry.Len() > 0 {
		expires, s := m.byExpiry.First()
		if now < expires {
			break
		}
		m.byExpiry.Remove(&s.byExpiry)
		s.record.markStale(m.tick())
		m.sweep(s)
	}
	return now
}
