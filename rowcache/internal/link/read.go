package link

import (
	"context"
	"errors"

	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/memtable"
	"github.com/shoal/shoal/rowcache/internal/throttle"
)

// Backlog returns where a miss leaves its rows if it does not wait for the feed, or nil if it must wait.
func (t *Table) Backlog() *inflight.Backlog {
	if t == nil {
		return nil
	}
	return t.link.policy.Load().backlog
}

// Load makes a read of the source whose rows are to be cached. With a feed, it then waits until that
// is not behind the read, unless the read reports that it has seen so itself. With a backlog it
// waits only briefly, and then returns [inflight.ErrUnsynced].
func (t *Table) Load(ctx context.Context, backlog *inflight.Backlog, read func() (synced bool, err error)) error {
	if !t.HasFeed() {
		_, err := read()
		return err
	}
	var synced bool
	err := t.Limited(ctx, func() (err error) {
		synced, err = read()
		return err
	})
	switch {
	case err != nil || synced:
	case backlog != nil:
		err = backlog.Await(ctx, t.awaitFollower)
	default:
		err = t.awaitFollower(ctx)
	}
	switch {
	case backlog != nil && err == nil && t.ReadsThrough():
		return inflight.ErrUnsynced
	case backlog != nil || !errors.Is(err, inflight.ErrUnsynced):
		return err
	case t.suspended():
		return nil // the resumption forgets the rows
	}
	return inflight.ErrAskAgain // a paused feed keeps its rows, so these must not join them
}

// CatchUp follows a read of the source whose rows are not cached. It returns once the table's feed, if
// it has one, is not behind that read, or will not be when it is next trusted.
func (t *Table) CatchUp(ctx context.Context) error {
	if !t.HasFeed() {
		return nil
	}
	if err := t.awaitFollower(ctx); !errors.Is(err, inflight.ErrUnsynced) {
		return err
	}
	return nil
}

// awaitFollower returns [inflight.ErrUnsynced] in place of waiting for a feed that is not trusted.
func (t *Table) awaitFollower(ctx context.Context) error {
	if !t.state.readsWait() || t.link.overdue() {
		return inflight.ErrUnsynced
	}
	var synced bool
	err := call.Guard(func() (err error) {
		synced, err = t.link.log.feed.Load().sync(ctx)
		return err
	})
	if err == nil && !synced {
		return inflight.ErrUnsynced
	}
	return t.ReadError(err)
}

// Limited makes a read of the source within the link's bound on those in flight.
func (t *Table) Limited(ctx context.Context, read func() error) error {
	limit := t.limit()
	if err := limit.Acquire(ctx); err != nil {
		return t.ReadError(err)
	}
	defer limit.Release()
	return read()
}

// limit is nil for a loader. One that reads other keys would wait for the room that it takes itself.
func (t *Table) limit() throttle.Limit {
	if t.hasLoader {
		return nil
	}
	return t.link.policy.Load().limit
}

// A ReadKey is all that a read of the source depends on.
type ReadKey struct {
	Table                 *Table
	Partition, Start, End string
	Limit                 int
	Reverse               bool
}

// Shared is [Table.Limited] for a read that goes through. Equal reads share a call that has not begun.
func (t *Table) Shared(ctx context.Context, key ReadKey, read func() (*memtable.Page, error)) (*memtable.Page, error) {
	return t.link.shared.Do(ctx, t.limit(), key, read)
}
