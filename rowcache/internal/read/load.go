package read

import (
	"cmp"
	"context"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/memtable"
	"github.com/shoal/shoal/rowcache/internal/mutation"
	"github.com/shoal/shoal/rowcache/internal/observe"
)

// await starts the load of a ticket that leads, and waits for it. It returns no load if the reader must look
// in the shard again. The reader's request is nil afterwards if other readers may be using it.
func (f *fetcher) await(ctx context.Context, ticket *inflight.Ticket, request **inflight.Load) (*inflight.Load, error) {
	l := ticket.Load
	if ticket.Leads() {
		ticket.Start(ctx, f)
	}
	answers, err := ticket.Wait(ctx)
	if l == *request && (!answers || !l.Unshared()) {
		*request = nil
	}
	if !answers {
		return nil, err
	}
	return l, l.Err
}

func (r *Reader) awaitLoad() (rowbuf.Rows, error) {
	l, err := (*fetcher)(r.table).await(r.ctx, &r.ticket, &r.request)
	if l == nil || err != nil {
		return rowbuf.Rows{}, ignore(err, inflight.ErrAskAgain)
	}
	span := l.Page.Span
	if r.snap != nil {
		if span, err = r.unchangedPart(span); err != nil {
			return rowbuf.Rows{}, ignore(err, inflight.ErrAskAgain)
		}
	}
	r.table.relyOn(l, &r.options)
	rows := r.take(&l.Page, span)
	if l == r.request || r.purpose == Getting {
		return rows, nil
	}
	// A copy, since a scan's body may write to its rows.
	r.page.CopyFrom(&rows, rows.Len())
	return r.page, nil
}

// relyOn gives a read the deadlines of a load that has answered it.
func (t *Table) relyOn(l *inflight.Load, read *mvcc.ReadOptions) {
	if l.Began != 0 {
		expires, due := l.Deadlines()
		read.Expires, read.Due = read.Expires.OrSooner(expires), read.Due.OrSooner(due)
	}
	if l.Unsynced() { // as one that goes through, since observers have yet to hear of what it has
		read.Expires = t.Timeline.Clock()
	}
}

// announcer tells the observers of a load that counts as a change, since no deadline or write has told them
// of its rows.
func (t *Table) announcer(p *memtable.Page) (end func()) {
	n := observe.NewNotice()
	t.Notify(n, []mutation.Mutation{{Op: mutation.Invalidate, Table: t.Info, Partition: p.Partition, Key: p.Span.Start, Operand: p.Span.End}})
	return n.End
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

// take returns the rows of a part of a page, and advances the walk past that part. The part starts where
// the walk is, and may reach beyond the walk's end.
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
