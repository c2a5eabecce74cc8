package rowcache

import (
	"context"
	"fmt"
	"math/bits"
	"sync"
	"sync/atomic"

	"github.com/cespare/xxhash/v2"

	"github.com/shoal/shoal/internal/index"
	"github.com/shoal/shoal/internal/percpu"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/shard"
)

// A Cache holds tables, which share its memory budget and its eviction order.
// It keeps no goroutine while it is idle. If it is never closed, it is freed once
// it, its tables and its snapshots are unreachable.
type Cache struct {
	homes   []home
	history *history
	life    context.Context // ends at Close
	end     context.CancelFunc
	closed  atomic.Bool
	memory  atomic.Int64

	resizing sync.Mutex
	tablesMu sync.Mutex
	tables   map[string]*Table
}

// A home is a shard, and the record of loads and writes that its owner keeps.
type home struct {
	*shard.Shard
	store  *mvcc.Store
	guard  *guard
	number int
}

// New returns an empty cache.
func New(o Options) (*Cache, error) {
	o, err := o.withDefaults()
	if err != nil {
		return nil, err
	}
	return newCache(o, index.RandomSeed())
}

func newCache(o Options, seed index.Seed) (*Cache, error) {
	c := &Cache{history: newHistory(o.SourceSnapshots), tables: map[string]*Table{}}
	c.life, c.end = context.WithCancel(context.Background())
	c.memory.Store(o.Memory)
	config := shard.Config{
		Budget:   int(o.Memory / int64(o.Shards)),
		Policy:   o.Policy.order(),
		Timeline: c.history.timeline,
		Seed:     seed,
	}
	for i := range o.Shards {
		s, err := shard.New(config)
		if err != nil {
			c.closeShards()
			return nil, fmt.Errorf("rowcache: %w", err)
		}
		c.homes = append(c.homes, home{Shard: s, store: s.Store(), guard: newGuard(config.Timeline, o.Shards), number: i})
	}
	return c, nil
}

func pickHome(homes []home, partition []byte) *home {
	i, _ := bits.Mul64(xxhash.Sum64(partition), uint64(len(homes)))
	return &homes[i]
}

// OpenTable returns the table with a name, and creates it at the first call.
// Later calls must give the same source.
func (c *Cache) OpenTable(name string, o TableOptions) (*Table, error) {
	c.tablesMu.Lock()
	defer c.tablesMu.Unlock()
	if c.closed.Load() {
		return nil, ErrClosed
	}
	if t := c.tables[name]; t != nil {
		if !t.backend.is(o.Source) {
			return nil, fmt.Errorf("rowcache: table %q is already open with another source", name)
		}
		return t, nil
	}
	if len(c.tables) == mvcc.MaxTables {
		return nil, fmt.Errorf("rowcache: no room for table %q: a cache holds at most %d", name, mvcc.MaxTables)
	}
	t := &Table{
		cache:   c,
		homes:   c.homes,
		name:    name,
		id:      mvcc.NewTable(len(c.tables), o.Source != nil),
		backend: c.history.backendOf(o.Source),
		events:  percpu.New(len(c.homes) * int(eventKinds)),
	}
	c.tables[name] = t
	return t, nil
}

// SetMemory changes the budget, and returns once the new one holds. Reads and
// writes go on meanwhile. The number of shards stays, so the limits on a shard's
// share apply as they do in [Options].
func (c *Cache) SetMemory(bytes int64) error {
	if c.closed.Load() {
		return ErrClosed
	}
	if err := checkMemory(bytes, len(c.homes)); err != nil {
		return err
	}
	return c.setMemory(bytes)
}

func (c *Cache) setMemory(bytes int64) error {
	c.resizing.Lock()
	defer c.resizing.Unlock()
	if err := c.setShares(bytes); err != nil {
		// Going back only frees memory, and the first error is the one that matters.
		_ = c.setShares(min(bytes, c.memory.Load()))
		return err
	}
	c.memory.Store(bytes)
	return nil
}

func (c *Cache) setShares(bytes int64) error {
	for _, h := range c.homes {
		open, err := h.SetBudget(int(bytes / int64(len(c.homes))))
		if err != nil {
			return fmt.Errorf("rowcache: %w", err)
		}
		if !open {
			return ErrClosed
		}
	}
	return nil
}

// Close gives the memory back, cancels the loads under way and closes the source
// snapshots. It may race with any other call, and does not wait for a source.
// Later calls return [ErrClosed], except Close, which returns nil.
func (c *Cache) Close() error {
	c.closed.Store(true)
	c.end()
	c.closeShards()
	return c.history.close()
}

func (c *Cache) closeShards() {
	for _, h := range c.homes {
		h.Close()
	}
}

// ready returns why a call must not start, if there is a reason.
func (c *Cache) ready(ctx context.Context) error {
	if c.closed.Load() {
		return ErrClosed
	}
	return ctx.Err()
}

// await waits for a source call on behalf of one caller.
func (c *Cache) await(ctx context.Context, done <-chan struct{}) error {
	select {
	case <-done:
	case <-c.life.Done():
	case <-ctx.Done():
	}
	return c.ready(ctx)
}

// launch runs a source call that several callers may share. If the first of them
// can never give up, it spares a goroutine and runs the call itself.
func (c *Cache) launch(ctx context.Context, cancel context.CancelFunc, call func()) {
	run := func() {
		defer context.AfterFunc(c.life, cancel)()
		call()
	}
	if ctx.Done() == nil {
		run()
	} else {
		go run()
	}
}
