package mvcc

import (
	"github.com/shoal/shoal/internal/index"
	"github.com/shoal/shoal/internal/record"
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

// firstName returns the name of the row, or of its partition if the row's name
// needs that partition's alias.
func (p Partition) firstName(key []byte) record.Name {
	if len(key) > 0 && len(p.Key) > record.MaxInline {
		return p.name(record.Partition)
	}
	return p.rowName(nil, key)
}

// Probe starts a lookup, and asks for its bucket. Any goroutine may call it.
func (s *Store) Probe(p Partition, key []byte) Probe {
	name := p.firstName(key)
	hash := s.index.Hash(&name)
	s.index.PrefetchBucket(hash)
	return Probe{hash}
}

// Prefetch asks for the row of a lookup. Any goroutine may call it.
func (s *Store) Prefetch(probe Probe) { s.index.PrefetchRecord(probe.hash) }

// Peek appends the newest value of a row to dst. Any goroutine may call it: it
// takes no lock and waits for nobody. probe is nil, or was made for this row.
func (s *Store) Peek(p Partition, key, dst []byte, probe *Probe) ([]byte, Outcome) {
	name := p.firstName(key)
	var hash index.Hash
	if probe != nil {
		hash = probe.hash
	} else {
		hash = s.index.Hash(&name)
	}
	if name.Form == record.Partition {
		var room [record.AliasBytes]byte
		alias, partition := s.index.Read(hash, &name, room[:0])
		if partition.Rec == 0 {
			return dst, missed(partition)
		}
		return s.peekAliased(p, alias, key, dst)
	}
	out, got := s.index.Read(hash, &name, dst)
	return out, s.outcome(hash, got)
}

func (s *Store) peekAliased(p Partition, alias, key, dst []byte) ([]byte, Outcome) {
	name := p.rowName(alias, key)
	hash := s.index.Hash(&name)
	out, got := s.index.Read(hash, &name, dst)
	return out, s.outcome(hash, got)
}

func (s *Store) outcome(hash index.Hash, got index.Result) Outcome {
	if got.Rec == 0 {
		return missed(got)
	}
	outcome := Absent
	if got.Present {
		outcome = Found
	}
	if s.order.Hit(got.View, got.Rec, uint32(hash)) {
		outcome |= Backlog
	}
	return outcome
}

func missed(got index.Result) Outcome {
	if got.View == nil {
		return Closed
	}
	return 0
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
