package link

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/shoal/shoal/mvcc"
)

// A phase is a step on the way from a suspension to trust.
type phase uint64

const (
	trusted phase = iota
	// While it is suspended, reads go through and transactions are ignored.
	suspended
	// While it is paused, reads go through and transactions are applied.
	paused
	// On the way back from those two, reads still go through, but wait for the follower as they do
	// once it is trusted. So when it has caught up, it is behind no read that has returned.
	leavingSuspension
	leavingPause

	phases = 8
)

// missesTransactions reports whether transactions are ignored in the phase.
func (p phase) missesTransactions() bool { return p == suspended || p == leavingSuspension }

// A stamp is a phase, and above it a count that tells one suspension from the next.
type stamp uint64

func (s stamp) phase() phase { return phase(s % phases) }

func (s stamp) next(p phase) stamp { return s - s%phases + phases + stamp(p) }

// A state says whether the cache may serve what it holds of a link, or of one table. It is trusted
// at first. Its lock is a leaf, and readers take none.
type state struct {
	mu          sync.Mutex // under which the rest changes
	current     atomic.Uint64
	trustedFrom atomic.Uint64 // the first snapshot that may use the cache, or Latest
}

// A tableState belongs to a name, so that it outlasts a drop and can come before the table.
type tableState struct {
	state
	cause atomic.Pointer[string]
}

func (s *state) stamp() stamp { return stamp(s.current.Load()) }

func (s *state) trusted() bool { return s.stamp().phase() == trusted }

// trustedAt reports whether it has been trusted since before a snapshot opened.
func (s *state) trustedAt(snapshot mvcc.Seq) bool { return uint64(snapshot) >= s.trustedFrom.Load() }

// readsWait reports whether a read of the source has to wait for the follower.
func (s *state) readsWait() bool {
	p := s.stamp().phase()
	return p != suspended && p != paused
}

// distrust suspends or pauses it, and reports whether it was trusted. A resumption that is under
// way then fails. A pause does not end a suspension.
func (s *state) distrust(to phase) (was bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	was = s.trusted()
	s.move(to)
	return was
}

// distrustAgain is [state.distrust] only if it is not trusted, and reports whether that is so.
func (s *state) distrustAgain(to phase) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	already := !s.trusted()
	if already {
		s.move(to)
	}
	return already
}

func (s *state) move(to phase) {
	if s.stamp().phase().missesTransactions() {
		to = suspended
	}
	s.trustedFrom.Store(uint64(mvcc.Latest))
	s.current.Store(uint64(s.stamp().next(to)))
}

// trust makes it trusted for the snapshots that open from now on.
func (s *state) trust(timeline *mvcc.Timeline) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.current.Store(uint64(s.stamp().next(trusted)))
	s.trustedFrom.Store(uint64(timeline.Now()))
}

// advance goes on to a phase, unless the state has changed since the stamp, which it then renews.
func (s *state) advance(from *stamp, to phase, timeline *mvcc.Timeline) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.current.CompareAndSwap(uint64(*from), uint64(from.next(to))) {
		return errors.New("the feed was suspended meanwhile")
	}
	*from = from.next(to)
	if to == trusted {
		s.trustedFrom.Store(uint64(timeline.Now()))
	}
	return nil
}
