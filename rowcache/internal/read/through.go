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

// readManyThrough answers the lookups that go through with one call, if their source reads in bulk.
func readManyThrough(all []*Reader) error {
	t := all[0].table
	var through []*Reader
	var pages []*memtable.Page
	for _, r := range all {
		if t.Bulk != nil && r.state == fromSource && r.snap == nil && (r.purpose == Getting || r.purpose == Reloading) {
			through = append(through, r)
			pages = append(pages, &memtable.Page{Table: t.Info, Partition: r.partition, Span: r.walk.Rest.Clone()})
		}
	}
	if len(through) < 2 { // one may share its query with equal reads
		return nil
	}
	for _, r := range through {
		r.missed, r.options.Expires = true, t.Timeline.Clock()
	}
	_, err := through[0].readUncached(func(ctx context.Context) (*memtable.Page, error) {
		return nil, t.Link.Limited(ctx, func() error { return t.fetchMany(ctx, pages) })
	})
	for i, r := range through {
		r.state, r.walk.Done, r.page = fromShard, true, pages[i].Rows
	}
	return err
}
