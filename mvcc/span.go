package mvcc

import (
	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/mvcc/internal/index"
	"github.com/shoal/shoal/mvcc/internal/record"
)

// clear claims that the walk has no rows below hi, or below a nearer cut if that
// is too much for one call, and advances it to there.
func (s *Store) clear(p Partition, w *keyspan.Walk, hi keyspan.Cut, how write) arena.Need {
	lo, _ := w.Rest.Cuts()
	if w.Rest.IsPoint() {
		// An entry for the key is smaller than two bounds, and readers can find it.
		c := change{Store: s, write: how}
		need := c.setPoint(p, w.Rest.Start, nil, record.Absent, Probe{})
		w.Done = need == 0
		return need
	}
	at := s.find(p)
	s.dropNotFound(&at)
	if at.empty() && !mirrored(p.Table) {
		w.Done = true
		return 0
	}
	if at.record != 0 {
		for v := s.newest(at.record); v != 0; v = s.version(v).older {
			hi = s.stepEnd(v, lo, hi)
		}
	}
	if need := s.reserveBounds(p, lo, hi, at.recordSize()); need != 0 {
		return need
	}
	c := s.beginChange(p.Table, how)
	v := c.writable(&at)
	s.hideOlder(v, lo, hi)
	c.setRange(v, lo, hi, s.keepsAbsence(v))
	c.prune(v)
	c.end()
	w.Advance(hi)
	return 0
}

// keepsAbsence reports whether it matters to know that keys of v are absent.
func (s *Store) keepsAbsence(v ref) bool {
	return s.version(v).older != 0 || mirrored(s.recs.At(s.version(v).partition).Table)
}

// Forget gives up a bounded number of the claims on a span, in all versions, and
// reports whether none is left. The claims around the span stay.
func (s *Store) Forget(p Partition, span keyspan.Span) (done bool, need arena.Need) {
	lo, hi := span.Cuts()
	at := s.find(p)
	if at.bare != 0 && span.Contains(nil) {
		s.dropBare(at.bare, removed)
	}
	if at.record == 0 {
		return true, 0
	}
	return s.forget(at.record, lo, hi)
}

func (s *Store) forget(partition ref, lo, hi keyspan.Cut) (done bool, need arena.Need) {
	var oldest ref // rule 3
	for v := s.newest(partition); v != 0; v = s.version(v).older {
		if _, ok := s.firstClaim(v, lo, hi); ok {
			oldest = v
		}
	}
	if oldest == 0 {
		return true, 0
	}
	hi = s.stepEnd(oldest, lo, hi)
	p := s.partitionOf(oldest)
	if need := s.reserveBounds(p, lo, hi, 0); need != 0 {
		return false, need
	}
	c := s.beginChange(p.Table, write{})
	c.setRange(oldest, lo, hi, false)
	c.prune(oldest)
	c.end()
	return false, 0
}

// ForgetTable gives up a bounded number of a table's claims, and advances the
// sweep. When that is done, none is left of those held at its start.
func (s *Store) ForgetTable(t Table, sweep *index.Sweep) arena.Need {
	if s.Counts(t).Bytes == 0 {
		sweep.Done = true
		return 0
	}
	found := s.index.Pick(*sweep, func(rec ref) bool {
		r := s.recs.At(rec)
		return r.Table == t && (r.HeadsPartition() || s.isOrphan(rec))
	})
	switch {
	case found == 0:
		s.index.Advance(sweep)
	case s.recs.At(found).Form == record.Partition:
		_, need := s.forget(found, keyspan.Cut{}, keyspan.Top())
		return need
	case s.recs.At(found).Form == record.Locator:
		s.tables[slot(t)].Bytes -= int64(s.dropLocator(found))
	default:
		s.dropBare(found, removed)
	}
	return 0
}

// stepEnd lowers hi until v has about stepEntries entries between the cuts.
func (s *Store) stepEnd(v ref, lo, hi keyspan.Cut) keyspan.Cut {
	pos := s.seek(v, lo)
	// One more, since the lower bound stays whatever the step does.
	for range 1 + invariants.Limit(stepEntries) {
		if entry := s.forest.At(pos); entry == 0 || hi.Below(s.recs.Key(entry)) {
			return hi
		}
		pos = s.forest.Next(pos)
	}
	entry := s.forest.At(pos)
	if entry == 0 || hi.Below(s.recs.Key(entry)) {
		return hi
	}
	// A copy, because the entry may be merged away while the cut is in use.
	s.cutKey = append(s.cutKey[:0], s.recs.Key(entry)...)
	return keyspan.Before(s.cutKey)
}

func (s *Store) reserveBounds(p Partition, lo, hi keyspan.Cut, more int) arena.Need {
	var loSize, hiSize int
	flags := record.Stamped | markerFlags(p.Table)
	if !lo.Bottom() {
		loSize = p.entrySize(lo.Key, 0, flags)
	}
	if !hi.Top {
		hiSize = p.entrySize(hi.Key, 0, flags)
	}
	return s.arena.Reserve(loSize, hiSize, more)
}

// hideOlder takes what older versions hold between two cuts out of the index (rule 2).
func (s *Store) hideOlder(v ref, lo, hi keyspan.Cut) {
	for v = s.version(v).older; v != 0; v = s.version(v).older {
		for pos := s.seek(v, lo); ; pos = s.forest.Next(pos) {
			entry := s.forest.At(pos)
			if entry == 0 || hi.Below(s.recs.Key(entry)) {
				break
			}
			s.unindex(entry)
		}
	}
}

// setRange makes all keys of v between two cuts absent, or else unknown.
func (c *change) setRange(v ref, lo, hi keyspan.Cut, absent bool) {
	var low, high ref
	if !hi.Top {
		high = c.bound(v, hi.Key)
	}
	entry := c.forest.At(c.forest.First(v))
	if !lo.Bottom() {
		low = c.bound(v, lo.Key)
		if !lo.After {
			c.toMarker(v, low, absent, removed)
		}
		if low == high {
			c.mergeMarkers(v, low)
			return
		}
		_, entry = c.neighbours(low)
	}
	for entry != high {
		_, next := c.neighbours(entry)
		c.drop(v, entry, removed)
		entry = next
	}
	c.setContinuous(v, high, false)
	if absent {
		c.claimGap(v, high, c.Expires)
	}
	if hi.After {
		c.toMarker(v, high, absent, removed)
	}
	if low == 0 {
		low = high
	}
	c.mergeMarkers(v, low)
}

// bound returns the entry of v for a key. If there is none it adds a marker that
// says what the gap said (rule 4).
func (c *change) bound(v ref, key []byte) ref {
	pos, exact := c.forest.Seek(v, key)
	if exact {
		return c.forest.At(pos)
	}
	name := c.entryName(v, key)
	flags := c.stampFlag(key) | markerFlags(name.Table)
	if c.continuous(v, c.forest.At(pos)) {
		flags |= record.Absent
	}
	marker := c.newEntry(&name, nil, flags)
	c.recs.SetField(marker, record.Expiring, uint64(c.gapExpires(v, c.forest.At(pos))))
	c.enqueue(marker)
	c.place(v, pos, marker)
	return marker
}
