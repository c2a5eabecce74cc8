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

func (r *Reader) fetcher() inflight.Fetcher {
	if r.load != nil {
		return &loaderFetcher{r.table, r.load}
	}
	return (*fetcher)(r.table)
}

type loaderFetcher struct {
	table *Table
	load  expiry.Loader
}

func (f *loaderFetcher) Fetch(ctx context.Context, l *inflight.Load) error {
	return f.table.Link.Load(ctx, l.Backlog, func() (synced bool, _ error) { return false, f.table.fetchWith(ctx, f.load, &l.Page, l.Began) })
}

func (t *Table) fetchWith(ctx context.Context, load expiry.Loader, p *memtable.Page, began mvcc.Deadline) error {
	return t.callSource(ctx, p.Partition, began, func() error {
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
