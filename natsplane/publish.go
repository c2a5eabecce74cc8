package natsplane

import (
	"context"
	"fmt"
	"time"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/rowcache"
)

// Invalidate is [rowcache.Table.Invalidate] in each cache on the plane, for a program that has no
// such table itself. Call it after the commit. It returns once its message is acknowledged, or
// else [rowcache.ErrNotPublished].
//
// It is for tables with no KeySchema, and any other forgets all its rows. For typed tables and
// maps, use typed.NewPublisher.
func (p *Plane) Invalidate(ctx context.Context, table string, partition []byte, r rowcache.Range) error {
	keys := extension.StaleKeys{Kind: extension.StaleRange, Partition: partition, Key: r.Start, End: r.End}
	stale := extension.StaleTable{Name: table, Schema: extension.KeySchemaOf("", ""), Keys: []extension.StaleKeys{keys}}
	p.outbox.Add(extension.Invalidation{Relation: table, Tables: []extension.StaleTable{stale}})
	return (*backplane)(p).Flush(ctx)
}

// InvalidateAll is [Plane.Invalidate] for all the rows of a table or a map of any kind, in all its
// access paths.
func (p *Plane) InvalidateAll(ctx context.Context, table string) error {
	p.outbox.Add(extension.Invalidation{Relation: table})
	return (*backplane)(p).Flush(ctx)
}

// A backplane is a plane, as a cache sees it.
type backplane Plane

func (b *backplane) Name() string { return b.options.Stream }

func (b *backplane) Join(m extension.Member) (leave func(), err error) { return b.ledger.join(m) }

func (b *backplane) Send(v extension.Invalidation) { b.outbox.Add(v) }

// Flush counts an outage against its patience, so that a long one holds up no write.
func (b *backplane) Flush(ctx context.Context) error {
	ctx, cancel := context.WithTimeoutCause(ctx, patience-b.outbox.FailingFor(), errNoAnswer)
	defer cancel()
	if err := b.outbox.Flush(ctx); err != nil {
		return fmt.Errorf("%w: natsplane: %w", rowcache.ErrNotPublished, err)
	}
	return nil
}

func (b *backplane) Lag() time.Duration { return b.ledger.lag() }
