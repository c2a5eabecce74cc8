package mvcc

import (
	"sync/atomic"
	"time"

	"github.com/shoal/shoal/mvcc/internal/index"
	"github.com/shoal/shoal/mvcc/internal/record"
)

const (
	// idleSlack is the part of the idle time by which a renewal overshoots, so that the reads
	// within that part need none.
	idleSlack = 64
	// A reader asks for an owner at every renewalBatch renewals. If none comes, it drops those
	// beyond maxRenewals.
	renewalBatch, maxRenewals = 64, 1 << 16
)

// IdleDeadline returns the idle deadline of a row that is written or read now.
func IdleDeadline(now Deadline, idle time.Duration) Deadline {
	return now + Deadline(idle+idle/idleSlack)
}

// A renewal is a later idle deadline for a row. A reader with no lock cannot write into the row,
// whose memory may have been reused, so it leaves one for the owner.
//
// A reader may be held up between finding the row alive and leaving its renewal, while another finds
// the row expired. So a renewal counts only if someone has seen it on the stack in time.
type renewal struct {
	hash    index.Hash
	by      Deadline // the idle deadline that it puts off
	until   Deadline
	verdict atomic.Int32
	next    atomic.Pointer[renewal]
}

// The verdicts on a renewal. The first that is given stands.
const (
	undecided = iota
	inTime
	tooLate
)

// counts reports whether a renewal that is on the stack came in time.
func (r *renewal) counts(t *Timeline) bool {
	if r.verdict.Load() == undecided {
		verdict := int32(inTime)
		if r.by.Passed(t.Clock()) {
			verdict = tooLate
		}
		r.verdict.CompareAndSwap(undecided, verdict)
	}
	return r.verdict.Load() == inTime
}

// renewals is a lock-free stack. A renewal stays on it until it is in its row, so a reader that
// looks here first and at the row second finds it.
type renewals struct {
	top    atomic.Pointer[renewal]
	pushed atomic.Int32 // since the owner last came
}

// push reports whether the owner should come, and whether the row had expired meanwhile.
func (rs *renewals) push(t *Timeline, hash index.Hash, by, until Deadline) (backlog, late bool) {
	if rs.pushed.Load() >= maxRenewals {
		return true, false
	}
	r := &renewal{hash: hash, by: by, until: until}
	for {
		top := rs.top.Load()
		r.next.Store(top)
		if rs.top.CompareAndSwap(top, r) {
			return rs.pushed.Add(1) >= renewalBatch, !r.counts(t)
		}
	}
}

// beyond returns a renewed idle deadline of a row that is later than now, or zero.
func (rs *renewals) beyond(t *Timeline, hash index.Hash, now Deadline) Deadline {
	for r := rs.top.Load(); r != nil; r = r.next.Load() {
		if r.hash == hash && !r.until.Passed(now) && r.counts(t) {
			return r.until
		}
	}
	return 0
}

func (s *Store) applyRenewals() {
	top := s.renewals.top.Load()
	if top == nil {
		return
	}
	s.renewals.pushed.Store(0)
	for r := top; r != nil; r = r.next.Load() {
		if !r.counts(s.timeline) {
			continue
		}
		s.index.Each(r.hash, func(rec ref) {
			if s.recs.At(rec).Has(record.Idling) && s.index.HashOf(rec) == r.hash {
				s.renew(rec, r.until)
			}
		})
	}
	// If more have come, top stays behind them, and is harmless to apply again.
	top.next.Store(nil)
	s.renewals.top.CompareAndSwap(top, nil)
}

// renew changes a word that readers with no lock may be copying, and so may find torn. Such a
// reader reads again before it takes the row for expired, and obeys the other deadline regardless.
func (s *Store) renew(entry ref, until Deadline) {
	if uint64(until) > s.recs.Field(entry, record.Idling) {
		s.recs.SetField(entry, record.Idling, uint64(until))
	}
}
