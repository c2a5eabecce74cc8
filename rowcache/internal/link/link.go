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

	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/changeset"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/memtable"
	"github.com/shoal/shoal/rowcache/internal/observe"
	"github.com/shoal/shoal/rowcache/internal/stats"
	"github.com/shoal/shoal/rowcache/internal/throttle"
)

// A Link connects some tables of one cache to a feed or a backplane. Under its lock, only a feed's
// admit function and a state's lock are taken.
type Link struct {
	set *Set

	state    state
	deadline atomic.Uint64 // an mvcc.Deadline, zero for none, or overdueSeen
	policy   atomic.Pointer[policy]
	shared   throttle.Group[ReadKey, *memtable.Page]
	views    atomic.Int64 // the open snapshots that read its tables from the source

	// Exactly one of these is set.
	log    *sourceLog
	member *member

	transactions, suspensions, gaps atomic.Int64

	mu     sync.Mutex
	tables map[string]*Table
	joins  atomic.Uint64 // the tables that have ever joined; changes under mu
}

// A policy is what a link's driver has chosen.
type policy struct {
	limit   throttle.Limit
	backlog *inflight.Backlog        // nil if misses always wait for the follower
	admit   func(table string) error // may be nil
}

// overdueSeen replaces a deadline that a reader has found passed. The driver thus learns that reads
// may have gone through, even if its next deadline comes a moment later.
const overdueSeen = 1

func (s *Set) newLink(maxReads int) *Link {
	l := &Link{set: s, tables: map[string]*Table{}}
	l.policy.Store(&policy{limit: throttle.NewLimit(maxReads)})
	return l
}

func (l *Link) name() string {
	if l.member != nil {
		return l.member.plane.Name()
	}
	return l.log.feed.Load().name
}

// overdue reports whether a link that is otherwise trusted is past its deadline.
func (l *Link) overdue() bool {
	timeline := l.set.Snapshots.Timeline
	for {
		until := mvcc.Deadline(l.deadline.Load())
		if until == 0 || timeline.Outlasts(until, 0) || !until.Passed(timeline.Clock()) || !l.state.trusted() {
			return false
		}
		if until == overdueSeen {
			return true
		}
		if l.deadline.CompareAndSwap(uint64(until), overdueSeen) {
			if l.member != nil { // a feed counts the pause that follows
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

func (l *Link) allTables() []*Table {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Collect(maps.Values(l.tables))
}

// apply puts changes into the cache, so that a snapshot sees all of them or none. joins is the
// link's count from before the changes' tables were looked up.
func (l *Link) apply(changes *changeset.Set, joins uint64) (open bool) {
	n := observe.NewNotice()
	defer n.End()
	changes.Notify(n)
	l.set.Snapshots.HoldOff()
	defer l.set.Snapshots.Allow()
	if l.joins.Load() != joins {
		for _, t := range l.allTables() {
			if t.joined > joins { // the changes may have passed it over
				l.set.Ops.RefuseSnapshots(t.ID)
			}
		}
	}
	open = changes.Apply(l.set.Ops)
	if !open {
		l.set.Close() // the cache is closing, and no shard may serve the old rows once this returns
	}
	return open
}

func (l *Link) stats() stats.FeedStats {
	suspended := l.overdue() || !l.state.trusted()
	s := stats.FeedStats{Suspended: suspended, Transactions: l.transactions.Load(), Suspensions: l.suspensions.Load(), Gaps: l.gaps.Load()}
	if l.member != nil {
		s.Lag = l.member.plane.Lag()
	} else {
		s.Lag = l.log.feed.Load().follower.Lag()
	}
	return s
}

// flush waits for the acknowledgement of all that was published.
func (l *Link) flush(ctx context.Context) error {
	if l.member == nil {
		return nil
	}
	return l.member.plane.Flush(ctx)
}
