package rowcache

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/observe"
	"github.com/shoal/shoal/rowcache/internal/trust"
)

// A tableTrust belongs to a name, so that it outlasts a drop and can come before the table.
type tableTrust struct {
	trust.State
	cause atomic.Pointer[string]
}

func (f *Feed) trustOf(name string) *tableTrust {
	t, _ := f.tableTrust.LoadOrCompute(name, func() *tableTrust { return new(tableTrust) })
	return t
}

// Suspended reports whether reads go through to the source.
func (f *Feed) Suspended() bool { return !f.trust.Trusted() }

// suspension returns why the table alone is suspended, if it is.
func (t *Table) suspension() string {
	if t.feed == nil || t.trust.Trusted() {
		return ""
	}
	return *t.trust.cause.Load()
}

// sendsSnapshotsToSource reports whether a new snapshot cannot stand at a point of the log,
// although the feed is not suspended.
func (f *Feed) sendsSnapshotsToSource() bool {
	wanted := f.suspendedTableWanted.Load()
	return f.hasLapsed() || wanted != nil && !wanted.Trusted()
}

// vouchedAt reports whether the table's rows are those of the log's point at which a snapshot stands.
func (t *Table) vouchedAt(seq mvcc.Seq) bool {
	if t.feed == nil {
		return true
	}
	if !t.trust.Trusted() {
		t.feed.suspendedTableWanted.Store(t.trust)
	}
	return !t.feed.hasLapsed() && t.feed.trust.VouchesFor(seq) && t.trust.VouchesFor(seq)
}

// Suspend stops the cache from trusting what it holds of the source, as soon as
// it has told the observers. Open snapshots then return [ErrSnapshotTooOld]. New ones read
// from a source snapshot alone.
func (f *Feed) Suspend() { f.suspend(&f.trust, f.tables) }

func (f *Feed) suspend(state *trust.State, tables func() []*Table) {
	if state.SuspendAnew() { // only such a suspension may go unobserved
		return
	}
	n := observe.NewNotice()
	defer n.End()
	// Deferred, for the sake of an observer that panics, and of a table opened meanwhile.
	defer func() {
		if state.Suspend() && state == &f.trust {
			f.suspensions.Add(1)
		}
		for _, t := range tables() {
			t.notifyAll(n)
		}
	}()
	for _, t := range tables() {
		t.notifyAll(n)
	}
}

// Resume makes the cache trust a suspended feed again. It forgets all that the tables
// hold, and waits for the follower's Sync, so [Feed.Apply] must go on meanwhile.
// After an error, the feed is still suspended.
func (f *Feed) Resume(ctx context.Context) error { return f.resume(ctx, &f.trust, f.tables) }

func (f *Feed) resume(ctx context.Context, state *trust.State, tables func() []*Table) error {
	select {
	case f.resuming <- struct{}{}:
		defer func() { <-f.resuming }()
	case <-ctx.Done():
		return ctx.Err()
	}
	// This waits out a transaction that began before the suspension.
	f.applying <- struct{}{}
	stamp := state.Stamp()
	<-f.applying
	if err := f.cache.life.Ready(ctx); err != nil || stamp.Phase() == trust.Trusted {
		return err
	}
	// For observers, this stands for all that the feed has missed.
	n := observe.NewNotice()
	defer n.End()
	for _, t := range tables() {
		if t.notifyAll(n); !t.ops.InvalidateTable(t.info.ID) {
			return ErrClosed
		}
	}
	timeline := f.cache.snapshots.Timeline
	err := state.Advance(&stamp, trust.CatchingUp, timeline)
	if err == nil {
		err = f.askFollower(ctx)
	}
	if err == nil {
		// No transaction that has passed these tables over may still be on its way into others.
		f.applying <- struct{}{}
		err = state.Advance(&stamp, trust.Trusted, timeline)
		<-f.applying
	}
	if err != nil {
		state.Suspend()
		return fmt.Errorf("rowcache: resume a feed: %w", err)
	}
	// The snapshots from the suspension must not see what is committed from here on.
	if f.unvouched.Load() > 0 {
		_ = f.backend.snapshots.Prepare(ctx, mvcc.Latest) // the feed is trusted either way
	}
	return nil
}

// A feedControl is a feed, as this module's follower sees it.
type feedControl Feed

func (c *feedControl) named(name string) func() []*Table {
	return func() []*Table {
		return slices.DeleteFunc((*Feed)(c).tables(), func(t *Table) bool { return t.info.Name != name })
	}
}

func (c *feedControl) Tables() (names []string) {
	for _, t := range (*Feed)(c).tables() {
		names = append(names, t.info.Name)
	}
	return names
}

func (c *feedControl) SuspendTable(name string, cause error) {
	t := (*Feed)(c).trustOf(name)
	t.cause.Store(new(cause.Error()))
	(*Feed)(c).suspend(&t.State, c.named(name))
}

func (c *feedControl) ResumeTable(ctx context.Context, name string) error {
	return (*Feed)(c).resume(ctx, &(*Feed)(c).trustOf(name).State, c.named(name))
}

func (c *feedControl) TrustUntil(at time.Time) {
	for until := c.deadlineAt(at); ; {
		old := c.trustedUntil.Load()
		if old == lapsed {
			(*Feed)(c).Suspend()
		}
		if c.trustedUntil.CompareAndSwap(old, until) {
			return
		}
	}
}
