package memo

import (
	"errors"
	"fmt"
)

// Frozen runs f while nobody can take the Memo's lock.
func (m *Memo) Frozen(f func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	f()
}

// HistoryBytes returns the history's size and its limit.
func (m *Memo) HistoryBytes() (bytes, limit int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.history.bytes, maxHistoryBytes
}

// Tables returns how many tables the Memo knows.
func (m *Memo) Tables() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return len(m.tables)
}

// Check returns what is wrong with a Memo in which no call or write is under way.
func (m *Memo) Check() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	var faults []error
	expect := func(ok bool, what ...any) {
		if !ok {
			faults = append(faults, errors.New(fmt.Sprintln(what...)))
		}
	}
	dependents := map[*slot]int{}
	watches := 0
	var slots []*slot
	for _, q := range m.queries {
		counts := Counts{Computations: q.counts.Computations, Evictions: q.counts.Evictions}
		unpinned := 0
		q.eachSlot(func(s *slot) {
			slots = append(slots, s)
			if s.record == nil {
				return
			}
			for _, w := range s.record.watches {
				watches += len(w.items)
			}
			for _, e := range s.record.edges {
				dependents[e.slot]++
			}
			counts.Records++
			counts.RecordBytes += s.record.bytes
			if s.value == nil {
				counts.EvictedBytes += s.record.bytes
				return
			}
			counts.Values++
			counts.Bytes += s.bytes()
			if !s.pinned {
				unpinned++
			}
		})
		expect(counts == q.counts, q.name, "has", counts, "and counts", q.counts)
		expect(unpinned == q.byUse.Len(), q.name, "has values that are in no order")
		capacity := q.recency.capacity.Load()
		expect(capacity == 0 || counts.Values <= capacity || unpinned == 0, q.name, "is over its capacity")
	}
	for _, s := range slots {
		_, volatile := m.revision.answers[s.entry]
		expect(s.dependents == dependents[s], s.query.name, "miscounts its dependents")
		expect(len(s.flights) == 0, s.query.name, "is still held")
		_, listed := m.pinned[s]
		expect(listed == s.pinned && (!s.pinned || volatile), s.query.name, "is pinned by no revision")
		needed := s.dependents > 0 || s.value != nil && s.record.own.until == forever
		expect(needed, s.query.name, "was not swept")
		delete(dependents, s)
	}
	expect(len(dependents) == 0, "an edge leads to a slot that was removed")
	for _, t := range m.tables {
		watches -= len(t.watches.AppendAll(nil))
		expect(len(t.changes.AppendAll(nil)) == 0 && t.wholeUnderWay == 0, "the history's index is not empty")
	}
	expect(watches == 0, "records and tables disagree on", watches, "watches")
	expect(m.views.Len() == 0, "a view is open")
	expect(m.history.underWay+m.history.bytes+len(m.history.ended)+len(m.history.unindexed)+m.history.leaving == 0, "the history is not empty")
	expect(m.evictedBytes <= m.options.EvictedMemory, "evicted records are over their bound")
	expect(m.bytes <= m.options.Memory || m.byPriority.Len() == 0, "values are over the budget")
	return errors.Join(faults...)
}
