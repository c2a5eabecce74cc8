package read

import (
	"context"

	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/link"
	"github.com/shoal/shoal/rowcache/internal/memtable"
)

// backlog returns where the reader's loads go if the feed is behind them, or nil if they must
// wait for it. A snapshot stands at a point of the log, and a refresh has nobody to answer.
func (r *Reader) backlog() *inflight.Backlog {
	if r.snap != nil || r.purpose > scanning {
		return nil
	}
	return r.table.Link.Backlog()
}

// goesThrough reports whether the reader cannot trust the shard, and has no source snapshot instead.
func (r *Reader) goesThrough() bool {
	t := r.table
	if r.purpose == Reloading && t.Link.HasBackplane() {
		return false // it reads the source anyway, and the old row must not be back once the link is trusted
	}
	if r.snap == nil {
		return t.Link.ReadsThrough()
	}
	return r.snap.Links.Distrusts(t.Link) && t.Snapshots == nil
}

// readThrough takes a page from a source whose link is not trusted.
func (r *Reader) readThrough() (rowbuf.Rows, error) {
	t, rest := r.table, r.walk.Rest
	if r.purpose > Updating {
		r.walk.Done = true
		return rowbuf.Rows{}, nil
	}
	r.options.Expires = t.Timeline.Clock()
	key := link.ReadKey{
		Table: t.Link, Partition: string(r.partition), Start: string(rest.Start), End: string(rest.End), Limit: r.limit, Reverse: r.walk.Reverse,
	}
	page, err := r.readUncached(func(ctx context.Context) (*memtable.Page, error) {
		return t.Link.Shared(ctx, key, func() (*memtable.Page, error) { return r.fetchPage(ctx, t.Source, rest.Clone()) })
	})
	if err != nil {
		return rowbuf.Rows{}, err
	}
	span := page.Span
	if r.snap != nil {
		if span, err = r.unchangedPart(span); err != nil {
			return rowbuf.Rows{}, err
		}
	}
	// A copy, since a scan's body may write to its rows.
	rows := r.take(page, span)
	r.page.CopyFrom(&rows, rows.Len())
	return r.page, nil
}

// readManyThrough fetches the pages of the lookups that go through with one call, if their source or
// its snapshot reads in bulk.
func readManyThrough(all []*Reader) error {
	first := all[0]
	t, bulk, state := first.table, first.table.Bulk, fromSource
	if first.snap != nil && first.snap.readsOnlySource(t) {
		state = undecided
	}
	var through []*Reader
	var pages []*memtable.Page
	for _, r := range all {
		if r.state == state && (r.purpose == Getting || r.purpose == Reloading) {
			through = append(through, r)
			pages = append(pages, &memtable.Page{Table: t.Info, Partition: r.partition, Span: r.walk.Rest.Clone()})
		}
	}
	if len(through) < 2 { // one may share its query with equal reads
		return nil
	}
	if state == undecided {
		ref, _, err := t.Snapshots.Acquire(first.ctx, first.options.Seq)
		if ref == nil {
			return err // if that is nil, each reader finds out why there is none
		}
		defer func() { _ = ref.Release() }() // nobody is left to hear that closing failed
		bulk = ref.Value.Bulk()
	}
	if bulk == nil {
		return nil
	}
	_, err := first.readUncached(func(ctx context.Context) (*memtable.Page, error) {
		if state == undecided {
			return nil, t.fetchMany(ctx, bulk, pages)
		}
		return nil, t.Link.Limited(ctx, func() error { return t.fetchMany(ctx, bulk, pages) })
	})
	for i, r := range through {
		r.missed, r.fetched = true, pages[i]
	}
	return err
}
