package rowcache

import (
	"context"
	"errors"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/link"
	"github.com/shoal/shoal/rowcache/internal/mutation"
)

// A Backplane tells the instances of a service of each other's writes and invalidations, so that
// they forget those rows. It is a *natsplane.Plane, and serves any number of caches and tables.
// It keeps a cache reachable until either is closed.
type Backplane interface{ extension.BackplaneProvider }

// AcceptKeys tells a table with a [Backplane] that the keys which a publisher with another KeySchema
// sends have the same bytes as its own. It then forgets only those rows, and not all.
func (t *Table) AcceptKeys(keySchema string) { t.link.AcceptKeys(keySchema) }

// newLink returns the link of a table that is about to open, or nil. It is called with the lock of the
// tables, as the last step that can fail.
func (c *Cache) newLink(name string, o TableOptions, path extension.Path) (*link.Table, error) {
	plane, b := extension.BackplaneOf(o.Backplane), c.backendOf(o.Source)
	var feed *Feed
	if b != nil {
		feed = b.feed.Load()
	}
	if b != nil && b.database != nil {
		if err := b.database.Check(path, o.WriteBehind, plane); err != nil {
			return nil, err
		}
	}
	switch {
	case feed != nil && o.WriteBehind:
		return nil, errors.New("a source with a feed has other writers, so it cannot be write-behind")
	case feed != nil && o.Backplane == nil:
		return feed.driver.NewTable(name), nil
	case o.Backplane == nil:
		return nil, nil //nolint:nilnil // a nil link stands for none
	case plane == nil:
		return nil, errors.New("its Backplane is a nil pointer, or was never opened")
	case o.Source == nil:
		return nil, errors.New("a Backplane needs a source or a loader, from which to read what it has made the table forget")
	case feed != nil:
		return nil, errors.New("its source has a feed, which brings all writes already, so it takes no Backplane")
	}
	return c.links.NewTable(plane, path.Layout)
}

// awaitWritten waits for the acknowledgement of a write, unless a write-behind table publishes it later.
func (t *Table) awaitWritten(ctx context.Context) error {
	if t.buffer != nil {
		return nil
	}
	return t.link.AwaitPublished(ctx)
}

// commitToLoader is the strategy of a map with a backplane. Its caller has changed the database at some
// earlier time, and another instance may have changed it since. So the cache only forgets the keys.
func (t *Table) commitToLoader(_ context.Context, p *inflight.Plan, all []mutation.Mutation) error {
	t.backend.publish(all)
	if _, err := p.Begin(false); err != nil {
		return err
	}
	return t.cache.land(p, inflight.Unknown)
}
