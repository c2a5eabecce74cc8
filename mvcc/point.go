package mvcc

import (
	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/record"
	"github.com/shoal/shoal/internal/tree"
	"github.com/shoal/shoal/lru"
)

// Put writes a row.
func (s *Store) Put(p Partition, key, value []byte, t Terms) arena.Need {
	if s.overwrite(p, key, value, t.Expires) {
		return 0
	}
	return s.setPoint(p, key, value, record.Present, s.now(t))
}

// overwrite changes a row where it lies, which spares the tree and the eviction
// order. That takes a value of the same length, and no snapshot to see the old.
func (s *Store) overwrite(p Partition, key, value []byte, expires Deadline) bool {
	name := record.Name{Table: p.Table}
	name.Prefix, name.Key, name.Form = p.first(key)
	hash := s.index.Hash(&name)
	s.recs.Mem.PrefetchLine(s.order.Recollection(uint64(hash)))
	s.arena.PrefetchHole(name.Size(len(value), 0))
	if name.Form == record.Partition || s.timeline.Separates(0, Latest) {
		return false
	}
	row := s.index.Find(hash, &name)
	if row == 0 || !s.recs.At(row).Has(record.Present) || int(s.recs.At(row).ValueLen) != len(value) {
		return false
	}
	scratch := s.arena.Scratch(name.Size(len(value), record.Expiring))
	if scratch == 0 || s.recs.At(row).Has(record.Expiring) != (expires != 0) {
		return false
	}
	s.index.Rewrite(hash, row, scratch, &name, value, expires)
	s.due = s.due.OrSooner(expires)
	s.use(row)
	counts := &s.tables[slot(p.Table)]
	counts.Insertions++
	counts.Removals++
	return true
}

// Delete removes a row.
func (s *Store) Delete(p Partition, key []byte, t Terms) arena.Need {
	return s.setPoint(p, key, nil, record.Absent, s.now(t))
}

// An arrival is how claims come in.
type arrival struct {
	Terms
	stamp Seq // they have been true since then
	// If decided, all take this standing. If not, the policy is asked about each key.
	decided  bool
	standing lru.Standing
}

func (s *Store) now(t Terms) arrival { return arrival{Terms: t, stamp: s.NoteChange()} }

// setPoint makes a claim on one key.
func (s *Store) setPoint(p Partition, key, value []byte, state record.Flags, how arrival) arena.Need {
	at, stamp := s.find(p), how.stamp
	s.lookedAhead = 0 // the next eviction is in another batch
	plainDelete := state == record.Absent && !mirrored(p.Table)
	if plainDelete && at.record == 0 && (at.bare == 0 || len(key) > 0) {
		return 0
	}
	flags := state | s.stampFlag(key) | deadlineFlags(p.Table, state, how.Expires)
	bare := len(key) == 0 && at.record == 0 &&
		(at.bare == 0 || !s.timeline.Separates(Seq(s.recs.Stamp(at.bare)), stamp))
	recordSize := at.recordSize()
	if bare {
		recordSize = 0
	}
	if need := s.arena.Reserve(p.entrySize(key, len(value), flags), recordSize); need != 0 {
		return need
	}
	s.begin(p.Table)
	s.terms = how.Terms
	if s.standing = how.standing; !how.decided && !plainDelete && s.order.Remembers() && (!bare || at.bare == 0) {
		s.standing = s.order.Recall(s.historyHash(p, key))
	}
	switch {
	case bare && plainDelete:
		s.dropBare(at.bare, removed)
	case bare:
		s.setBare(&at, value, flags, stamp)
	default:
		v := s.writable(&at, stamp)
		if state == record.Present || dated(p.Table) || !s.deleteOutright(v, key) {
			s.setEntry(v, key, value, flags, how)
		}
		s.settle(v)
	}
	s.end()
	return 0
}

func (s *Store) setBare(at *site, value []byte, flags record.Flags, stamp Seq) {
	name := at.name(record.Static)
	row := s.newEntry(&name, value, flags)
	s.lastWritten = row
	if at.bare == 0 {
		s.recs.SetField(row, record.Stamped, uint64(stamp))
		s.push(row)
		s.index.Insert(at.hash, row)
		s.counts.Partitions++
		s.counts.Versions++
		return
	}
	s.recs.SetField(row, record.Stamped, max(uint64(stamp), s.recs.Stamp(at.bare)))
	s.order.Replace(at.bare, row)
	s.order.Touch(row)
	s.index.Replace(at.hash, at.bare, row)
	s.free(at.bare, removed)
}

// setEntry puts a row or an absent key into the newest version.
func (s *Store) setEntry(v ref, key, value []byte, flags record.Flags, how arrival) {
	name := s.entryName(v, key)
	hash := s.index.Hash(&name)
	s.index.PrefetchBucket(hash)
	entry := s.newEntry(&name, value, flags)
	s.lastWritten = entry
	hidden := s.index.Find(hash, &name)

	old, pos := hidden, tree.Pos{}
	if hidden == 0 || s.version(v).older != 0 {
		var exact bool
		if pos, exact = s.forest.Seek(v, key); exact {
			old = s.forest.At(pos)
		} else {
			old = 0
		}
	}
	if hidden != 0 && s.ordered(hidden) {
		s.standing = max(s.standing, s.order.StandingOf(hidden))
	}
	s.enqueue(entry)
	if old != 0 {
		s.substitute(v, old, entry)
	} else {
		s.place(v, pos, entry)
	}
	if hidden != 0 && !how.decided {
		s.use(entry)
	}
	if hidden != 0 {
		s.index.Replace(hash, hidden, entry) // rule 2
	} else {
		s.index.Insert(hash, entry)
	}
	if old != 0 {
		s.discard(old, removed)
	}
	s.tidy(v, entry)
}

// deleteOutright deletes a row without leaving a marker, if the key is absent
// without one and there is no gap that it would have to bound.
func (s *Store) deleteOutright(v ref, key []byte) bool {
	older, claimed := s.olderClaim(v, keyspan.Before(key), keyspan.After(key))
	if claimed && !older.gap && s.recs.At(older.entry).Has(record.Present) || !claimed && mirrored(s.partitionOf(v).Table) {
		return false
	}
	pos, exact := s.forest.Seek(v, key)
	if !exact {
		return true
	}
	entry := s.forest.At(pos)
	if s.version(v).older != 0 && (s.continuous(v, entry) || s.continuous(v, s.forest.At(s.forest.Next(pos)))) {
		return false
	}
	s.giveUp(v, entry, removed)
	return true
}
