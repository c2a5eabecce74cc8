package rowcache

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/shard"
)

// NewSeeded is New with a chosen hash.
// Memory and Shards must be set, and a shard may be as small as an arena.
func NewSeeded(o Options, seed mvcc.Seed) (*Cache, error) {
	o.SourceSnapshots, o.SourceTimeout = cmp.Or(o.SourceSnapshots, defaultSourceSnapshots), cmp.Or(o.SourceTimeout, defaultSourceTimeout)
	c, err := newCache(o, seed)
	if err == nil {
		c.layout.Shards = o.Shards
	}
	return c, err
}

// SetAnyMemory is SetMemory with no lower limit.
func (c *Cache) SetAnyMemory(bytes int64) error { return c.budget.Set(bytes) }

func (c *Cache) eachShard(f func(*inflight.Tracker, *shard.Owner)) {
	for i := range c.ops.Trackers {
		c.ops.Trackers[i].Do(shard.Func(func(o *shard.Owner) { f(&c.ops.Trackers[i], o) }))
	}
}

// Check runs the invariant checker on every shard.
func (c *Cache) Check() (err error) {
	c.eachShard(func(_ *inflight.Tracker, o *shard.Owner) { err = errors.Join(err, o.Store().Check()) })
	return err
}

// CheckIdle verifies that no load or write has left anything on record.
func (c *Cache) CheckIdle() (err error) {
	c.eachShard(func(h *inflight.Tracker, _ *shard.Owner) {
		if n, _ := h.Activity(); n > 0 {
			err = cmp.Or(err, fmt.Errorf("shard %d has %d partitions on record", h.Number, n))
		}
	})
	return err
}

// Evict takes up to so many eviction steps in each shard, and reports whether there were any.
func (c *Cache) Evict(steps int) (some bool) {
	c.eachShard(func(_ *inflight.Tracker, o *shard.Owner) {
		for i := 0; i < steps && o.Store().Evict(); i++ {
			some = true
		}
	})
	return some
}

// Compact moves about so many bytes in each shard.
func (c *Cache) Compact(bytes int) {
	c.eachShard(func(_ *inflight.Tracker, o *shard.Owner) { o.Arena().Compact(1<<30, bytes, o.Store()) })
}

// MergeAll does all the merging that is due.
func (c *Cache) MergeAll() {
	for i := range c.ops.Trackers {
		h := &c.ops.Trackers[i]
		for due := true; due && h.Change(shard.Func(func(o *shard.Owner) {
			if due = o.Store().MergeDue(); due {
				o.Done(o.Store().Merge())
			}
		})); { //nolint:revive // the condition is the work
		}
	}
}

// Knows reports whether the cache can answer for a key without the source.
func (t *Table) Knows(partition, key []byte) (known bool) {
	var walk keyspan.Walk
	walk.ResetPoint(key)
	t.ops.For(partition).Do(shard.Func(func(o *shard.Owner) {
		known = !o.Store().Read(t.info.Partition(partition), &walk, &mvcc.ReadOptions{Seq: mvcc.Latest}, 0, new(rowbuf.Rows))
	}))
	return known
}

// ShardOf returns the number of a partition's shard.
func (c *Cache) ShardOf(partition []byte) int { return c.ops.For(partition).Number }

// CheckBudget verifies that the shards' budgets and the unflushed writes together
// stay within Memory, unless that is just being changed.
func (c *Cache) CheckBudget() error {
	if c.budget.Changing() || c.life.Closed() {
		return nil
	}
	_, sum, _ := c.buffers.Counts()
	sum = min(sum, c.budget.BufferLimit())
	c.eachShard(func(_ *inflight.Tracker, o *shard.Owner) { sum += int64(o.Arena().Budget()) })
	if sum > c.budget.Memory() {
		return fmt.Errorf("%d bytes are budgeted, of %d", sum, c.budget.Memory())
	}
	return nil
}

// WatchContainerIn is Options.WatchContainer on another root file system.
func (c *Cache) WatchContainerIn(root fs.FS) error {
	return c.budget.WatchContainer(c.life, root, c.layout.Least)
}
