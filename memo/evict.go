package memo

import (
	"math"
	"math/rand/v2"
	"sync/atomic"
)

// A hit only marks its slot. A queue is reordered when the slot reaches its front.

// Above exactCapacity, neighbouring uses share a number. Their order hardly matters
// among so many values, and processors would fight over a clock that each hit moves.
const (
	exactCapacity = 4096
	usesPerNumber = 64
)

// recency numbers the uses of a query's values.
type recency struct {
	capacity atomic.Int64
	_        [64]byte
	clock    atomic.Int64
	_        [64]byte
}

// touch notes a use, if there is a limit to note it for. It takes no lock.
func (q *query) touch(s *slot) {
	if capacity := q.recency.capacity.Load(); capacity > 0 {
		if now := q.recency.clock.Load(); s.used.Load() != now {
			if capacity <= exactCapacity || rand.Uint32()%usesPerNumber == 0 {
				now = q.recency.clock.Add(1)
			}
			s.used.Store(now)
		}
	}
	if q.memo.budgeted() {
		if inflation := q.memo.inflation.Load(); s.inflation.Load() != inflation {
			s.inflation.Store(inflation)
		}
	}
}

func (s *slot) lastUse() int64 { return s.used.Load() }

// priority is that of GreedyDual-Size: the time saved for each byte, plus an inflation
// value that rises with each eviction, so that a costly value ages out too.
func (s *slot) priority() float64 {
	return math.Float64frombits(s.inflation.Load()) + float64(max(1, s.cost))/float64(s.bytes())
}

// makeRoom restores the limits after q has grown, or its capacity has shrunk.
func (m *Memo) makeRoom(q *query) {
	for capacity := q.recency.capacity.Load(); capacity > 0 && q.counts.Values > capacity && q.byUse.Len() > 0; {
		_, s := q.byUse.Lowest((*slot).lastUse)
		m.evict(s)
	}
	for m.bytes > m.options.Memory && m.byPriority.Len() > 0 {
		priority, s := m.byPriority.Lowest((*slot).priority)
		m.inflation.Store(math.Float64bits(max(priority, math.Float64frombits(m.inflation.Load()))))
		m.evict(s)
	}
	for m.evictedBytes > m.options.EvictedMemory {
		_, s := m.evicted.First()
		m.forget(s)
	}
	// Only volatile values are left above the budget, and they go only with their revision.
	if m.bytes > max(m.options.Memory, defaultMemory) {
		m.advance()
	}
}

func (m *Memo) evict(s *slot) {
	s.query.counts.Evictions++
	m.set(s, contents{record: s.record})
	m.sweep(s)
}

// store gives a slot a value that was just computed, and the record to go with it.
func (m *Memo) store(s *slot, c contents) {
	s.used.Store(s.query.recency.clock.Add(1))
	s.inflation.Store(m.inflation.Load())
	if c.bytes() > m.options.Memory && !c.pinned {
		// It could not stay, however many others made room for it.
		s.query.counts.Evictions++
		c = contents{record: c.record}
	}
	if c.record == s.record {
		m.set(s, c)
	} else {
		m.replace(s, c)
	}
}
