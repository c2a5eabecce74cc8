package link

import (
	"context"
	"errors"
	"fmt"

	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/observe"
)

// A resumption has the status in which it has last seen each state that it is to make trusted.
type resumption struct {
	seen map[*state]*status
	err  error // why it has given up on others
}

// advance gives up on the states that have been suspended or paused meanwhile.
func (r *resumption) advance(next func(status) status) {
	for s, old := range r.seen {
		r.seen[s] = new(next(*old))
		if !s.CompareAndSwap(old, r.seen[s]) {
			delete(r.seen, s)
			r.err = errors.New("the feed was suspended meanwhile")
		}
	}
}

// Resume ends a suspension or a pause of the whole feed.
func (f *Feed) Resume(ctx context.Context) error {
	return f.resume(ctx, func(r *resumption) {
		if seen := f.link.state.Load(); !seen.trusted() {
			r.seen[&f.link.state] = seen
		}
	})
}

// ResumeTables ends the suspensions of those tables that are admitted.
func (f *Feed) ResumeTables(ctx context.Context, names []string) error {
	l := f.link
	return f.resume(ctx, func(r *resumption) {
		l.mu.Lock()
		defer l.mu.Unlock()
		for _, name := range names {
			s := l.stateOf(name)
			seen := s.Load() // first, so that any suspension which Admit does not know of is a later one
			if !seen.trusted() && l.admits(s) {
				r.seen[s] = seen
			} else if !seen.trusted() {
				r.err = fmt.Errorf("table %q is not admitted", name)
			}
		}
	})
}

func (f *Feed) resume(ctx context.Context, choose func(*resumption)) error {
	l := f.link
	select {
	case l.resuming <- struct{}{}:
		defer func() { <-l.resuming }()
	case <-ctx.Done():
		return ctx.Err()
	}
	r := &resumption{seen: map[*state]*status{}}
	l.betweenTransactions(func() { choose(r) }) // one may have begun before the suspension
	if f.closing.Load() {                       // a later Close changes the link's status, and a Reopen those of the tables
		return errFeedClosed
	}
	if err := l.set.Life.Ready(ctx); err != nil {
		return err
	}
	n := observe.NewNotice()
	defer n.End()
	for s, seen := range r.seen {
		for _, t := range l.tablesOf(s) {
			t.NotifyAll(n) // which stands for all that the feed has missed
			if seen.lossy && !l.set.Ops.InvalidateTable(t.ID) {
				return call.ErrClosed
			}
		}
	}
	f.catchUp(ctx, r)
	if r.err != nil {
		return fmt.Errorf("rowcache: resume a feed: %w", r.err)
	}
	return nil
}

func (f *Feed) catchUp(ctx context.Context, r *resumption) {
	l := f.link
	r.advance(func(s status) status {
		return status{since: mvcc.Latest, lossy: s.lossy, resuming: true, cause: s.cause}
	})
	if len(r.seen) == 0 {
		return
	}
	if err := f.askFollower(ctx); err != nil {
		for s, seen := range r.seen {
			s.replace(seen, isLossy(err), seen.cause)
		}
		r.err = err
		return
	}
	// No transaction that has passed these tables over may still be on its way into others.
	l.betweenTransactions(func() { r.advance(func(status) status { return status{since: l.set.Snapshots.Now()} }) })
	// The snapshots from the suspension must not see what is committed from here on.
	_ = l.prepareViews(ctx) // the feed is trusted either way
}

func (l *Link) betweenTransactions(f func()) {
	l.applying <- struct{}{}
	defer func() { <-l.applying }()
	f()
}
