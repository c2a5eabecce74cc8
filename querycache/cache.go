package querycache

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/shoal/shoal/querycache/internal/tracker"
	"github.com/shoal/shoal/rowcache"
)

// A Cache holds the results of one pool's statements. It is safe for concurrent use.
type Cache struct {
	tracker    *tracker.Tracker
	statements *statements
	planner    *planner
	results    *results

	cache *rowcache.Cache
	close func() error
}

// Attach puts a cache beneath every pool that is then made from config. Call it once the configuration is
// complete: it wraps config.BeforeConnect, and a later assignment to that would leave the cache out.
//
// It opens a feed, which takes two connections and a temporary replication slot. If the server is not
// set up for that, the error gives the SQL to run. ctx bounds the call, and not the life of the cache.
func Attach(ctx context.Context, config *pgxpool.Config, o Options) (*Cache, error) {
	c, err := open(ctx, config, o)
	if err != nil {
		return nil, fmt.Errorf("querycache: %w", err)
	}
	c.attach(config)
	return c, nil
}

func open(ctx context.Context, config *pgxpool.Config, o Options) (*Cache, error) {
	feed, err := o.feed(config)
	if err != nil {
		return nil, err
	}
	c := &Cache{cache: o.Cache, statements: newStatements()}
	if c.tracker, err = tracker.Open(ctx, feed); err != nil {
		return nil, err
	}
	table, release, err := c.openTable(o)
	if err != nil {
		c.tracker.Close()
		return nil, err
	}
	c.planner = newPlanner(c.tracker)
	c.results = newResults(table, c.tracker)
	c.close = sync.OnceValue(func() error {
		c.tracker.Close()
		return release()
	})
	return c, nil
}

func (c *Cache) openTable(o Options) (table *rowcache.Table, release func() error, err error) {
	release = func() error {
		if err := table.Drop(context.Background()); !errors.Is(err, rowcache.ErrClosed) {
			return err
		}
		return nil
	}
	if c.cache == nil {
		if c.cache, err = rowcache.New(rowcache.Options{Memory: o.Memory}); err != nil {
			return nil, nil, err
		}
		release = c.cache.Close
	}
	table, err = c.cache.OpenTable(cmp.Or(o.Name, "queries"), rowcache.TableOptions{Queries: c.Stats})
	if err != nil && o.Cache == nil {
		err = errors.Join(err, release())
	}
	return table, release, err
}

// Sync returns nil once reads through the pool reflect every commit that was visible before the call.
// It fails only if ctx ends: a feed that cannot catch up within MaxLag is suspended, and reads then go
// to the database.
func (c *Cache) Sync(ctx context.Context) error { return c.tracker.Sync(ctx) }

// Cache returns the cache that holds the results, as package metrics takes it.
func (c *Cache) Cache() *rowcache.Cache { return c.cache }

// Close ends the feed and frees the results. The pool goes on working, with no cache. Close may be called again.
func (c *Cache) Close() error { return c.close() }
