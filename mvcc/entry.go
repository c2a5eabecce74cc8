package mvcc

import (
	"cmp"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/mvcc/internal/record"
	"github.com/shoal/shoal/mvcc/internal/tree"
)

// A removalCause is why a row leaves.
type removalCause uint8

const (
	removed removalCause = iota
	evicted
	expired
)

// stampFlag returns Stamped if a new entry needs room for a time. Only a static
// entry does: it may become a bare partition, which has no version to hold the time.
func (s *Store) stampFlag(key []byte) record.Flags {
	if len(key) == 0 && s.timeline.Separates(0, Latest) {
		return record.Stamped
	}
	return 0
}

func (c *change) newEntry(name *record.Name, value []byte, flags record.Flags) ref {
	entry := c.arena.Alloc(arena.Row, name.Size(len(value), flags))
	c.writeEntry(entry, name, value, flags)
	return entry
}

func (c *change) writeEntry(entry ref, name *record.Name, value []byte, flags record.Flags) {
	c.recs.Write(entry, name, value, flags)
	if entry == c.likelyVictim {
		c.likelyVictim = 0
	}
	if flags&record.Expiring != 0 {
		c.setDeadlines(entry)
	}
	if flags&record.Present != 0 {
		c.counts.Rows++
		c.counts.Insertions++
	}
}

func (c *change) free(entry ref, why removalCause) {
	c.counts.countRemoval(c.recs.At(entry), why)
	c.arena.Free(entry)
}

func (t *tableState) countRemoval(r *record.Header, why removalCause) {
	if !r.Has(record.Present) {
		return
	}
	t.Rows--
	if why == evicted {
		t.Evictions++
		return
	}
	t.Removals++
	if why == expired {
		t.Expirations++
	}
}

// notifyListener tells the table's listener, if the entry that is about to go is a current row.
func (s *Store) notifyListener(entry ref, why removalCause) {
	const current = record.Present | record.Indexed
	r, partition := s.recs.At(entry), entry
	listener := s.tables[slot(r.Table)].listener
	if listener == nil || why == removed || r.Flags&current != current {
		return
	}
	if r.Link != 0 {
		partition = s.version(s.forest.TreeOf(entry)).partition
	}
	// An eviction may reach an expired row before the sweep does.
	deadline := s.recs.Expires(entry)
	isExpired := why == expired || !Never(deadline) && deadline.Passed(s.timeline.Clock())
	listener.Departed(s.recs.Name(partition).Key, s.recs.Key(entry), s.recs.Value(entry), isExpired)
}

// ordered reports whether an entry of a version has its own place in the
// eviction order. A static one shares the end marker's (rule 7).
func (s *Store) ordered(entry ref) bool { return s.recs.At(entry).Form != record.Static }

// place puts an entry into the gap before pos. Both halves of the gap stay as
// continuous as the whole was.
func (s *Store) place(v ref, pos tree.Pos, entry ref) {
	s.inheritGap(v, entry, s.forest.At(pos))
	s.link(v, pos, entry)
}

// replaceEntry puts an entry in the place of one with the same key.
func (s *Store) replaceEntry(v, old, entry ref) {
	s.inheritGap(v, entry, old)
	s.relink(v, old, entry)
}

// inheritGap gives an entry the claim on the gap before another.
func (s *Store) inheritGap(v, entry, other ref) {
	r := s.recs.At(entry)
	r.Set(record.Continuous, s.continuous(v, other))
	s.recs.SetField(entry, record.Dated, uint64(s.gapExpires(v, other)))
	if !r.Has(record.Present) {
		s.version(v).sparse = true
	}
}

func (c *change) push(block ref) {
	if c.Cold {
		c.order.PushCold(block)
	} else {
		c.order.Push(block, c.segment, c.unread)
	}
}

func (c *change) enqueue(entry ref) {
	if c.ordered(entry) {
		c.push(entry)
	} else {
		c.order.Unmark(entry)
	}
}

func (s *Store) unindex(entry ref) {
	if s.recs.At(entry).Has(record.Indexed) {
		s.dropLocatorOf(entry)
		s.index.Remove(s.index.HashOf(entry), entry)
	}
}

// drop takes an entry out of its version, and leaves the flags to the caller.
func (c *change) drop(v, entry ref, why removalCause) {
	c.unindex(entry)
	c.unlink(v, entry)
	c.discard(entry, why)
}

// discard frees an entry that is in no tree and not in the index.
func (c *change) discard(entry ref, why removalCause) {
	if c.ordered(entry) {
		c.order.Remove(entry)
	}
	c.free(entry, why)
}

// dropWithGaps drops an entry together with the claims on the gaps beside it (rule 1).
func (c *change) dropWithGaps(v, entry ref, why removalCause) {
	if !c.version(v).sparse {
		c.drop(v, entry, why)
		return
	}
	_, next := c.neighbours(entry)
	c.drop(v, entry, why)
	c.setContinuous(v, next, false)
	c.mergeMarkers(v, next)
}

// toMarker turns an entry, in place, into an absent key or a dummy.
func (c *change) toMarker(v, entry ref, absent bool, why removalCause) {
	c.unindex(entry)
	c.counts.countRemoval(c.recs.At(entry), why)
	r, gap := c.recs.At(entry), c.gapExpires(v, entry)
	r.Set(record.Present|record.Saved|record.Refreshing|record.Idling, false)
	r.Set(record.Expiring, dated(r.Table))
	r.Set(record.Absent, absent)
	r.ValueLen = 0
	c.setDeadlines(entry)
	c.recs.SetField(entry, record.Dated, uint64(gap))
	c.arena.Trim(entry, r.Size())
	c.version(v).sparse = true
}

// mergeMarkers merges away the redundant markers from the entry before near to the
// second after it (rule 5).
func (c *change) mergeMarkers(v, near ref) {
	if !c.version(v).sparse {
		return
	}
	const reach = 4
	pos := c.placeBefore(v, near)
	for left := reach; c.forest.At(pos) != 0 && left > 0; left-- {
		entry, after := c.forest.At(pos), c.forest.Next(pos)
		next := c.forest.At(after)
		if c.recs.At(entry).Has(record.Present) || !c.mergeMarker(v, c.forest.At(c.forest.Prev(pos)), entry, next) {
			pos = after
			continue
		}
		pos = c.placeBefore(v, next)
		left = reach + 2
	}
}

// mergeMarker drops a marker if it is redundant, and reports whether it was.
func (c *change) mergeMarker(v, prev, entry, next ref) bool {
	if !c.redundant(v, prev, entry, next) || c.separatesStaleFromFresh(v, prev, entry, next) {
		return false
	}
	absent := c.recs.At(entry).Has(record.Absent)
	expires, _ := c.deadlinesAround(v, prev, entry, next)
	c.drop(v, entry, removed)
	if absent {
		c.claimGap(v, next, expires)
	} else {
		c.setContinuous(v, next, false)
	}
	return true
}

// placeBefore returns the place before an entry or the end marker, or else its own.
func (s *Store) placeBefore(v, entry ref) tree.Pos {
	if entry == 0 {
		return s.forest.Last(v)
	}
	pos := s.forest.Locate(entry)
	return cmp.Or(s.forest.Prev(pos), pos)
}

// redundant reports whether an entry says the same of its key as the version
// does of the gaps beside it. A gap with no room for a key agrees with anything.
func (s *Store) redundant(v, prev, entry, next ref) bool {
	r := s.recs.At(entry)
	if r.Has(record.Present) {
		return false
	}
	absent := r.Has(record.Absent)
	return (s.continuous(v, entry) == absent || keyspan.NoneBetween(s.cutAfter(prev), s.cutBefore(entry))) &&
		(s.continuous(v, next) == absent || keyspan.NoneBetween(s.cutAfter(entry), s.cutBefore(next)))
}
