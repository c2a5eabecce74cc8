package link

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/observe"
)

// Suspended reports whether the feed has to be resumed.
func (f *Feed) Suspended() bool { return f.closed.Load() || !f.link.state.trusted() }

// Tables returns the names of the link's tables, sorted.
func (f *Feed) Tables() []string {
	f.link.mu.Lock()
	defer f.link.mu.Unlock()
	return slices.Sorted(maps.Keys(f.link.tables))
}

// Suspend makes reads go through, since transactions may be missing.
func (f *Feed) Suspend() { f.distrust(suspended) }

// Pause makes reads go through, while transactions are still applied.
func (f *Feed) Pause() { f.distrust(paused) }

func (f *Feed) distrust(to phase) {
	if !f.closed.Load() && f.link.whole().distrust(to) {
		f.link.suspensions.Add(1)
	}
}

// SuspendTable is [Feed.Suspend] for one table, which need not be open.
func (f *Feed) SuspendTable(name, cause string) {
	if !f.closed.Load() {
		f.link.log.stateOf(name).cause.Store(&cause)
		f.link.part(name).distrust(suspended)
	}
}

// Resume ends a suspension or a pause of the whole feed.
func (f *Feed) Resume(ctx context.Context) error { return f.resume(ctx, []scope{f.link.whole()}) }

// ResumeTables ends the suspensions of some tables.
func (f *Feed) ResumeTables(ctx context.Context, names []string) error {
	var scopes []scope
	for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
		scopes = append(scopes, f.link.part(name))
	}
	return f.resume(ctx, scopes)
}

// TrustUntil moves the deadline. If a read has found the last one passed, it first pauses the feed.
func (f *Feed) TrustUntil(at time.Time) {
	l := f.link
	for until := l.deadlineAt(at); !f.closed.Load(); {
		old := l.deadline.Load()
		if old == overdueSeen {
			f.Pause()
		}
		if l.deadline.CompareAndSwap(old, uint64(until)) {
			return
		}
	}
}

// A scope is what is suspended and resumed as one: a whole link, or one name.
type scope struct {
	state  *state
	tables func() []*Table // those that are open now
	seen   stamp           // by the resumption under way
}

func (l *Link) whole() scope { return scope{state: &l.state, tables: l.allTables} }

func (l *Link) part(name string) scope {
	return scope{state: &l.log.stateOf(name).state, tables: func() []*Table {
		if t := l.table(name); t != nil {
			return []*Table{t}
		}
		return nil
	}}
}

// distrust reports whether the scope was trusted. It tells the observers first, so that nothing
// derived from the cache outlasts the trust in it.
func (s scope) distrust(to phase) (was bool) {
	if s.state.distrustAgain(to) { // the observers know already
		return false
	}
	n := observe.NewNotice()
	defer n.End()
	notify := func() {
		for _, t := range s.tables() {
			t.NotifyAll(n)
		}
	}
	defer func() { // even if an observer ends the goroutine
		was = s.state.distrust(to)
		notify() // for a table that has opened meanwhile
	}()
	notify()
	return false
}

func (f *Feed) resume(ctx context.Context, scopes []scope) error {
	l, log := f.link, f.link.log
	select {
	case log.resuming <- struct{}{}:
		defer func() { <-log.resuming }()
	case <-ctx.Done():
		return ctx.Err()
	}
	// This waits out a transaction that began before the suspension.
	log.applying <- struct{}{}
	for i := range scopes {
		scopes[i].seen = scopes[i].state.stamp()
	}
	<-log.applying
	if f.closing.Load() { // a later Close changes the link's stamp, and a Reopen those of the tables
		return errFeedClosed
	}
	scopes = slices.DeleteFunc(scopes, func(s scope) bool { return s.seen.phase() == trusted })
	if err := l.set.Life.Ready(ctx); err != nil || len(scopes) == 0 {
		return err
	}
	n := observe.NewNotice()
	defer n.End()
	for _, s := range scopes {
		for _, t := range s.tables() {
			t.NotifyAll(n) // which stands for all that the feed has missed
			if s.seen.phase().missesTransactions() && !l.set.Ops.InvalidateTable(t.ID) {
				return call.ErrClosed
			}
		}
	}
	if err := f.catchUp(ctx, scopes); err != nil {
		return fmt.Errorf("rowcache: resume a feed: %w", err)
	}
	return nil
}

// catchUp makes the scopes trusted, but for those that are suspended or paused meanwhile.
func (f *Feed) catchUp(ctx context.Context, scopes []scope) (err error) {
	l := f.link
	advance := func(fromSuspension, fromPause phase) {
		var rest []scope
		for _, s := range scopes {
			to := fromPause
			if s.seen.phase().missesTransactions() {
				to = fromSuspension
			}
			failure := s.state.advance(&s.seen, to, l.set.Snapshots.Timeline)
			if failure == nil {
				rest = append(rest, s)
			}
			err = cmp.Or(err, failure)
		}
		scopes = rest
	}
	advance(leavingSuspension, leavingPause)
	if len(scopes) == 0 {
		return err
	}
	if failure := f.askFollower(ctx); failure != nil {
		advance(suspended, phaseAfter(failure))
		return failure
	}
	// No transaction that has passed these tables over may still be on its way into others.
	l.log.applying <- struct{}{}
	advance(trusted, trusted)
	<-l.log.applying
	// The snapshots from the suspension must not see what is committed from here on.
	_ = l.prepareViews(ctx) // the feed is trusted either way
	return err
}
