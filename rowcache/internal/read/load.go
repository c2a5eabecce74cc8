package read

import (
	"cmp"
	"context"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/memtable"
)

func (r *Reader) awaitLoad() (rowbuf.Rows, error) {
	l := r.ticket.Load
	if r.ticket.Leads() {
		r.ticket.Start(r.ctx, (*fetcher)(r.table))
	}
	if answers, err := r.ticket.Wait(r.ctx); !answers {
		return rowbuf.Rows{}, err
	}
	span, err := l.Page.Span, l.Err
	if err == nil && r.snap != nil {
		span, err = r.unchangedPart(span)
	}
	if err != nil {
		return rowbuf.Rows{}, ignore(err, inflight.ErrAskAgain)
	}
	if l.Began != 0 {
		expires, due := l.Deadlines()
		r.options.Expires, r.options.Due = r.options.Expires.OrSooner(expires), r.options.Due.OrSooner(due)
	}
	if l.Unsynced() { // as one that goes through, since observers have yet to hear of what it has
		r.options.Expires = r.table.Timeline.Clock()
	}
	unshared := l.Unshared()
	if unshared {
		r.keep(l)
	}
	if r.purpose == Getting && l.Page.Span.IsPoint() {
		r.walk.Done = true
		return l.Page.Rows, nil
	}
	rows := r.take(&l.Page, span)
	if unshared || r.purpose == Getting {
		return rows, nil
	}
	// A copy, since a scan's body may write to its rows.
	r.page.CopyFrom(&rows, rows.Len())
	return r.page, nil
}

// keep replaces the load that the reader has to itself.
func (r *Reader) keep(l *inflight.Load) {
	if r.loaded != nil {
		r.loaded.Recycle()
	}
	r.loaded = l
}

// readUncached makes a read of the source that is not cached, and that ends with the cache.
func (r *Reader) readUncached(read func(context.Context) (*memtable.Page, error)) (page *memtable.Page, err error) {
	if r.fetched != nil {
		page, r.fetched = r.fetched, nil
		return page, nil
	}
	t := r.table
	ctx, cancel := context.WithCancel(r.ctx)
	defer cancel()
	defer context.AfterFunc(t.Life.Context, cancel)()
	if err = t.usable(); err == nil {
		page, err = read(ctx)
	}
	if err == nil {
		err = t.Link.CatchUp(ctx)
	}
	return page, cmp.Or(t.usable(), err)
}

func (r *Reader) fetchPage(ctx context.Context, source Source, span keyspan.Span) (*memtable.Page, error) {
	page := &memtable.Page{Table: r.table.Info, Partition: r.partition, Span: span, Reverse: r.walk.Reverse}
	if r.load != nil {
		return page, r.table.fetchWith(ctx, r.shard, r.load, page, 0)
	}
	return page, r.table.fetch(ctx, source, page, r.limit)
}

// take passes a part of a page, which starts where the walk is and may reach beyond its end.
func (r *Reader) take(page *memtable.Page, part keyspan.Span) rowbuf.Rows {
	wanted, _ := keyspan.Set{part}.FirstIn(r.walk.Rest)
	rows := page.Within(wanted)
	lo, hi := part.Cuts()
	if r.walk.Reverse {
		hi = lo
	}
	r.walk.Advance(hi)
	return rows
}

// expireAfter notes that the reader relies on what was true at a time.
func (r *Reader) expireAfter(d mvcc.Deadline) {
	info := r.table.Info
	o := info.Options(d, info.Shortest())
	r.options.Expires, r.options.Due = r.options.Expires.OrSooner(o.Expires), r.options.Due.OrSooner(o.Refresh)
}
