package memo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/shoal/shoal/rowcache"
)

const (
	// A call gives up once so many snapshots were too old for it. One that fails at a new read has
	// cached more rows for the next, and counts only towards maxColdSnapshots.
	maxSnapshots, maxColdSnapshots = 10, 10_000
	// maxFlights bounds the computations of one key that take new callers. A caller
	// from outside that can use none of them waits for one to end. So callers share
	// even while every computation is made stale by a write.
	maxFlights = 2
)

// An answer is the outcome of a query for one key, at the time of one view. Its lease
// must cover that view, even if the value is the same at other times. Otherwise a
// dependent's validity could be empty, and yet count as current.
type answer struct {
	value box // nil after an error, or if the record alone was validated
	stamp tick
	lease *lease // nil if the caller gave up
	err   error
	// tainted means that a read or a query beneath it failed. To store the value
	// would be to store that error.
	tainted bool
}

// A need is what a caller wants to know.
type need bool

const (
	stampOnly need = false
	valueToo  need = true
)

func (a answer) meets(n need) bool { return n == stampOnly || a.value != nil || a.err != nil }

// The functions of this file hold Memo.mu, and release it only to wait.

func (m *Memo) call(ctx context.Context, caller *flight, e entry) answer {
	if caller != nil && caller.memo == m && !caller.returned {
		return caller.ask(ctx, e.slot(), valueToo)
	}
	arrival, arrivalTime, overdue := m.clock, m.now(), m.cache.Overdue()
	// A value will do if it was right at some moment of this call.
	serves := func(w *view, v validity) bool {
		return w.began > arrival || !overdue && v.until > arrival && v.expires > arrivalTime
	}
	var failedReads map[readID]struct{}
	for snapshots := 0; ; {
		if err := m.ready(ctx); err != nil {
			return answer{err: err}
		}
		now := m.expire()
		s := e.slot() // anew each time, since a slot with no flight may be removed
		if !overdue && s.value != nil && s.record.lease.current(now) {
			s.query.touch(s)
			return s.answer()
		}
		f := s.findFlight(func(f *flight) bool { return serves(f.view, f.validity()) })
		if f == nil {
			f = s.flightIfFull()
		}
		if f == nil {
			f = m.startFlight(ctx, s, m.newView())
		}
		switch a := m.await(ctx, f, valueToo); {
		case a.lease == nil:
			return a
		case errors.Is(a.err, rowcache.ErrSnapshotTooOld):
			var tooOld tooOldError
			errors.As(a.err, &tooOld) // or else it is the zero read
			addNew(&failedReads, tooOld.read)
			snapshots++
			if snapshots-len(failedReads)+1 == maxSnapshots || snapshots == maxColdSnapshots {
				return answer{err: fmt.Errorf("memo: query %q gave up after %d snapshots: %w", s.query.name, snapshots, a.err)}
			}
		case serves(f.view, a.lease.validity):
			return a
		}
	}
}

// ask answers a query that f calls, and makes f depend on it.
func (f *flight) ask(ctx context.Context, s *slot, n need) answer {
	m := f.memo
	timeout := timeLeft(ctx)
	s.dependents++
	f.view.flights++ // a goroutine of f's may outlast it
	a := f.resolve(ctx, s, n)
	if !f.returned {
		f.depend(s, a, timeout)
	}
	s.dependents--
	m.sweep(s)
	m.closeSnapshot(m.leave(f.view))
	return a
}

func timeLeft(ctx context.Context) time.Duration {
	if deadline, ok := ctx.Deadline(); ok {
		return time.Until(deadline)
	}
	return never
}

func (f *flight) resolve(ctx context.Context, s *slot, n need) answer {
	m, w := f.memo, f.view
	// Another view's flight may give an answer that is not valid here, so try only one.
	for borrow := true; ; borrow = false {
		if err := cmp.Or(m.catchUp(ctx, w), m.ready(ctx)); err != nil {
			return answer{err: err}
		}
		now := m.expire()
		if a, found := w.known(s, n, now); found {
			if n == valueToo {
				s.query.touch(s)
			}
			return a
		}
		if err := f.checkCycle(s); err != nil {
			if !f.returned { // the cycle depends on the callers' reads, so do not share the error
				f.record.own.narrow(noValidity)
			}
			return answer{err: err}
		}
		other := s.findFlight(func(o *flight) bool {
			v := o.validity()
			return (o.view == w || borrow && v.covers(w, now)) && !o.needs(f)
		})
		if other == nil {
			other = m.startFlight(ctx, s, w)
		}
		opened := w.opened
		switch a := f.waitFor(ctx, other, n); {
		case a.lease == nil:
			return a
		case other.view == w:
			if w.opened == opened || w.opened < a.lease.until { // or else the view may have moved past it
				return a
			}
		case a.lease.covers(w, m.now()) && !errors.Is(a.err, rowcache.ErrSnapshotTooOld):
			return a
		}
	}
}

// findFlight returns a flight that takes new callers and suits this one, or nil.
func (s *slot) findFlight(suits func(*flight) bool) *flight {
	for _, f := range s.flights {
		if !f.suspect && suits(f) {
			return f
		}
	}
	return nil
}

// flightIfFull returns nil if fewer than maxFlights take new callers, and else one of them.
func (s *slot) flightIfFull() *flight {
	open := 0
	return s.findFlight(func(*flight) bool {
		open++
		return open == maxFlights
	})
}

// await returns the answer of a flight. The first waiter to give up closes it to new
// callers, and the last one abandons it.
func (m *Memo) await(ctx context.Context, f *flight, n need) answer {
	f.need = f.need || n
	f.waiters++
	m.mu.Unlock()
	select {
	case <-f.done:
	case <-m.life.Done():
	case <-ctx.Done():
	}
	m.mu.Lock()
	f.waiters--
	if f.answer.lease == nil {
		for other := range f.reach(nil) { // any of them may be the one that is stuck
			other.suspect = true
		}
		if f.waiters == 0 {
			f.abandon()
		}
	}
	if err := m.ready(ctx); err != nil {
		return answer{err: err}
	}
	return f.answer
}

// closeSnapshot closes s unless it is nil. It releases the lock meanwhile.
func (m *Memo) closeSnapshot(s *rowcache.Snapshot) {
	if s != nil {
		m.unlocked(func() { _ = s.Close() }) // the reads that were made are still valid
	}
}
