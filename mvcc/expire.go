package mvcc

import (
	"time"

	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/mvcc/internal/index"
	"github.com/shoal/shoal/mvcc/internal/record"
)

// Due returns a time before which nothing expires, unless a sweep is under way.
func (s *Store) Due() Deadline { return s.due }

// StartExpiry reports whether anything may have expired. If so, a whole sweep of
// [Store.ListExpiring] must follow, with [Store.Expire] on each partition that it lists.
func (s *Store) StartExpiry() bool {
	if !s.due.Passed(s.timeline.Clock()) {
		return false
	}
	s.due = 0
	return true
}

// ListExpiring is [Store.List] for the partitions that may hold something expired.
func (s *Store) ListExpiring(sweep *index.Sweep, visit func(Partition)) {
	now := s.timeline.Clock()
	s.list(sweep, func(head ref) bool {
		r := s.recs.At(head)
		if r.Form == record.Partition {
			return s.tables[slot(r.Table)].hasDeadlines
		}
		return s.checkDeadline(r.Table, s.recs.Expires(head), now)
	}, visit)
}

// SetGrace makes sweeps leave a table's claims for a time after their deadlines.
func (s *Store) SetGrace(t Table, grace time.Duration) { s.table(t).grace = grace }

// checkDeadline reports whether a deadline and its grace have passed, and if not lowers s.due to then.
func (s *Store) checkDeadline(t Table, d, now Deadline) bool {
	if d == 0 {
		return false
	}
	d += Deadline(s.tables[slot(t)].grace)
	if d.Passed(now) {
		return true
	}
	s.due = s.due.OrSooner(d)
	return false
}

// Expire advances a forward walk over a whole partition by a bounded step, and frees
// the expired claim that it stops at, if any. It allocates nothing in the arena.
func (s *Store) Expire(p Partition, w *keyspan.Walk) {
	at, now := s.find(p), s.timeline.Clock()
	if at.bare != 0 && s.checkDeadline(p.Table, s.recs.Expires(at.bare), now) {
		s.dropBare(at.bare, expired)
	}
	if at.record == 0 {
		w.Done = true
		return
	}
	lo, hi := w.Rest.Cuts()
	var first claim
	for v := s.newest(at.record); v != 0; v = s.version(v).older {
		if cl, reached, stopped := s.firstExpired(p.Table, v, lo, hi, now); stopped {
			first, hi = cl, reached
		}
	}
	w.Advance(hi)
	if first.version != 0 {
		c := change{Store: s}
		c.Stale = now - min(now, Deadline(s.table(p.Table).grace))
		c.begin(p.Table)
		c.expireClaim(first, p.Table)
		c.end()
	}
}

// firstExpired searches v between two cuts. It stops early at an expired claim, which
// it returns, or after a bounded number of entries.
func (s *Store) firstExpired(t Table, v ref, lo, hi keyspan.Cut, now Deadline) (c claim, reached keyspan.Cut, stopped bool) {
	pos := s.seek(v, lo)
	for range invariants.Limit(stepEntries) {
		entry := s.forest.At(pos)
		switch {
		case s.continuous(v, entry) && s.checkDeadline(t, s.gapExpires(v, entry), now):
			return claim{version: v, entry: entry, gap: true}, lo, true
		case entry == 0 || hi.Below(s.recs.Key(entry)):
			return claim{}, hi, false
		case s.recs.At(entry).Has(record.Known) && s.checkDeadline(t, s.recs.Expires(entry), now):
			return claim{version: v, entry: entry}, lo, true
		}
		lo, pos = s.cutAfter(entry), s.forest.Next(pos)
	}
	return claim{}, lo, true
}

func (c *change) expireClaim(cl claim, t Table) {
	// Two kinds of entry become markers. A plain row must go on hiding the older rows that
	// snapshots still read. A dated entry must go on bounding gaps that expire later.
	oldest := c.version(cl.version).older == 0
	hides, bounds := !mirrored(t) && !oldest, dated(t) && oldest && !cl.gap
	if hides {
		lo, hi := c.lostWith(cl)
		_, hides = c.olderClaim(cl.version, lo, hi)
	}
	if !hides && !bounds {
		c.evictClaim(cl, expired)
		return
	}
	c.notifyListener(cl.entry, expired)
	c.toMarker(cl.version, cl.entry, hides, expired)
	c.mergeMarkers(cl.version, cl.entry)
	c.prune(cl.version)
}
