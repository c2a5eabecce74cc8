package link

import (
	"sync/atomic"

	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/observe"
)

// A status says whether the cache may serve what it holds of a link, or of one table. It never changes,
// so its address tells one suspension from the next.
type status struct {
	// since is the first snapshot that may use the cache. While it is Latest, reads go through.
	since mvcc.Seq
	// lossy distinguishes a suspension, in which transactions are ignored, from a pause.
	lossy bool
	// While it is resuming, reads still go through, but wait for the follower as they do once it is
	// trusted. So when that has caught up, it is behind no read that has returned.
	resuming bool
	cause    string // of a table's suspension
}

func (s *status) trusted() bool { return s.since != mvcc.Latest }

// suspended reports whether the tables will be emptied before they are trusted.
func (s *status) suspended() bool { return s.lossy && !s.resuming }

// readsWait reports whether a read of the source has to wait for the follower.
func (s *status) readsWait() bool { return s.trusted() || s.resuming }

// A state has the present status. That of a table belongs to its name, so that it outlasts a drop and
// can come before the table.
type state struct {
	atomic.Pointer[status]
	table string
}

func newState(table string) *state {
	s := &state{table: table}
	s.Store(new(status))
	return s
}

// replace suspends or pauses it, unless the status is no longer old. A pause does not end a suspension.
func (s *state) replace(old *status, lossy bool, cause string) bool {
	return s.CompareAndSwap(old, &status{since: mvcc.Latest, lossy: lossy || old.lossy, cause: cause})
}

// distrust suspends or pauses the link or one table, and fails any resumption that is under way. It tells
// the observers first, so that nothing derived from the cache outlasts the trust in it.
func (l *Link) distrust(s *state, lossy bool, cause string) {
	for old := s.Load(); !old.trusted(); old = s.Load() {
		if s.replace(old, lossy, cause) { // the observers know already
			return
		}
	}
	n := observe.NewNotice()
	defer n.End()
	notify := func() {
		for _, t := range l.tablesOf(s) {
			t.NotifyAll(n)
		}
	}
	defer func() { // even if an observer ends the goroutine
		old := s.Load()
		for !s.replace(old, lossy, cause) {
			old = s.Load()
		}
		if old.trusted() && s == &l.state {
			l.suspensions.Add(1)
		}
		notify() // for a table that has opened meanwhile
	}()
	notify()
}
