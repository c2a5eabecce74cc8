package rowcache

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"

	"github.com/shoal/shoal/internal/sealed"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/budget"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/cow"
	"github.com/shoal/shoal/rowcache/internal/expiry"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/link"
	"github.com/shoal/shoal/rowcache/internal/persist"
	"github.com/shoal/shoal/rowcache/internal/snapshot"
	"github.com/shoal/shoal/rowcache/internal/writebuf"
	"github.com/shoal/shoal/shard"
)

// A Cache holds tables, which share its memory budget and its eviction order.
// It keeps no goroutine while it is idle, and is freed once it, its tables and its
// snapshots are unreachable, even if it is never closed. A [Backplane] keeps it reachable
// until either is closed.
type Cache struct {
	options   Options
	life      *call.Life
	pool      *shard.Pool
	budget    *budget.Budget
	layout    budget.Layout
	ops       inflight.Group
	snapshots *snapshot.Manager
	buffers   writebuf.Group
	sweeper   *expiry.Sweeper
	saver     *persist.Saver
	backends  cow.List[*backend] // changes under tablesMu
	links     link.Set           // likewise

	lostEvictions atomic.Int64

	tablesMu  sync.Mutex // guards the rest
	tables    map[string]*Table
	freeSlots []int // table numbers that can be used again
	usedSlots int
	droppedAt mvcc.Seq // of the last table with a source
}

// New returns an empty cache.
func New(o Options) (*Cache, error) {
	o, err := o.withDefaults()
	if err != nil {
		return nil, err
	}
	layout := budget.NewLayout(o.Memory, o.Shards, o.FixedShares)
	if err := layout.Check(o.Memory); err != nil {
		return nil, err
	}
	o.Shards = layout.Shards
	c, err := newCache(o, mvcc.RandomSeed())
	if err != nil {
		return nil, err
	}
	c.layout = layout
	if o.WatchContainer {
		if err := c.budget.WatchContainer(c.life, os.DirFS("/"), layout.Least); err != nil {
			return nil, err
		}
	}
	return c, nil
}

func newCache(o Options, seed mvcc.Seed) (c *Cache, err error) {
	c = &Cache{options: o, life: call.NewLife(o.SourceTimeout), snapshots: snapshot.NewManager(), tables: map[string]*Table{}}
	timeline := c.snapshots.Timeline
	c.pool, err = shard.NewPool(sealed.Token{}, shard.Config{
		Shards: o.Shards, Memory: o.Memory, Fixed: o.FixedShares, Policy: o.Policy.order(),
		Timeline: timeline, Seed: seed, Reads: c.reads,
	})
	if err != nil {
		return nil, fmt.Errorf("rowcache: %w", err)
	}
	shards := make([]*shard.Shard, o.Shards)
	for i := range shards {
		shards[i] = c.pool.Shard(i)
	}
	c.budget, c.sweeper, c.saver = budget.New(c.pool, shards, o.Memory), expiry.NewSweeper(timeline, shards), persist.NewSaver(c.life, timeline, shards)
	c.ops = inflight.NewGroup(c.life, c.snapshots, c.sweeper, shards)
	c.buffers.Life, c.buffers.Snapshots, c.buffers.Budget = c.life, c.snapshots, c.budget
	c.buffers.Report = c.reportRefused
	c.links = link.Set{Life: c.life, Snapshots: c.snapshots, Ops: &c.ops, Close: c.pool.Close}
	return c, nil
}

// SetMemory changes the budget, and returns once the new one holds. Reads and
// writes go on meanwhile. The number of shards stays, so it takes up to 8 GiB for each, and
// may refuse less than 1 MiB for each. Unflushed writes are never dropped: those
// beyond their part of the new budget stay until they are flushed.
func (c *Cache) SetMemory(bytes int64) error {
	if c.life.Closed() {
		return ErrClosed
	}
	if err := c.layout.Check(bytes); err != nil {
		return err
	}
	err := c.budget.Set(bytes)
	return cmp.Or(c.life.Ready(context.Background()), err)
}

// Flush returns once the source has every write to a write-behind table that had
// returned before the call. If an attempt fails meanwhile, Flush returns that
// error. The writes then stay in the cache, which goes on trying.
// If the source has refused writes for good since the last Flush, it returns [ErrRefused].
//
// It then waits for the messages of any [Backplane], and may return [ErrNotPublished].
func (c *Cache) Flush(ctx context.Context) error {
	if err := c.life.Ready(ctx); err != nil {
		return err
	}
	if err := c.buffers.Flush(ctx); err != nil {
		return err
	}
	return c.links.Flush(ctx)
}

// Close gives the memory back, cancels the loads under way and closes the source
// snapshots. It may race with any other call. It waits for no load, and for the source
// snapshots only as [Snapshot.Close] does.
// Later calls return [ErrClosed], except Close, which returns nil.
//
// First it flushes the writes of write-behind tables, while new ones wait. If their source fails
// eight times, or is silent for a quarter of [Options.SourceTimeout], Close returns an error that says
// how many writes are left, to which tables, and why. Halfway through that silence, it cancels the
// attempt and makes another. After such an error the cache stays open, so that no write is dropped.
// It does close if it returns [ErrRefused], as [Cache.Flush] would.
func (c *Cache) Close() error {
	if err := c.buffers.Drain(); err != nil {
		return err
	}
	return c.release()
}

// ForceClose is [Cache.Close] that gives up the unflushed writes, and always closes the
// cache. If there were any, its error says which. A flush that was under way may still commit.
func (c *Cache) ForceClose() error { return errors.Join(c.buffers.Abandon(), c.release()) }

func (c *Cache) release() error {
	err := c.buffers.Unreported()
	c.sweeper.Stop()
	c.pool.Close()
	for _, b := range c.backends.Load() {
		err = errors.Join(err, b.closeSnapshots())
	}
	return err
}
