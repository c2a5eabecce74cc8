package mvcc

import (
	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/mvcc/internal/record"
)

// Delete removes a row.
func (s *Store) Delete(p Partition, key []byte, o WriteOptions) arena.Need {
	how := s.writeNow(o)
	c := change{Store: s, write: how}
	need := c.setPoint(p, key, nil, record.Absent, Probe{})
	if need == 0 {
		s.coalesceAbsent(p, key, how)
	}
	return need
}

// DeleteRange removes a bounded number of the rows that a forward walk has left,
// and advances it.
func (s *Store) DeleteRange(p Partition, w *keyspan.Walk, o WriteOptions) arena.Need {
	how := s.writeNow(o)
	// Skip what is already deleted, or trimming a partition again and again would pass all
	// the rows that snapshots keep. In a dated table those keys need the new deadline.
	if at, ok := s.findLayered(p); ok && !dated(p.Table) {
		var run absentRun
		lo, hi := w.Rest.Cuts()
		run.extend(s, &at, lo, hi, false)
		if run.keys >= invariants.Limit(2) {
			w.Advance(run.last)
			return 0
		}
	}
	_, hi := w.Rest.Cuts()
	need := s.clear(p, w, hi, how)
	if need == 0 && w.Done {
		s.coalesceAbsent(p, w.Rest.Start, how)
	}
	return need
}

func (s *Store) findLayered(p Partition) (at location, ok bool) {
	if s.merges.newest == 0 {
		return at, false
	}
	at = s.find(p)
	return at, at.record != 0 && s.isLayer(s.newest(at.record))
}

const (
	coalesceKeys = 5 // so many adjacent absent keys become one gap
	absentReach  = 8 // keys that a run is followed for, to each side
)

// An absentRun is adjacent keys that a reader of the newest version finds absent.
type absentRun struct {
	keys    int
	entries [2 * absentReach]ref // each key's, or zero if a gap claims it
	last    keyspan.Cut          // past the last key
	expires Deadline             // the earliest of the claims
}

// extend follows the run from one cut towards another.
func (r *absentRun) extend(s *Store, at *location, from, to keyspan.Cut, reverse bool) {
	opts := ReadOptions{Seq: Latest, Expires: r.expires}
	r.last = from
	if !mirrored(at.Table) {
		opts.now = 1 // an expired row ends the run, since its listener has yet to hear of it
	}
	c := cursor{at: from, end: to, reverse: reverse}
	c.start(s, at, opts)
	for n := 0; n < absentReach && c.next() == pieceAbsent; n++ {
		r.entries[r.keys], r.last = c.entry, keyspan.Cut{Key: c.from.Key, After: !reverse}
		r.keys, r.expires = r.keys+1, c.opts.Expires
	}
}

// coalesceAbsent replaces the absent keys around a key with one continuous gap in the
// newest version. Readers then jump over the rows that snapshots keep there, instead of
// passing a marker for each. It changes no answer, so without memory it does nothing.
func (s *Store) coalesceAbsent(p Partition, key []byte, how write) {
	at, ok := s.findLayered(p)
	if !ok || len(key) > keyspan.MaxKey {
		return
	}
	s.cutKey = append(s.cutKey[:0], key...) // or the caller's key would escape to the heap
	around := keyspan.Before(s.cutKey)
	var run absentRun
	run.extend(s, &at, around, keyspan.Cut{}, true)
	lo := run.last
	run.extend(s, &at, around, keyspan.Top(), false)
	if run.keys < invariants.Limit(coalesceKeys) || s.reserveBounds(p, lo, run.last, 0) != 0 {
		return
	}
	how.Expires = run.expires
	c := s.beginChange(p.Table, how)
	for _, entry := range run.entries[:run.keys] {
		if entry != 0 {
			s.unindex(entry) // rule 2
		}
	}
	v := c.writable(&at)
	c.setRange(v, lo, run.last, true)
	c.prune(v)
	c.end()
}

// deleteOutright deletes a row without leaving a marker, if the key is absent
// without one and there is no gap that it would have to bound.
func (c *change) deleteOutright(v ref, pt *point) bool {
	if row := pt.indexed; c.isLayer(v) && row != 0 && !pt.aliased() && c.recs.At(row).Has(record.Present) && c.forest.TreeOf(row) != v {
		return false // as below, without a search of each version
	}
	older, claimed := c.olderClaim(v, keyspan.Before(pt.key), keyspan.After(pt.key))
	if claimed && !older.gap && c.recs.At(older.entry).Has(record.Present) || !claimed && mirrored(pt.Table) {
		return false
	}
	pos, exact := c.forest.Seek(v, pt.key)
	if !exact {
		return true
	}
	entry := c.forest.At(pos)
	if c.isLayer(v) && (c.continuous(v, entry) || c.continuous(v, c.forest.At(c.forest.Next(pos)))) {
		return false
	}
	c.dropWithGaps(v, entry, removed)
	return true
}
