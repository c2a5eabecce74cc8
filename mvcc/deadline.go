package mvcc

import (
	"time"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/mvcc/internal/record"
)

// A Deadline is a reading of [Timeline.Clock]. Zero is none.
//
// A claim that is past its deadline still hides older ones (rule 2), but its keys
// are unknown. Rows of any table may have one. In a [Dated] table, so do all absent
// keys and continuous gaps, and where these merge the soonest deadline holds.
type Deadline = record.Deadline

// Forever is the life of a claim that must have a deadline, and is not to expire.
const Forever = 100 * 365 * 24 * time.Hour

// Never reports whether a deadline is none, or stands for [Forever].
func Never(d Deadline) bool { return !d.Before(Deadline(Forever / 2)) }

// Aging is what a table's readers do about deadlines. The zero Aging only obeys them.
type Aging struct {
	// Window is how long before its deadline an absent key or a gap is due for a refresh.
	// A row has a time of its own for that.
	Window time.Duration
	// Idle is how long a read keeps a row alive.
	Idle time.Duration
}

func (a *Aging) dueOf(d Deadline) Deadline {
	if d <= Deadline(a.Window) {
		return min(d, 1)
	}
	return d - Deadline(a.Window)
}

// WriteOptions say how long the claims of a write or a load last.
type WriteOptions struct {
	Expires Deadline
	// Refresh is when a row is due for a refresh. Idle is when it expires unless it is read,
	// which also holds for an absent key that is all of its partition. Both need Expires.
	Refresh, Idle Deadline
	// Claims that expire by Stale do not merge with new ones beside them, since the
	// merged claim would get the earlier deadline.
	Stale Deadline
	// Cold puts the claims first in line for eviction.
	Cold bool
}

// ReadOptions say what a read sees. The read reports its earliest deadline in them.
type ReadOptions struct {
	Seq      Seq
	Aging    Aging
	Grace    time.Duration // claims count for so long after their deadlines
	DueBy    Deadline      // claims that were due for a refresh by then count as expired
	Renew    bool          // the reader is the owner, and keeps the rows that it reads alive
	HeldOnly bool          // what is unknown counts as absent
	Probe    Probe         // zero, or that of the only key to read
	// Expires and Due are the soonest deadline, and the soonest time for a refresh, among the
	// claims that the read has relied on.
	Expires, Due Deadline

	now Deadline // read at the first need in each call
}

func (s *Store) readTime(opts *ReadOptions) Deadline {
	if opts.now == 0 {
		opts.now = s.timeline.Clock()
	}
	return opts.now
}

// relyOn reports whether the deadline of a gap has not passed, and if so notes it in opts.
func (s *Store) relyOn(opts *ReadOptions, d Deadline) bool {
	return s.relyOnBoth(opts, d, opts.Aging.dueOf(d))
}

func (s *Store) relyOnBoth(opts *ReadOptions, expires, due Deadline) bool {
	if now := s.readTime(opts); expires.Passed(now) && (expires+Deadline(opts.Grace)).Passed(now) || due.Passed(opts.DueBy) {
		return false
	}
	opts.Expires, opts.Due = opts.Expires.OrSooner(expires), opts.Due.OrSooner(due)
	return true
}

func (s *Store) relyOnEntry(opts *ReadOptions, entry ref) bool {
	r := s.recs.At(entry)
	if !r.Has(record.Expiring) {
		return true
	}
	expires := Deadline(s.recs.Field(entry, record.Expiring))
	if !r.Has(record.Refreshing | record.Idling) {
		return s.relyOn(opts, expires)
	}
	due := opts.Aging.dueOf(expires)
	if r.Has(record.Refreshing) {
		due = Deadline(s.recs.Field(entry, record.Refreshing))
	}
	now := s.readTime(opts)
	if r.Has(record.Idling) && s.recs.Expires(entry).Passed(now) {
		s.applyRenewals() // one may have come in time since the owner last looked
	}
	if opts.Renew && !s.recs.Expires(entry).Passed(now) {
		s.renew(entry, IdleDeadline(now, opts.Aging.Idle))
	}
	return s.relyOnBoth(opts, s.recs.Expires(entry), due)
}

// markerFlags returns the room that a new marker needs for deadlines.
func markerFlags(t Table) record.Flags {
	if dated(t) {
		return record.Expiring | record.Dated
	}
	return 0
}

// deadlineFlags returns the room that a new row or absent key needs for deadlines.
func (o *WriteOptions) deadlineFlags(t Table, state record.Flags, static, bare bool) record.Flags {
	flags := markerFlags(t)
	if static { // no key lies in the gap before it
		flags &^= record.Dated
	}
	if o.Expires == 0 {
		return flags
	}
	if state == record.Present {
		flags |= record.Expiring
	}
	if state == record.Present && o.Refresh != 0 {
		flags |= record.Refreshing
	}
	if o.Idle != 0 && (state == record.Present || bare) {
		flags |= record.Idling
	}
	return flags
}

// setDeadlines gives an entry those of the change that it has room for.
func (c *change) setDeadlines(entry ref) {
	r := c.recs.At(entry)
	if !r.Has(record.Expiring) {
		return
	}
	c.recs.SetField(entry, record.Expiring, uint64(c.Expires))
	c.noteDeadline(c.Expires)
	if r.Has(record.Refreshing | record.Idling) {
		c.recs.SetField(entry, record.Refreshing, uint64(c.Refresh.OrSooner(c.Expires)))
		c.recs.SetField(entry, record.Idling, uint64(c.Idle))
		c.noteDeadline(c.Idle)
	}
}

func (c *change) noteDeadline(d Deadline) {
	c.due = c.due.OrSooner(d)
	c.counts.hasDeadlines = true
}

// gapExpires returns the deadline of the gap before an entry or the end marker.
// It means something only while the gap is continuous, and has room for a key.
func (s *Store) gapExpires(v, entry ref) Deadline {
	switch {
	case !s.version(v).dated:
		return 0
	case entry == 0:
		return s.datedVersion(v).expires
	}
	return Deadline(s.recs.Field(entry, record.Dated))
}

// claimGap makes the gap before an entry or the end marker continuous.
func (c *change) claimGap(v, entry ref, expires Deadline) {
	c.setContinuous(v, entry, true)
	if !c.version(v).dated {
		return
	}
	c.noteDeadline(expires)
	if entry == 0 {
		c.datedVersion(v).expires = expires
	} else {
		c.recs.SetField(entry, record.Dated, uint64(expires))
	}
}

// deadlinesAround returns the soonest and the latest deadline of an absent key and the
// gaps beside it. The soonest holds for the gap that they make together.
func (s *Store) deadlinesAround(v, prev, entry, next ref) (soonest, latest Deadline) {
	if !s.version(v).dated || !s.recs.At(entry).Has(record.Absent) {
		return 0, 0
	}
	own := s.recs.Expires(entry)
	before, after := own, own
	if !keyspan.NoneBetween(s.cutAfter(prev), s.cutBefore(entry)) {
		before = s.gapExpires(v, entry)
	}
	if !keyspan.NoneBetween(s.cutAfter(entry), s.cutBefore(next)) {
		after = s.gapExpires(v, next)
	}
	return min(own, before, after), max(own, before, after)
}

// separatesStaleFromFresh reports whether a marker lies between a stale claim and a fresh
// one. Such a marker stays even if it is redundant.
func (c *change) separatesStaleFromFresh(v, prev, entry, next ref) bool {
	soonest, latest := c.deadlinesAround(v, prev, entry, next)
	return soonest.Passed(c.Stale) && !latest.Passed(c.Stale)
}
