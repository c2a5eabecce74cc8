package read

import (
	"context"

	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/expiry"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/memtable"
	"github.com/shoal/shoal/rowcache/internal/mutation"
	"github.com/shoal/shoal/rowcache/internal/observe"
)

// lookBeforeLoading is look for a table with no source, where a read would take a miss for an absence.
func (r *Reader) lookBeforeLoading() {
	store, key := r.shard.Store, r.walk.Rest.Start
	value, found := store.Current(r.place(), key)
	if found {
		r.page.Append(key, value)
	}
	r.state = atGap
	if found || len(key) == 0 && store.NotFound(r.place()) {
		r.state, r.walk.Done = fromShard, true
	}
}

func (t *Table) fetchWith(ctx context.Context, s *inflight.Tracker, load expiry.Loader, p *memtable.Page, began mvcc.Deadline) error {
	return t.callSource(ctx, s, began, func() error {
		value, found, err := load(ctx)
		switch {
		case err != nil:
		case found:
			p.Rows.Append(p.Span.Start, value)
		default:
			err = ctx.Err() // a loader that gives up must not pass for one that found nothing
		}
		return err
	})
}

// announcer is for the loads that are changes: they give a key a row that no deadline or write has foretold.
func (r *Reader) announcer() func(*memtable.Page) (end func()) {
	t := r.table
	if r.purpose != Reloading && t.Source != nil {
		return nil
	}
	return func(p *memtable.Page) (end func()) {
		n := observe.NewNotice()
		t.Notify(n, []mutation.Mutation{{Op: mutation.Invalidate, Table: t.Info, Partition: p.Partition, Key: p.Span.Start, Operand: p.Span.End}})
		return n.End
	}
}
