package link

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/changeset"
	"github.com/shoal/shoal/rowcache/internal/inflight"
)

// A Follower is package rowcache's.
type Follower interface {
	Sync(ctx context.Context) error
	Lag() time.Duration
}

// A Feed drives a link for one follower. Package rowcache's Feed documents its methods.
type Feed struct {
	link     *Link
	name     string
	follower Follower
	// Once closing is set, the feed does not resume. Once closed is set, the link is suspended.
	closing, closed atomic.Bool
}

// ErrBehind is package rowcache's.
var ErrBehind = errors.New("rowcache: the follower is behind")

var errFeedClosed = fmt.Errorf("%w: the feed was closed", call.ErrClosed)

// OpenFeed returns a suspended feed. It takes over the tables of previous, the source's last feed, unless
// that is nil. Nothing that the last follower has set stays in force, since the next would not know that it
// has to lift it.
func (s *Set) OpenFeed(name string, follower Follower, previous *Feed) (*Feed, error) {
	switch {
	case s.hasName(name):
		return nil, errors.New("the name is taken")
	case previous != nil && !previous.closed.Load():
		return nil, errors.New("the source already has a feed")
	case previous == nil:
		previous = &Feed{link: s.newLink(&status{since: mvcc.Latest, lossy: true}, 0)}
		defer s.links.Add(previous.link)
	}
	l := previous.link
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, table := range l.states {
		table.Store(&status{since: s.Snapshots.Now()})
	}
	l.deadline.Store(0)
	l.feed.Store(&Feed{link: l, name: name, follower: follower})
	return l.feed.Load(), nil
}

// Close suspends the link until another feed resumes it.
func (f *Feed) Close() {
	if !f.closing.Swap(true) {
		defer f.closed.Store(true)
		f.Distrust(true)
	}
}

// NewTable returns the part of a table that is about to open. [Table.Join] must follow.
func (f *Feed) NewTable(name string) *Table {
	f.link.mu.Lock()
	defer f.link.mu.Unlock()
	return &Table{link: f.link, state: f.link.stateOf(name)}
}

// SetOptions takes those of package rowcache's FeedOptions. prepare gives a source snapshot to the open
// snapshots before a time, and is nil if the source has none.
func (f *Feed) SetOptions(maxReads int, patience time.Duration, admit func(table string) error, prepare func(context.Context, mvcc.Seq) error) {
	l := f.link
	p := &policy{reads: make(chan struct{}, max(maxReads, 0)), admit: admit, prepare: prepare}
	if patience != 0 {
		p.backlog = &inflight.Backlog{Patience: patience, Sync: func() bool { return l.syncOrSuspend(context.Background()) }}
	}
	if !f.closed.Load() {
		l.policy.Store(p)
	}
}

// Suspended reports whether the feed has to be resumed.
func (f *Feed) Suspended() bool { return f.closed.Load() || !f.link.state.Load().trusted() }

// Tables returns the names of the link's tables, sorted.
func (f *Feed) Tables() []string {
	f.link.mu.Lock()
	defer f.link.mu.Unlock()
	return slices.Sorted(maps.Keys(f.link.tables))
}

// Distrust makes reads go through. Unless it is lossy, transactions are still applied.
func (f *Feed) Distrust(lossy bool) {
	if !f.closed.Load() {
		f.link.distrust(&f.link.state, lossy, "")
	}
}

// SuspendTable is for one table, which need not be open.
func (f *Feed) SuspendTable(name, cause string) {
	if !f.closed.Load() {
		f.link.distrust(f.NewTable(name).state, true, cause)
	}
}

// TrustUntil moves the deadline. If a read has found the last one passed, it first pauses the feed.
func (f *Feed) TrustUntil(at time.Time) {
	l := f.link
	for until := l.deadlineAt(at); !f.closed.Load(); {
		old := l.deadline.Load()
		if old == overdueSeen {
			f.Distrust(false)
		}
		if l.deadline.CompareAndSwap(old, uint64(until)) {
			return
		}
	}
}

// Sync returns once the follower has caught up, which it reports, or reads go through.
func (f *Feed) Sync(ctx context.Context) (synced bool, _ error) {
	if f.closed.Load() || !f.link.state.Load().readsWait() {
		return false, nil
	}
	err := f.askFollower(ctx)
	switch {
	case err == nil:
		return true, nil
	case ctx.Err() != nil:
		return false, ctx.Err()
	}
	f.Distrust(isLossy(err))
	return false, nil
}

func (f *Feed) askFollower(ctx context.Context) error {
	return call.Guard(func() error { return f.follower.Sync(ctx) })
}

// isLossy reports whether a failure of the follower's Sync means that transactions may be missing.
func isLossy(err error) bool { return !errors.Is(err, ErrBehind) }

// syncOrSuspend is [Feed.Sync] within the cache's own timeout.
func (l *Link) syncOrSuspend(ctx context.Context) (synced bool) {
	f := l.feed.Load()
	bounded, cancel := l.set.Life.Bounded(ctx)
	defer cancel()
	err := call.ErrExited
	defer f.suspendAfter(&err)
	synced, err = f.Sync(bounded)
	return synced
}

// suspendAfter is deferred, so that it also follows a callback that ends the goroutine.
func (f *Feed) suspendAfter(failure *error) {
	if *failure != nil {
		f.Distrust(true)
	}
}

// Apply puts one transaction into the cache, but for the tables that are suspended or not open. Any failure suspends the feed.
func (f *Feed) Apply(transaction iter.Seq[relation.Mutation]) (err error) {
	l := f.link
	l.applying <- struct{}{}
	defer func() { <-l.applying }()
	switch {
	case l.set.Life.Closed():
		return call.ErrClosed
	case f.closed.Load():
		return errFeedClosed
	case l.state.Load().lossy:
		return nil
	}
	err = call.ErrClosed
	defer f.suspendAfter(&err)
	joins := l.joins.Load()
	var changes changeset.Set
	var t *Table
	for m := range transaction {
		if t == nil || t.Name != m.Table {
			t = l.table(m.Table)
		}
		if t != nil && !t.state.Load().lossy {
			changes.Add(t.Table, m)
		}
	}
	if !changes.Empty() && !l.apply(&changes, joins) {
		return err
	}
	l.transactions.Add(1)
	return nil
}

// Write makes a write to the source of a table that has a feed. It then waits for the follower whatever
// the source and ctx say, since the write may have committed, and later reads must see it.
func (t *Table) Write(ctx context.Context, write func() error) error {
	if err := t.link.prepareViews(ctx); err != nil {
		return err
	}
	defer t.link.syncOrSuspend(ctx)
	return write()
}

// prepareViews fixes the time of the snapshots that read the link's tables from the source.
func (l *Link) prepareViews(ctx context.Context) error {
	if l.views.Load() == 0 {
		return nil
	}
	return l.policy.Load().prepare(ctx, mvcc.Latest)
}
