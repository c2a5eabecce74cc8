package rowcache

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/mutation"
	"github.com/shoal/shoal/rowcache/internal/observe"
	"github.com/shoal/shoal/rowcache/internal/read"
)

// Put writes a row, to the source first if the table has one. Writes to one key are made
// in the order of their arrival.
//
// A row whose key and value take more than an eighth of the cache's budget is not
// cached. With no source, Put then removes the key's old value and returns [ErrTooLarge].
func (t *Table) Put(ctx context.Context, partition, key, value []byte) error {
	return t.write(ctx, mutation.Put, partition, key, value, 0)
}

// PutFor is [Table.Put] of a row that expires after ttl, whatever the table's TTL.
// With a source, it is only the cache's copy that expires. With a [Feed], the row comes
// back by that, and so has the table's TTL.
func (t *Table) PutFor(ctx context.Context, partition, key, value []byte, ttl time.Duration) error {
	return t.write(ctx, mutation.Put, partition, key, value, cmp.Or(ttl, badTTL))
}

// Delete removes a row, from the source first if the table has one.
func (t *Table) Delete(ctx context.Context, partition, key []byte) error {
	return t.write(ctx, mutation.Delete, partition, key, nil, 0)
}

// DeleteRange removes the rows in [r.Start, r.End), from the source first if the
// table has one. A snapshot sees all of it or none. It refuses a range with a Limit.
func (t *Table) DeleteRange(ctx context.Context, partition []byte, r Range) error {
	if r.Limit != 0 {
		return errLimitedDelete
	}
	return t.write(ctx, mutation.DeleteRange, partition, r.Start, r.End, 0)
}

func (t *Table) write(ctx context.Context, op mutation.Op, partition, key, operand []byte, ttl time.Duration) error {
	if t.atOnce && op != mutation.DeleteRange && ttl >= 0 && read.KeysFit(partition, key) && (t.backend != nil || ctx.Err() == nil) {
		var m mutation.Mutation // a literal would be built and then copied
		m.Partition, m.Key, m.Operand, m.Op = partition, key, operand, op
		m.SetTTL(&t.info, ttl)
		if t.ops.WriteAtOnce(&t.info, &m, t.observers.Any) {
			return nil
		}
	}
	// With a copy, the caller's slices never escape to the heap.
	b := scratchBatches.Get().(*Batch)
	b.add(t, op, partition, key, operand, ttl)
	err := t.cache.Apply(ctx, b)
	b.Reset()
	if cap(b.data) <= pooledBytes {
		scratchBatches.Put(b)
	}
	return err
}

// pooledBytes is the largest batch worth keeping for another call.
const pooledBytes = 256 << 10

var scratchBatches = sync.Pool{New: func() any { return new(Batch) }}

// Apply makes the writes of a batch, in order. A snapshot sees all of them or
// none, and the source gets them in one transaction. The batch's tables must
// all have the same source, or all have none, and all or none be write-behind.
//
// If the source returns an error, it may have committed all the same. The cache
// then forgets what the batch touched, so that later reads agree with the source.
//
// With a [Backplane], it returns once that has the keys, or else [ErrNotPublished].
//
// If a row is too large for a table with no source, the batch is refused with
// [ErrTooLarge], and only that key's old value is removed.
func (c *Cache) Apply(ctx context.Context, b *Batch) error {
	if b == nil || len(b.mutations) == 0 {
		return c.life.Ready(ctx)
	}
	t, caller := b.tables[0], ctx
	if t != nil && t.local && t.backend != nil {
		ctx = call.Insist(ctx) // the source has changed already, so the old rows must go
	}
	if err := cmp.Or(c.life.Ready(ctx), b.check(c)); err != nil {
		return err
	}
	if t.link.HasFeed() { // which orders the writes, and tells the observers
		return t.writeToFeed(ctx, b.mutations)
	}
	err := c.writeBatch(ctx, b)
	for _, t := range b.tables {
		if err == nil {
			err = t.awaitWritten(caller)
		}
	}
	return err
}

func (c *Cache) writeBatch(ctx context.Context, b *Batch) error {
	for _, t := range b.tables {
		if err := t.path.AwaitJoined(ctx); err != nil {
			return err
		}
	}
	n := observe.NewNotice()
	defer n.End()
	if err := b.notify(n); err != nil {
		return err
	}
	p := c.ops.NewPlan(b.mutations)
	defer p.Release()
	if err := p.Lock(ctx); err != nil || p.Empty() {
		return err
	}
	return b.tables[0].commit(ctx, p, b.mutations)
}

// A strategy is how a table's writes take effect.
type strategy struct {
	local  bool // they reach no source
	atOnce bool // nor a backplane, so they may need no plan
	// commit makes the mutations of a plan that has its locks.
	commit func(context.Context, *inflight.Plan, []mutation.Mutation) error
}

func (t *Table) chooseStrategy(o TableOptions) {
	c, b := t.cache, t.backend
	_, isLoader := o.Source.(extension.CacheAside)
	switch {
	case isLoader && t.link.HasBackplane():
		t.local, t.commit = true, t.commitToLoader
	case b == nil || isLoader:
		t.strategy = strategy{true, true, func(_ context.Context, p *inflight.Plan, _ []mutation.Mutation) error {
			refused := p.RefuseOversize(c.pool.MaxRow())
			return cmp.Or(c.land(p, inflight.Written), refused)
		}}
	case o.WriteBehind:
		if b.buffer == nil {
			b.buffer = c.buffers.Open(func(ctx context.Context, all []mutation.Mutation) error {
				p := c.ops.NewPlan(all)
				defer p.Release()
				return c.writeThrough(ctx, b, p, all)
			})
		}
		t.buffer = b.buffer
		t.commit = func(ctx context.Context, _ *inflight.Plan, all []mutation.Mutation) error {
			return t.buffer.Write(ctx, all)
		}
	default:
		t.commit = func(ctx context.Context, p *inflight.Plan, all []mutation.Mutation) error {
			return c.writeThrough(ctx, b, p, all)
		}
	}
}

// land puts a plan into the cache. No snapshot opens meanwhile, so each sees all of it or none.
func (c *Cache) land(p *inflight.Plan, outcome inflight.Outcome) error {
	if !p.Atomic() {
		c.snapshots.HoldOff()
		defer c.snapshots.Allow()
	}
	return p.Apply(outcome)
}

// Invalidate forgets the rows in [r.Start, r.End), and leaves the source alone.
// Call it after a change behind the cache's back: once it has returned, reads
// show the change, even if a load was under way. Snapshots that were already open
// return [ErrSnapshotTooOld] for those rows. It waits for the shard's owner, but for no load or write.
//
// If other tables are access paths to the same SQL table, they forget the rows too. For one
// primary key, that takes a query under ctx. For anything else, or if that fails, they forget all.
//
// With no source, it is [Table.DeleteRange].
func (t *Table) Invalidate(ctx context.Context, partition []byte, r Range) error {
	if t.backend == nil {
		return t.DeleteRange(call.Insist(ctx), partition, Range{Start: r.Start, End: r.End})
	}
	if err := checkKeys(partition, nil); err != nil {
		return err
	}
	if err := t.invalidate(ctx, partition, r); err != nil {
		return err
	}
	return t.link.AwaitPublished(ctx)
}

func (t *Table) invalidate(ctx context.Context, partition []byte, r Range) error {
	if len(t.path.Others()) > 0 {
		t.path.Invalidate(ctx, partition, r.Start, r.End)
		return t.usable()
	}
	var b Batch
	b.add(t, mutation.Invalidate, partition, r.Start, r.End, 0)
	t.backend.publish(b.mutations)
	return t.forget(&b)
}

// forget applies a batch of invalidations to this cache alone.
func (t *Table) forget(b *Batch) error {
	n := observe.NewNotice()
	defer n.End()
	// Also in a table that is being dropped, whose last rows may still be hit.
	_ = b.notify(n)
	// It takes no lock, so that it waits for no source.
	p := t.ops.NewPlan(b.mutations)
	defer p.Release()
	return cmp.Or(p.Apply(inflight.Changed), t.usable())
}

// InvalidateAll is [Table.Invalidate] for all the table's partitions. With no
// source, their rows are then absent, to snapshots too.
//
// Neither gives up when ctx ends, since that would leave stale rows. It ends only the wait
// for a [Backplane], with [ErrNotPublished].
func (t *Table) InvalidateAll(ctx context.Context) error {
	t.link.PublishAll()
	if t.path != nil {
		t.path.InvalidateAll()
	} else if !t.invalidateAll(func() {}) {
		return ErrClosed
	}
	if err := t.usable(); err != nil {
		return err
	}
	return t.link.AwaitPublished(ctx)
}

// invalidateAll calls first once the observers know, and reports whether the cache was open.
func (t *Table) invalidateAll(first func()) (open bool) {
	n := observe.NewNotice()
	defer n.End()
	t.notifyAll(n)
	t.info.Emptied.Store(true)
	first()
	return t.ops.InvalidateTable(t.info.ID)
}
