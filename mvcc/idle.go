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
type renewal struct {
	hash  index.Hash
	until Deadline
	next  atomic.Pointer[renewal]
}

// renewals is a lock-free stack. A renewal stays on it until it is in its row, so a reader that
// looks here first and at the row second finds it.
type renewals struct {
	top    atomic.Pointer[renewal]
	pushed atomic.Int32 // since the owner last came
}

// push reports whether the owner should come.
func (rs *renewals) push(hash index.Hash, until Deadline) (backlog bool) {
	if rs.pushed.Load() >= maxRenewals {
		return true
	}
	r := &renewal{hash: hash, until: until}
	for {
		top := rs.top.Load()
		if r.next.Store(top); rs.top.CompareAndSwap(top, r) {
			return rs.pushed.Add(1) >= renewalBatch
		}
	}
}

// outlasts reports whether a row has a renewal beyond now.
func (rs *renewals) outlasts(hash index.Hash, now Deadline) bool {
	for r := rs.top.Load(); r != nil; r = r.next.Load() {
		if r.hash == hash && !r.until.Passed(now) {
			return true
		}
	}
	return false
}

func (s *Store) applyRenewals() {
	top := s.renewals.top.Load()
	if top == nil {
		return
	}
	s.renewals.pushed.Store(0)
	for r := top; r != nil; r = r.next.Load() {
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
