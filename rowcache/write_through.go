package rowcache

import (
	"context"
	"fmt"
	"slices"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/link"
	"github.com/shoal/shoal/rowcache/internal/mutation"
)

// writeThrough makes the write of a plan that has its locks.
func (c *Cache) writeThrough(ctx context.Context, b *backend, p *inflight.Plan, all []mutation.Mutation) error {
	if b.database != nil {
		_, err := b.database.Write(ctx, all, extension.Write{})
		return err
	}
	if p.Empty() {
		return nil
	}
	before, err := p.Begin(b.snapshots != nil)
	if err == nil && b.snapshots != nil {
		err = b.snapshots.Prepare(ctx, before)
	}
	if err != nil {
		return err
	}
	outcome := inflight.Unknown
	defer func() {
		b.publish(all) // also after a failure, since that may have committed
		if c.land(p, outcome) != nil {
			c.pool.Close() // Close is under way, and no shard may serve the old rows once this returns
		}
	}()
	err = b.write(ctx, exportMutations(all, nil))
	if err == nil {
		outcome = inflight.Written
	}
	return err
}

// writeToFeed writes to the source alone, since the feed brings the rows back.
func (t *Table) writeToFeed(ctx context.Context, all []mutation.Mutation) error {
	if t.path != nil {
		_, err := t.backend.database.Write(ctx, all, extension.Write{})
		return err
	}
	exported := exportMutations(all, nil)
	if len(exported) == 0 {
		return nil
	}
	return t.link.Write(ctx, func() error { return t.backend.write(ctx, exported) })
}

func (b *backend) write(ctx context.Context, all []Mutation) error {
	if err := call.Guard(func() error { return b.writer.Write(ctx, all) }); err != nil {
		return fmt.Errorf("rowcache: write to the source: %w", err)
	}
	return nil
}

// publish queues the keys of some mutations for the backplanes of their tables.
func (b *backend) publish(all []mutation.Mutation) {
	var links []*link.Table
	for _, l := range b.publishing.Load() {
		if slices.ContainsFunc(all, func(m mutation.Mutation) bool { return m.Table == l.Info }) {
			links = append(links, l)
		}
	}
	if len(links) > 0 {
		link.Publish(links, mutation.Export(all))
	}
}
