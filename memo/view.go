package memo

import (
	"container/list"
	"context"
	"sync"
	"sync/atomic"

	"github.com/shoal/shoal/rowcache"
)

// A view is the point in time of a query and of all the queries beneath it.
type view struct {
	began           tick
	opening, opened tick // the last snapshot was taken between these
	revision        *revision
	snapshots       []*rowcache.Snapshot
	// answers has this view's answers that are not stored in their slots.
	answers answers
	flights int
	place   *list.Element
	moving  sync.Mutex // taken before Memo.mu
	// readUnobserved means that it has read rows that may change without the Memo being
	// told: their table is not yet observed, or its feed is suspended.
	readUnobserved atomic.Bool
	apart          bool // its snapshot is of no time that the Memo hears of, so it uses no stored value
}

func (m *Memo) newView() *view {
	w := &view{began: m.tick()}
	w.place = m.views.PushBack(w)
	return w
}

// catchUp moves a view that is older than allObservedAt to the present, if nothing that
// it could have read has changed. So the first computation to read a table can be stored
// and shared, although the table was not observed when it began. It releases the lock meanwhile.
func (m *Memo) catchUp(ctx context.Context, w *view) (err error) {
	if w.opening < m.allObservedAt && m.canMove(w) {
		m.unlocked(func() { err = m.open(ctx, w) })
	}
	return err
}

// open gives the view its first snapshot, or a later one if it can move.
func (m *Memo) open(ctx context.Context, w *view) error {
	w.moving.Lock()
	defer w.moving.Unlock()
	m.mu.Lock()
	opening := m.tick()
	m.mu.Unlock()
	snapshot, err := m.cache.Snapshot(ctx)
	if err != nil {
		return err
	}
	if !m.adopt(w, snapshot, opening) {
		return snapshot.Close()
	}
	return nil
}

func (m *Memo) adopt(w *view, snapshot *rowcache.Snapshot, opening tick) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch apart := snapshot.ReadsThrough(); {
	case w.flights == 0:
		return false
	case w.revision == nil:
		w.revision, w.apart = m.revision, apart
		w.revision.views++
	case apart || !m.canMove(w):
		return false
	}
	w.snapshots, w.opening, w.opened = append(w.snapshots, snapshot), opening, m.tick()
	return true
}

// canMove reports whether no change has been under way since the view opened.
func (m *Memo) canMove(w *view) bool {
	return m.revision.began < w.opening && m.journal.underWay == 0 && !w.readUnobserved.Load() && !w.apart
}

func (w *view) snapshot() *rowcache.Snapshot { return w.snapshots[len(w.snapshots)-1] }

// leave takes a flight off its view, and returns the snapshots to close.
func (m *Memo) leave(w *view) []*rowcache.Snapshot {
	if w.flights--; w.flights > 0 {
		return nil
	}
	m.views.Remove(w.place)
	m.trimJournal()
	w.answers.clear(m)
	if w.revision != nil {
		w.revision.views--
		m.releaseRevision(w.revision)
	}
	return w.snapshots
}

// known returns the answer for the view, if that takes no work.
func (w *view) known(s *slot, n need, now moment) (answer, bool) {
	if a, found := w.answers[s]; found && a.meets(n) {
		return a, true
	}
	if s.record != nil && s.record.lease.covers(w, now) && s.answer().meets(n) {
		return s.answer(), true
	}
	return w.volatileAnswer(s, now)
}

func (w *view) volatileAnswer(s *slot, now moment) (answer, bool) {
	a, found := w.revision.answers[s]
	return a, found && a.lease.covers(w, now)
}

// feedLapsed reports whether stored values may be older than a feed allows. It takes no lock.
func (m *Memo) feedLapsed() bool { return m.cache.Overdue() }
