package rowcache

import (
	"context"

	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/link"
	"github.com/shoal/shoal/rowcache/internal/memtable"
)

// backlog returns where the reader's loads go if the feed is behind them, or nil if they must
// wait for it. A snapshot stands at a point of the log, and a refresh has nobody to answer.
func (r *reader) backlog() *inflight.Backlog {
	if r.snap != nil || r.purpose > scanning {
		return nil
	}
	return r.table.link.Backlog()
}

// goesThrough reports whether the reader cannot trust the shard, and has no source snapshot instead.
func (r *reader) goesThrough() bool {
	t := r.table
	if r.purpose == reloading && t.link.HasBackplane() {
		return false // it reads the source anyway, and the old row must not be back once the link is trusted
	}
	if r.snap == nil {
		return t.link.ReadsThrough()
	}
	return r.snap.links.Distrusts(t.link) && t.backend.snapshots == nil
}

// readThrough takes a page from a source whose link is not trusted.
func (r *reader) readThrough() (rowbuf.Rows, error) {
	t, rest := r.table, r.walk.Rest
	if r.purpose > updating {
		r.walk.Done = true
		return rowbuf.Rows{}, nil
	}
	r.options.Expires = t.cache.snapshots.Clock()
	key := link.ReadKey{
		Table: t.link, Partition: string(r.partition), Start: string(rest.Start), End: string(rest.End), Limit: r.limit, Reverse: r.walk.Reverse,
	}
	page, err := r.aside(func(ctx context.Context) (*memtable.Page, error) {
		return t.link.Shared(ctx, key, func() (*memtable.Page, error) { return r.fetchPage(ctx, t.backend.source, rest.Clone()) })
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
func readManyThrough(all []*reader) error {
	t := all[0].table
	var through []*reader
	var pages []*memtable.Page
	for _, r := range all {
		if t.bulk != nil && r.state == fromSource && r.snap == nil && (r.purpose == getting || r.purpose == reloading) {
			through = append(through, r)
			pages = append(pages, &memtable.Page{Table: &t.info, Partition: r.partition, Span: r.walk.Rest.Clone()})
		}
	}
	if len(through) < 2 { // one may share its query with equal reads
		return nil
	}
	for _, r := range through {
		r.missed, r.options.Expires = true, t.cache.snapshots.Clock()
	}
	_, err := through[0].aside(func(ctx context.Context) (*memtable.Page, error) {
		return nil, t.link.Limited(ctx, func() error { return t.fetchMany(ctx, pages) })
	})
	for i, r := range through {
		r.state, r.walk.Done, r.page = fromShard, true, pages[i].Rows
	}
	return err
}
