package memo

import (
	"container/list"
	"context"
	"sync"

	"github.com/shoal/shoal/rowcache"
)

// A view is the point in time of a query and of all the queries beneath it. It may move to a later
// one at which all that they have read is the same, as a transaction in the Lazy Snapshot Algorithm does.
type view struct {
	began           tick
	opening, opened tick // the last snapshot was taken between these
	revision        *revision
	snapshot        *rowcache.Snapshot
	lastLeft        tick // by when the changes by identity that the snapshot sees had taken effect
	// answers has this view's answers that are not stored in their slots.
	answers map[entry]answer
	flights int                  // and their calls, which may outlast them
	running map[*flight]struct{} // the flights that have no answer yet
	place   *list.Element
	moving  sync.Mutex // taken before Memo.mu
	// readUnobserved means that it has read rows that may change without the Memo being
	// told: their table is not yet observed, or its feed is suspended.
	readUnobserved bool
	readsThrough   bool // its snapshot is of no time that the Memo hears of, so it uses no stored value
}

func (m *Memo) newView() *view {
	w := &view{began: m.tick(), answers: map[entry]answer{}, running: map[*flight]struct{}{}}
	w.place = m.views.PushBack(w)
	return w
}

// catchUp moves a view that is older than allObservedAt to the present, if nothing that
// it could have read has changed. So the first computation to read a table can be stored
// and shared, although the table was not observed when it began. It releases the lock meanwhile.
func (m *Memo) catchUp(ctx context.Context, w *view) (err error) {
	if w.opening < m.allObservedAt && m.nothingChanged(w) {
		from := w.snapshot
		m.unlocked(func() { err = m.open(ctx, w, from) })
	}
	return err
}

// open gives the view a new snapshot in place of from, which is nil for its first, unless it
// has one already or cannot move.
func (m *Memo) open(ctx context.Context, w *view, from *rowcache.Snapshot) error {
	w.moving.Lock()
	defer w.moving.Unlock()
	m.mu.Lock()
	defer m.mu.Unlock()
	if w.snapshot != from {
		return nil
	}
	opening := m.tick()
	var snapshot *rowcache.Snapshot
	var err error
	m.unlocked(func() { snapshot, err = m.cache.Snapshot(ctx) })
	if err != nil {
		return err
	}
	if m.adopt(w, snapshot, opening) {
		m.closeSnapshot(from) // the reads that are under way in it are made again
	} else {
		m.closeSnapshot(snapshot)
	}
	return nil
}

func (m *Memo) adopt(w *view, snapshot *rowcache.Snapshot, opening tick) bool {
	switch readsThrough := snapshot.ReadsThrough(); {
	case w.flights == 0:
		return false
	case w.snapshot == nil:
		w.readsThrough = readsThrough
	case readsThrough || !m.nothingChanged(w) && !m.readsUnchanged(w):
		return false
	}
	for f := range w.running {
		f.leftRevision = f.leftRevision || w.revision != nil && w.revision != m.revision
	}
	w.revision = m.revision
	if w.revision.answers == nil {
		w.revision.answers = map[entry]answer{}
	}
	w.snapshot = snapshot
	w.opening = opening
	w.opened = m.tick()
	w.lastLeft = m.history.lastLeft
	if m.history.leaving > 0 {
		w.lastLeft = w.opened
	}
	return true
}

// nothingChanged reports whether no change has been under way since the view opened.
func (m *Memo) nothingChanged(w *view) bool {
	return m.revision.began < w.opening && m.history.underWay == 0 && w.observed()
}

// readsUnchanged reports whether all that the view's queries have got so far is still right. A
// flight that has ended is among the dependencies of its callers.
func (m *Memo) readsUnchanged(w *view) bool {
	now := m.now()
	for _, a := range w.answers {
		if !a.lease.current(now) {
			return false
		}
	}
	for f := range w.running {
		if v := f.validity(); !v.current(now) {
			return false
		}
		for s := range f.openScans {
			if !s.interrupt(&m.history, w) {
				return false
			}
		}
	}
	return w.observed()
}

func (w *view) observed() bool { return !w.readUnobserved && !w.readsThrough }

// leave takes a flight off its view, and returns the snapshot to close, if any.
func (m *Memo) leave(w *view) *rowcache.Snapshot {
	w.flights--
	if w.flights > 0 {
		return nil
	}
	m.views.Remove(w.place)
	m.trimHistory()
	// A computation that hangs must not keep their values.
	clear(w.answers)
	w.revision = nil
	return w.snapshot
}

// known returns the answer for the view, if that takes no work.
func (w *view) known(s *slot, n need, now moment) (answer, bool) {
	if a, found := w.answers[s.entry]; found && a.meets(n) {
		return a, true
	}
	if s.record != nil && s.record.lease.covers(w, now) && s.answer().meets(n) {
		return s.answer(), true
	}
	return w.volatileAnswer(s, now)
}

func (w *view) volatileAnswer(s *slot, now moment) (answer, bool) {
	a, found := w.revision.answers[s.entry]
	return a, found && a.lease.covers(w, now)
}
