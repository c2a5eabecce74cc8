package rowcache

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"sync/atomic"
	"time"

	"github.com/puzpuzpuz/xsync/v3"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/throttle"
	"github.com/shoal/shoal/rowcache/internal/trust"
)

// A Follower reads a source's log of transactions, and gives them to a [Feed].
type Follower interface {
	// Sync returns nil once each transaction that a read of the source could have seen
	// before the call has been through [Feed.Apply]. If that cannot be soon, it must
	// return an error. It follows each read and write of the source, so it should be cheap.
	Sync(ctx context.Context) error
	// Lag returns how far behind the source it is, for [Stats].
	Lag() time.Duration
}

// A Feed keeps the tables of one source true to it, whoever writes there.
//
// The cache then stands at one point of the source's log. A read of the source may be
// ahead of that, so its rows are neither returned nor stored before the [Follower] has
// caught up, and the transactions until then are laid over them. The
// cache's own writes go to the source, and return once they have come back by the feed.
//
// While a feed is suspended, as it is at first, reads go through to the source. If the
// follower's Sync fails, the cache suspends the feed. The follower must then resume it.
type Feed struct {
	link
	backend  *backend
	follower Follower

	tableTrust *xsync.MapOf[string, *tableTrust]
	// A snapshot cannot read one table at a point of the log, and another from the source. So once
	// one has wanted a suspended table, new ones read all from the source until a table resumes.
	suspendedTableWanted atomic.Pointer[tableTrust]

	position func(table string) string // may be nil
	backlog  *inflight.Backlog         // nil if misses always wait for the follower

	applying, resuming chan struct{} // each holds a token during such a call
	suspensions        atomic.Int64
	arrivals           atomic.Int64 // the tables that were ever opened on it
}

// OpenFeed returns a suspended feed for the tables that will mirror a source. The name
// is for [Stats]. It must come before the first [Cache.OpenTable] with that source.
func (c *Cache) OpenFeed(name string, source Source, follower Follower) (*Feed, error) {
	c.tablesMu.Lock()
	defer c.tablesMu.Unlock()
	if c.life.Closed() {
		return nil, ErrClosed
	}
	if err := c.checkFeed(name, source, follower); err != nil {
		return nil, fmt.Errorf("rowcache: open feed %q: %w", name, err)
	}
	f := &Feed{link: link{name: name, cache: c}, backend: c.useBackend(source), follower: follower}
	f.applying, f.resuming = make(chan struct{}, 1), make(chan struct{}, 1)
	f.tableTrust = xsync.NewMapOf[string, *tableTrust]()
	f.trust.Suspend()
	f.backend.feed.Store(f)
	return f, nil
}

func (c *Cache) checkFeed(name string, source Source, follower Follower) error {
	switch {
	case source == nil || follower == nil:
		return errors.New("it needs a source and a follower")
	case !reflect.ValueOf(source).Comparable():
		return fmt.Errorf("a source of type %T cannot be recognized again: use a pointer", source)
	case c.hasLink(name):
		return errors.New("the name is taken")
	}
	if b := c.backendOf(source); b != nil && b.feed.Load() != nil {
		return errors.New("the source already has a feed")
	}
	for _, t := range c.tables {
		if t.backend.is(source) {
			return fmt.Errorf("table %q already mirrors the source: open the feed first", t.info.Name)
		}
	}
	return nil
}

func (f *Feed) tables() []*Table {
	return slices.DeleteFunc(f.cache.openTables(), func(t *Table) bool { return t.feed != f })
}

func (f *Feed) askFollower(ctx context.Context) error {
	return call.Guard(func() error { return f.follower.Sync(ctx) })
}

// Sync returns nil once the cache can serve nothing older than what the source has shown
// so far. Unless the feed is suspended and not yet resuming, that takes the follower's Sync.
// If that fails, it suspends the feed. So it fails only if ctx ends.
func (f *Feed) Sync(ctx context.Context) error {
	if f.trust.Stamp().Phase() == trust.Suspended || f.askFollower(ctx) == nil {
		return nil
	}
	if ctx.Err() == nil {
		f.Suspend()
	}
	return ctx.Err()
}

// syncOrSuspend is [Feed.Sync] within the cache's own timeout.
func (f *Feed) syncOrSuspend(ctx context.Context) {
	bounded, cancel := f.cache.life.Bounded(ctx)
	defer cancel()
	err := call.ErrExited
	defer func() {
		if err != nil {
			f.Suspend()
		}
	}()
	err = f.Sync(bounded)
}

func init() {
	extension.FeedsOf = func(cache any) *extension.Feeds { return &cache.(*Cache).feeds }
	extension.ControlFeed = func(feed any, o extension.FeedOptions) extension.Feed {
		f := feed.(*Feed)
		if f.position = o.Position; o.MaxReads > 0 {
			f.reads = make(throttle.Limit, o.MaxReads)
		}
		if o.Patience != 0 {
			f.backlog = &inflight.Backlog{Patience: o.Patience, Sync: func() { f.syncOrSuspend(context.Background()) }}
		}
		return (*feedControl)(f)
	}
}
