package mvcc

import (
	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/mvcc/internal/record"
)

// merges finds the versions that closed snapshots have left ready to merge.
//
// The layers are listed in the order of their stamps. Closing a snapshot can
// free only those that came after it, so a sweep walks back from the newest
// and stops there: a short snapshot costs little, whatever a long one holds.
type merges struct {
	newest ref
	at     ref // the sweep's place; zero if none is under way
	until  Seq
}

func (s *Store) addLayer(v ref) {
	s.linkLayers(s.merges.newest, v)
	s.linkLayers(v, 0)
}

func (s *Store) dropLayer(v ref) {
	ver := s.layer(v)
	if s.merges.at == v {
		s.merges.at = ver.prev
	}
	s.linkLayers(ver.prev, ver.next)
}

func (s *Store) linkLayers(prev, next ref) {
	if prev != 0 {
		s.layer(prev).next = next
	}
	if next != 0 {
		s.layer(next).prev = prev
		return
	}
	s.merges.newest = prev
	if layered := prev != 0; s.layered.Load() != layered {
		s.layered.Store(layered)
	}
}

// Layered reports whether any partition has several versions. Any goroutine may call it.
func (s *Store) Layered() bool { return s.layered.Load() }

// SnapshotClosed tells the store that there may be versions to merge. Any
// goroutine may call it.
func (s *Store) SnapshotClosed(seq Seq) {
	for {
		oldest := s.closed.Load()
		if oldest <= uint64(seq) || s.closed.CompareAndSwap(oldest, uint64(seq)) {
			return
		}
	}
}

// MergeDue reports whether [Store.Merge] has work.
func (s *Store) MergeDue() bool { return s.merges.at != 0 || Seq(s.closed.Load()) != Latest }

// sweep returns a version to merge into its older one. If there is none at the
// sweep's place, it moves on and returns zero.
func (s *Store) sweep() ref {
	m := &s.merges
	if m.at == 0 {
		m.at = m.newest
		m.until = Seq(s.closed.Swap(uint64(Latest)))
		if m.at == 0 {
			return 0
		}
	}
	switch ver := s.layer(m.at); {
	case ver.stamp <= m.until:
		m.at = 0
	case s.timeline.Separates(s.version(ver.older).stamp, ver.stamp):
		m.at = ver.prev
	default:
		return m.at
	}
	return 0
}

// Merge does a bounded part of merging the versions that no snapshot separates.
//
// It hands the newer version's claims to the older from the lowest key up. Each
// is in the older before it leaves the newer, so readers see no difference.
func (s *Store) Merge() arena.Need {
	v := s.sweep()
	if v == 0 {
		return 0
	}
	prev, entry, gap := s.nextToMerge(v)
	if gap {
		return s.mergeGap(v, prev, entry)
	}
	if need := s.arena.Reserve(); need != 0 {
		return need
	}
	s.mergeEntry(v, entry)
	return 0
}

// FreeDead is the part of [Store.Merge] that frees a row and allocates nothing.
// It reports whether the next step was of that kind.
func (s *Store) FreeDead() bool {
	if !s.MergeDue() {
		return false
	}
	v := s.sweep()
	if v == 0 {
		return false
	}
	_, entry, gap := s.nextToMerge(v)
	if gap {
		return false
	}
	_, hides := s.forest.Seek(s.version(v).older, s.recs.Key(entry))
	if hides {
		s.mergeEntry(v, entry)
	}
	return hides
}

// nextToMerge returns the first entry of v, unless a gap beside it is continuous:
// that goes first, while it still has both bounds.
func (s *Store) nextToMerge(v ref) (prev, entry ref, gap bool) {
	first := s.forest.At(s.forest.First(v))
	if s.continuous(v, first) {
		return 0, first, true
	}
	if _, next := s.neighbours(first); s.continuous(v, next) {
		return first, next, true
	}
	return 0, first, false
}

func (s *Store) mergeGap(v, prev, entry ref) arena.Need {
	older, p := s.version(v).older, s.partitionOf(v)
	lo, hi := s.cutAfter(prev), s.cutBefore(entry)
	end := s.stepEnd(older, lo, hi)
	if need := s.reserveBounds(p, lo, end, 0); need != 0 {
		return need
	}
	c := s.beginChange(p.Table, write{WriteOptions: WriteOptions{Expires: s.gapExpires(v, entry)}})
	if !keyspan.NoneBetween(lo, hi) {
		c.setRange(older, lo, end, s.keepsAbsence(older))
	}
	invariants.Reach(invariants.Merging)
	if keyspan.NoneBetween(end, hi) {
		s.setContinuous(v, entry, false)
		c.mergeMarkers(v, entry)
	}
	c.endMerge(v, older)
	return 0
}

func (s *Store) mergeEntry(v, entry ref) {
	older, r := s.version(v).older, s.recs.At(entry)
	c := s.beginChange(r.Table, write{})
	pos, hides := s.forest.Seek(older, s.recs.Key(entry))
	old := s.forest.At(pos)
	if r.Has(record.Absent) && !s.keepsAbsence(older) {
		if hides {
			c.dropWithGaps(older, old, removed)
		}
		c.drop(v, entry, removed)
	} else {
		s.unlink(v, entry)
		invariants.Reach(invariants.Merging)
		if hides {
			s.replaceEntry(older, old, entry)
			c.discard(old, removed)
		} else {
			s.place(older, pos, entry)
		}
		c.mergeMarkers(older, entry)
	}
	c.mergeMarkers(v, s.forest.At(s.forest.First(v)))
	c.endMerge(v, older)
}

func (c *change) endMerge(v, older ref) {
	c.version(older).latest = max(c.version(older).latest, c.version(v).latest)
	c.prune(v)
	c.end()
}
