package link

import (
	"context"
	"errors"

	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/inflight"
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
	case t.link.state.Load().suspended(), t.state.Load().suspended():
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

// awaitFollower waits for the feed to catch up. If the feed is not trusted, it returns
// [inflight.ErrUnsynced] instead.
func (t *Table) awaitFollower(ctx context.Context) error {
	if !t.state.Load().readsWait() || t.link.overdue() {
		return inflight.ErrUnsynced
	}
	var synced bool
	err := call.Guard(func() (err error) {
		synced, err = t.link.feed.Load().Sync(ctx)
		return err
	})
	if err == nil && !synced {
		return inflight.ErrUnsynced
	}
	return t.ReadError(err)
}

// Limited makes a read of the source within the link's bound on those in flight. A loader has none:
// one that reads other keys would wait for the room that it takes itself.
func (t *Table) Limited(ctx context.Context, read func() error) error {
	reads := t.link.policy.Load().reads
	if t.hasLoader || cap(reads) == 0 {
		return read()
	}
	select {
	case reads <- struct{}{}:
	case <-ctx.Done():
		return t.ReadError(ctx.Err())
	}
	defer func() { <-reads }()
	return read()
}
