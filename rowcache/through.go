package rowcache

import (
	"context"
	"fmt"
)

func (c *Cache) writeThrough(ctx context.Context, b *backend, batch *Batch) error {
	p := newPlan(batch)
	defer c.recycle(p)
	if len(p.parts) == 0 {
		return nil
	}
	flight, pins := c.history.beginWrite(b, p)
	defer c.history.endWrite(flight)
	// Open snapshots get their source snapshot before the source changes.
	if err := c.awaitPins(ctx, pins); err != nil {
		return err
	}
	if !p.announce() {
		return ErrClosed
	}
	if p.parts[0].refused {
		return errConflict
	}
	failed := true
	defer func() {
		for i := range p.parts {
			p.parts[i].unknown = failed
		}
		if !c.apply(p) {
			// Close is under way. No shard may serve the old rows once this returns.
			c.pool.Close()
		}
	}()
	if err := c.awaitUpdates(ctx, p); err != nil {
		return err
	}
	err := b.write(ctx, batch.mutations())
	failed = err != nil
	return err
}

func (b *backend) write(ctx context.Context, mutations []Mutation) error {
	if err := guarded(func() error { return b.writer.Write(ctx, mutations) }); err != nil {
		return fmt.Errorf("rowcache: write to the source: %w", err)
	}
	return nil
}
