package mvcc

import (
	"github.com/shoal/shoal/internal/index"
	"github.com/shoal/shoal/internal/record"
	"github.com/shoal/shoal/internal/region"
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
)

// A Probe is a lookup that has been hashed, so that its memory can be asked for
// ahead of time. Any goroutine may use one.
type Probe struct{ hash index.Hash }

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
	name := record.Name{Table: p.Table}
	name.Prefix, name.Key, name.Form = p.first(key)
	return s.index.Hash(&name)
}

// Probe starts a lookup, and adds its bucket to hints. Any goroutine may call it.
func (s *Store) Probe(p Partition, key []byte, hints *region.Hints) Probe {
	hash := s.hash(p, key)
	s.index.HintBucket(hash, hints)
	return Probe{hash}
}

// HintRow adds the row of a lookup to hints. Any goroutine may call it.
func (s *Store) HintRow(probe Probe, hints *region.Hints) { s.index.HintRecord(probe.hash, hints) }

// Peek appends the newest value of a row to dst. Any goroutine may call it: it
// takes no lock and waits for nobody. probe is zero, or was made for this row.
func (s *Store) Peek(p Partition, key []byte, probe Probe, dst []byte) ([]byte, Outcome) {
	var q index.Query
	q.Table = p.Table
	q.Prefix, q.Key, q.Form = p.first(key)
	if q.Hash = probe.hash; q.Hash == 0 {
		q.Hash = s.index.Hash(&q.Name)
	}
	if q.Form == record.Partition {
		return s.peekAliased(&q, key, dst)
	}
	out, view := s.index.Read(&q, dst)
	if q.Present && s.order.MarksOnly() {
		view.Mark(q.Rec)
		return out, Found
	}
	return out, s.outcome(&q, view)
}

func (s *Store) peekAliased(partition *index.Query, key, dst []byte) ([]byte, Outcome) {
	var room [record.AliasBytes]byte
	alias, view := s.index.Read(partition, room[:0])
	if partition.Rec == 0 {
		return dst, s.outcome(partition, view)
	}
	q := index.Query{Name: record.Name{Table: partition.Table, Form: record.Aliased, Prefix: alias, Key: key}}
	q.Hash = s.index.Hash(&q.Name)
	out, view := s.index.Read(&q, dst)
	return out, s.outcome(&q, view)
}

func (s *Store) outcome(q *index.Query, view *region.View) (outcome Outcome) {
	switch {
	case view == nil:
		return Closed
	case q.Rec == 0:
		return 0
	case q.Present:
		outcome = Found
	default:
		outcome = Absent
	}
	if s.order.Hit(view, q.Rec, uint32(q.Hash)) {
		outcome |= Backlog
	}
	return outcome
}

// TakeHits applies the hits that readers have left for the owner.
func (s *Store) TakeHits() { s.order.Drain(s.resolve) }

// resolveHit trusts a buffered offset only if the index still leads to it.
func (s *Store) resolveHit(rec ref, hash uint32) ref {
	if !s.index.Holds(index.Hash(hash), rec) || s.recs.At(rec).Form == record.Partition {
		return 0
	}
	return s.standIn(rec)
}
