package link

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"sync/atomic"
	"time"

	"github.com/puzpuzpuz/xsync/v3"

	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/changeset"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/throttle"
)

// A Follower is package rowcache's.
type Follower interface {
	Sync(ctx context.Context) error
	Lag() time.Duration
}

// A sourceLog is the part of a link that follows a source's log. It lasts as long as the cache,
// while one [Feed] after another drives it.
type sourceLog struct {
	feed atomic.Pointer[Feed] // the latest, which may be closed
	// prepare gives each open snapshot a source snapshot. It is nil if the source has none.
	prepare func(context.Context) error

	tableStates *xsync.MapOf[string, *tableState]
	// A snapshot cannot read one table at a point of the log, and another from the source. So once
	// one has wanted a suspended table, new ones read all from the source until that table resumes
	// or is dropped.
	wantedTable atomic.Pointer[Table]

	applying, resuming chan struct{} // each holds a token during such a call
}

func (g *sourceLog) wantsSourceSnapshots() bool {
	wanted := g.wantedTable.Load()
	return wanted != nil && !wanted.state.trusted() && !wanted.Dropped.Load()
}

func (g *sourceLog) stateOf(table string) *tableState {
	s, _ := g.tableStates.LoadOrCompute(table, func() *tableState { return new(tableState) })
	return s
}

// A Feed drives a link for one follower. Package rowcache's Feed documents its methods.
type Feed struct {
	link     *Link
	name     string
	follower Follower
	// From closing on, it does not resume. From closed on, the link is suspended.
	closing, closed atomic.Bool
}

// ErrBehind is package rowcache's.
var ErrBehind = errors.New("rowcache: the follower is behind")

var errFeedClosed = fmt.Errorf("%w: the feed was closed", call.ErrClosed)

func (l *Link) closed() bool { return l.log != nil && l.log.feed.Load().closed.Load() }

// CheckFeed returns why a feed cannot be opened. previous is the source's last feed, or nil.
func (s *Set) CheckFeed(name string, previous *Feed) error {
	switch {
	case s.hasName(name):
		return errors.New("the name is taken")
	case previous != nil && !previous.closed.Load():
		return errors.New("the source already has a feed")
	}
	return nil
}

// OpenFeed returns the suspended first feed of a source. prepare gives each open snapshot a source
// snapshot, and is nil if the source has none.
func (s *Set) OpenFeed(name string, follower Follower, prepare func(context.Context) error) *Feed {
	l := s.newLink(0)
	l.state.distrust(suspended)
	l.log = &sourceLog{
		prepare: prepare, tableStates: xsync.NewMapOf[string, *tableState](),
		applying: make(chan struct{}, 1), resuming: make(chan struct{}, 1),
	}
	f := &Feed{link: l, name: name, follower: follower}
	l.log.feed.Store(f)
	s.links.Add(l)
	return f
}

// Reopen returns a suspended feed for the tables of one that is closed. Nothing that the last
// follower has set stays in force, since the next would not know that it has to lift it.
func (f *Feed) Reopen(name string, follower Follower) *Feed {
	l := f.link
	l.deadline.Store(0)
	l.policy.Store(new(policy))
	l.log.tableStates.Range(func(_ string, s *tableState) bool {
		s.trust(l.set.Snapshots.Timeline)
		return true
	})
	next := &Feed{link: l, name: name, follower: follower}
	l.log.feed.Store(next)
	return next
}

// Close suspends the link until another feed resumes it.
func (f *Feed) Close() {
	if !f.closing.Swap(true) {
		defer f.closed.Store(true)
		f.Suspend()
	}
}

// NewTable returns the part of a table that is about to open. [Table.Join] must follow.
func (f *Feed) NewTable(name string) *Table {
	return &Table{link: f.link, state: f.link.log.stateOf(name)}
}

// SetOptions takes those of package rowcache's FeedOptions.
func (f *Feed) SetOptions(maxReads int, patience time.Duration, admit func(table string) error) {
	if f.closed.Load() {
		return
	}
	l := f.link
	p := &policy{limit: throttle.NewLimit(maxReads), admit: admit}
	if patience != 0 {
		p.backlog = &inflight.Backlog{Patience: patience, Sync: func() bool { return l.syncOrSuspend(context.Background()) }}
	}
	l.policy.Store(p)
}

// Sync returns once the follower has caught up, or reads go through.
func (f *Feed) Sync(ctx context.Context) error {
	_, err := f.sync(ctx)
	return err
}

// sync reports whether the follower has caught up.
func (f *Feed) sync(ctx context.Context) (synced bool, _ error) {
	if f.closed.Load() || !f.link.state.readsWait() {
		return false, nil
	}
	err := f.askFollower(ctx)
	switch {
	case err == nil:
		return true, nil
	case ctx.Err() != nil:
		return false, ctx.Err()
	}
	f.distrust(phaseAfter(err))
	return false, nil
}

func (f *Feed) askFollower(ctx context.Context) error {
	return call.Guard(func() error { return f.follower.Sync(ctx) })
}

// phaseAfter returns what a failure of the follower's Sync means.
func phaseAfter(err error) phase {
	if errors.Is(err, ErrBehind) {
		return paused
	}
	return suspended
}

// syncOrSuspend is [Feed.sync] within the cache's own timeout.
func (l *Link) syncOrSuspend(ctx context.Context) (synced bool) {
	f := l.log.feed.Load()
	bounded, cancel := l.set.Life.Bounded(ctx)
	defer cancel()
	err := call.ErrExited
	defer func() {
		if err != nil {
			f.Suspend()
		}
	}()
	synced, err = f.sync(bounded)
	return synced
}

// Apply puts one transaction into the cache. Any failure suspends the feed.
func (f *Feed) Apply(transaction iter.Seq2[relation.Mutation, error]) error {
	l := f.link
	l.log.applying <- struct{}{}
	defer func() { <-l.log.applying }()
	switch {
	case l.set.Life.Closed():
		return call.ErrClosed
	case f.closed.Load():
		return errFeedClosed
	case l.state.stamp().phase().missesTransactions():
		return nil
	}
	applied := false
	defer func() {
		if !applied {
			f.Suspend()
		}
	}()
	joins := l.joins.Load()
	var changes changeset.Set
	if err := l.collect(&changes, transaction); err != nil {
		return fmt.Errorf("rowcache: a feed's transaction: %w", err)
	}
	if !changes.Empty() && !l.apply(&changes, joins) {
		return call.ErrClosed
	}
	applied = true
	l.transactions.Add(1)
	return nil
}

// collect passes over the tables that are not open, or are suspended.
func (l *Link) collect(changes *changeset.Set, transaction iter.Seq2[relation.Mutation, error]) error {
	var t *Table
	for m, err := range transaction {
		if err != nil {
			return err
		}
		if t == nil || t.Name != m.Table {
			t = l.table(m.Table)
		}
		if t != nil && !t.state.stamp().phase().missesTransactions() {
			changes.AddMutation(t.Table, m)
		}
	}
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
	return l.log.prepare(ctx)
}
