// Package link is how a cache's tables hear of other writers. A [Link] is driven by a [Feed], which
// brings a source's transactions, or by a backplane, which brings other instances' invalidations.
// The rest is the same for both: whether the cache is trusted, applying changes, and reading
// through to the source while it is not.
//
// A table's cached rows may be served while three things hold: its link is not suspended, the table
// itself is not suspended, and the link is not overdue. A link is overdue once the deadline that its
// driver last gave it has passed. Each read checks that itself, so it also holds in a frozen process.
//
// A link that is overdue or paused has lost nothing, so its tables keep their rows. A backplane has
// delivered all that was missed by the time that it moves the deadline, and is then trusted at once.
// A feed writes values, which may be older than what a read has meanwhile had from the source. So it
// must first catch up with those reads. Only a suspension, which says that transactions may be
// missing, or a backplane's gap empties the tables.
package link

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/changeset"
	"github.com/shoal/shoal/rowcache/internal/inflight"
)

// A Link connects some tables of one cache to a backplane, or to one feed after another. Under its
// lock, only a feed's admit function is called.
type Link struct {
	set *Set
	// Exactly one of these is set.
	feed  atomic.Pointer[Feed] // the latest, which may be closed
	plane extension.Backplane

	state    state
	deadline atomic.Uint64 // an mvcc.Deadline, zero for none, or overdueSeen
	policy   atomic.Pointer[policy]
	shared   sharedReads
	views    atomic.Int64 // the open snapshots that read its tables from the source
	// A snapshot cannot read one table at a point of a feed's log, and another from the source. So once
	// one has wanted a suspended table, new ones read all from the source until that table resumes
	// or is dropped.
	wanted atomic.Pointer[Table]

	applying, resuming              chan struct{} // each holds a token during such a call of a feed
	leave                           func()        // the backplane
	transactions, suspensions, gaps atomic.Int64

	mu      sync.Mutex
	tables  map[string]*Table
	states  map[string]*state   // of a feed's tables
	hearers map[string][]*Table // a backplane's tables, under their [Table.heardNames]
	joins   atomic.Uint64       // the tables that have ever joined; changes under mu
}

// A policy is what a link's driver has chosen. Each field may be nil.
type policy struct {
	reads   chan struct{} // a token for each read of the source in flight, unless it has no room for any
	backlog *inflight.Backlog
	admit   func(table string) error
	prepare func(context.Context, mvcc.Seq) error
}

// overdueSeen replaces a deadline that a reader has found passed. The driver thus learns that reads
// may have gone through, even if its next deadline comes a moment later.
const overdueSeen = 1

func (s *Set) newLink(first *status, maxReads int) *Link {
	l := &Link{
		set: s, shared: sharedReads{latest: map[ReadKey]*sharedRead{}}, applying: make(chan struct{}, 1), resuming: make(chan struct{}, 1),
		tables: map[string]*Table{}, states: map[string]*state{}, hearers: map[string][]*Table{},
	}
	l.state.Store(first)
	l.policy.Store(&policy{reads: make(chan struct{}, maxReads)})
	return l
}

// overdue reports whether a link that is otherwise trusted is past its deadline.
func (l *Link) overdue() bool {
	timeline := l.set.Snapshots.Timeline
	for {
		until := mvcc.Deadline(l.deadline.Load())
		if until == 0 || timeline.Outlasts(until, 0) || !until.Passed(timeline.Clock()) || !l.state.Load().trusted() {
			return false
		}
		if until == overdueSeen {
			return true
		}
		if l.deadline.CompareAndSwap(uint64(until), overdueSeen) {
			if l.plane != nil { // a feed counts the pause that follows
				l.suspensions.Add(1)
			}
			return true
		}
	}
}

func (l *Link) deadlineAt(at time.Time) mvcc.Deadline {
	return max(l.set.Snapshots.DeadlineAt(at), overdueSeen+1)
}

func (l *Link) table(name string) *Table {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.tables[name]
}

// tablesOf returns the open tables that a state is of.
func (l *Link) tablesOf(s *state) []*Table {
	l.mu.Lock()
	defer l.mu.Unlock()
	if s == &l.state {
		return slices.Collect(maps.Values(l.tables))
	}
	if t := l.tables[s.table]; t != nil {
		return []*Table{t}
	}
	return nil
}

// stateOf returns a table's state, and creates it if need be. The caller holds the lock.
func (l *Link) stateOf(table string) *state {
	if l.states[table] == nil {
		l.states[table] = newState(table)
	}
	return l.states[table]
}

// admits reports whether the feed accepts a table, and suspends the table if not. The caller holds the
// lock, and the table is not in use or not trusted.
func (l *Link) admits(s *state) bool {
	admit := l.policy.Load().admit
	if admit == nil {
		return true
	}
	err := call.Guard(func() error { return admit(s.table) })
	if err != nil {
		s.Store(&status{since: mvcc.Latest, lossy: true, cause: err.Error()})
	}
	return err == nil
}

// apply is [Set.Apply] for the link's changes. joins is its count from before their tables were looked up.
func (l *Link) apply(changes *changeset.Set, joins uint64) (open bool) {
	return l.set.Apply(changes, func() {
		if l.joins.Load() == joins {
			return
		}
		for _, t := range l.tablesOf(&l.state) {
			if t.joined > joins { // the changes may have passed it over
				l.set.Ops.RefuseSnapshots(t.ID)
			}
		}
	})
}
