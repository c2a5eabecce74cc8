package mvcc

import (
	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/region"
	"github.com/shoal/shoal/mvcc/internal/index"
	"github.com/shoal/shoal/mvcc/internal/record"
)

// An Outcome is what [Store.Peek] learned, as a set of bits.
type Outcome uint8

// With none of Found, Absent and Closed, the index has nothing on the key. Then
// a plain table has no such row, and for a mirrored one [Store.Read] may know.
const (
	Found Outcome = 1 << iota
	Absent
	Closed
	// Backlog asks the caller to have an owner call [Store.TakeHits].
	Backlog
	// Due means that the answer is due for a refresh.
	Due
)

// first returns the parts of the name of a row, or of its partition if the row's
// name needs that partition's alias. As a Name they would not stay in registers.
func (p Partition) first(key []byte) (prefix, rest []byte, form record.Form) {
	switch {
	case len(key) == 0:
		return nil, p.Key, record.Static
	case len(p.Key) > record.MaxInline:
		return nil, p.Key, record.Partition
	}
	return p.Key, key, record.Form(len(p.Key))
}

func (s *Store) hash(p Partition, key []byte) index.Hash {
	_, probe := s.index.Route(p.Table, p.Key, key, 1)
	return probe.Hash
}

// RowHash returns a hash of a row's table and both its keys. probe is zero, or was made for this row.
func (s *Store) RowHash(p Partition, key []byte, probe Probe) uint64 {
	if probe.Hash == 0 || len(key) > 0 && len(p.Key) > record.MaxInline {
		return s.historyHash(p, key)
	}
	return uint64(probe.Hash)
}

// Seed returns the seed of the store's hash. Any goroutine may call it.
func (s *Store) Seed() *Seed { return &s.index.Seed }

// HintBucket adds the bucket of a lookup to hints. Any goroutine may call it.
func (s *Store) HintBucket(probe Probe, hints *region.Hints) { s.index.HintBucket(probe.Hash, hints) }

// HintRow adds the row of a lookup to hints. Any goroutine may call it.
func (s *Store) HintRow(probe Probe, hints *region.Hints) { s.index.HintRecord(probe.Hash, hints) }

// Missing is the length that [Store.Hit] may return if the index has nothing on the key. Then
// [Store.NoteMiss] stands for [Store.Peek].
const Missing = index.Missing

// NoteMiss returns the outcome of a lookup that is [Missing]. Any goroutine may call it.
func (s *Store) NoteMiss(probe Probe) Outcome { return s.miss(uint64(probe.Hash)) }

// Hit is a short cut for [Store.Peek], if the store is [Store.Shareable]. It copies the value
// into the capacity after dst, and returns its length and the time until which it needs no more than that,
// which may have passed. If it returns -1, Peek must decide. It knows nothing of idle deadlines.
func (s *Store) Hit(t Table, probe Probe, partition, key, dst []byte) (n int, expires Deadline) {
	return s.index.Hit(t, probe.Hash, partition, key, dst)
}

// Peek appends the newest value of a row to dst. Any goroutine may call it: it
// takes no lock and waits for nobody. probe is zero, or was made for this row. If the
// outcome is Due, Peek also returns since when. With no aging, it gives no answer that has a deadline.
func (s *Store) Peek(p Partition, key []byte, probe Probe, aging *Aging, dst []byte) ([]byte, Outcome, Deadline) {
	var q index.Query
	q.Table = p.Table
	q.Prefix, q.Key, q.Form = p.first(key)
	if q.Hash = probe.Hash; q.Hash == 0 {
		q.Hash = s.hash(p, key)
	}
	if q.Form == record.Partition {
		return s.peekAliased(&q, key, aging, dst)
	}
	out, view := s.index.Read(&q, dst)
	if q.Flags&record.Present != 0 && s.order.MarksOnly() && (q.Flags&record.Expiring == 0 || aging != nil && s.surelyFresh(&q, aging)) {
		view.Mark(q.Rec)
		return out, Found, 0
	}
	return s.answer(&q, view, aging, dst, out)
}

func (s *Store) peekAliased(partition *index.Query, key []byte, aging *Aging, dst []byte) ([]byte, Outcome, Deadline) {
	var room [record.AliasBytes]byte
	alias, view := s.index.Read(partition, room[:0])
	if partition.Rec == 0 {
		return dst, s.missAliased(partition, view, key), 0
	}
	q := index.Query{Name: record.Name{Table: partition.Table, Form: record.Aliased, Prefix: alias, Key: key}}
	q.Hash = s.index.Hash(&q.Name)
	out, view := s.index.Read(&q, dst)
	if q.Rec == 0 {
		return dst, s.missAliased(partition, view, key), 0
	}
	return s.answer(&q, view, aging, dst, out)
}

// missAliased is the outcome for a missing row of a partition with a long key.
func (s *Store) missAliased(partition *index.Query, view *region.View, key []byte) Outcome {
	if view == nil {
		return Closed
	}
	return s.miss(s.historyHash(Partition{Table: partition.Table, Key: partition.Key}, key))
}

func (s *Store) miss(historyHash uint64) Outcome {
	if s.order.Miss(historyHash) {
		return Backlog
	}
	return 0
}

// surelyFresh reports, without the clock, whether a row is sure to need no refresh and no renewal.
func (s *Store) surelyFresh(q *index.Query, aging *Aging) bool {
	return s.timeline.Outlasts(q.Expires.OrSooner(q.Refresh), 0) && (q.Idle == 0 || s.timeline.Outlasts(q.Idle, aging.Idle))
}

// answer finishes a lookup that has appended to dst, by holding it to its deadlines.
func (s *Store) answer(q *index.Query, view *region.View, aging *Aging, dst, out []byte) ([]byte, Outcome, Deadline) {
	if view == nil || q.Flags&record.Expiring == 0 {
		return out, s.outcome(q, view), 0
	}
	if aging == nil {
		return dst, 0, 0
	}
	now := s.timeline.Clock()
	if q.Expires.Passed(now) || q.Idle.Passed(now) {
		// The row may have been replaced or renewed in time, before the clock was read.
		var renewed Deadline
		if q.Idle != 0 {
			renewed = s.renewals.beyond(s.timeline, q.Hash, now)
		}
		q.Rec, q.Flags = 0, 0
		out, view = s.index.Read(q, dst)
		if q.Idle != 0 {
			q.Idle = max(q.Idle, renewed)
		}
		if q.Expires.Passed(now) || q.Idle.Passed(now) {
			return dst, 0, 0
		}
	}
	var backlog, late bool
	if q.Idle.Before(now + Deadline(aging.Idle)) {
		backlog, late = s.renewals.push(s.timeline, q.Hash, q.Idle, IdleDeadline(now, aging.Idle))
	}
	if late { // the deadline has passed since the clock was read
		return s.answer(q, view, aging, dst, out)
	}
	outcome, due := s.outcome(q, view), q.Refresh
	if backlog {
		outcome |= Backlog
	}
	if due == 0 {
		due = aging.dueOf(q.Expires)
	}
	if due.Passed(now) {
		outcome |= Due
	}
	return out, outcome, due
}

func (s *Store) outcome(q *index.Query, view *region.View) (outcome Outcome) {
	switch {
	case view == nil:
		return Closed
	case q.Rec == 0:
		return s.miss(uint64(q.Hash))
	case q.Flags&record.Present != 0:
		outcome = Found
	case mirrored(q.Table) || q.Flags&record.Expiring != 0: // see [Store.NoteNotFound]
		outcome = Absent
	}
	if s.order.Hit(view, q.Rec, uint32(q.Hash)) {
		outcome |= Backlog
	}
	return outcome
}

// TakeHits applies the hits, misses and renewals that readers have left for the owner.
func (s *Store) TakeHits() {
	if s.order.HasReads() {
		s.order.Drain(s.resolveHit)
	}
	if s.renewals.top.Load() != nil {
		s.applyRenewals()
	}
}

// resolveHit trusts a buffered offset only if the index still leads to it.
func (s *Store) resolveHit(rec ref, hash uint32) ref {
	if !s.index.Holds(index.Hash(hash), rec) || s.arena.PurposeOf(rec) != arena.Row {
		return 0
	}
	return s.orderBlock(rec)
}
