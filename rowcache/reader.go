package rowcache

import (
	"cmp"
	"context"
	"sync"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/expiry"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/memtable"
	"github.com/shoal/shoal/rowcache/internal/table"
	"github.com/shoal/shoal/shard"
)

// A purpose is why a reader reads. Only the first two count as hits or misses.
type purpose uint8

const (
	getting purpose = iota
	scanning
	reloading // whatever the cache holds
	updating
	listing // only what the cache holds
	refreshing
	restoring // a range of a saved cache
)

// A readState says where a reader's next page comes from.
type readState uint8

const (
	unvisited    readState = iota // it has to look in the shard
	fromShard                     // that has filled its page
	atGap                         // its next key is unknown, and it has started no load
	fromLoad                      // it has a ticket
	fromSource                    // the table's feed or backplane is not trusted
	fromSnapshot                  // of the source, for a key that has changed since its own
	undecided                     // the same, for a write that was under way at its snapshot
	failed
)

// A reader takes a row or a range, a page at a time, from the cache where that
// knows it and from the source where not. It is its own message to the shard.
type reader struct {
	ctx       context.Context
	mode      mode
	purpose   purpose
	table     *Table
	snap      *Snapshot // nil reads the newest
	shard     *inflight.Tracker
	partition []byte
	walk      keyspan.Walk
	options   mvcc.ReadOptions
	limit     int // rows still wanted; zero means all
	hidden    int // how many more to ask for, since unflushed deletes have hidden some
	taken     int
	missed    bool

	state    readState
	err      error           // if it has failed
	gap      keyspan.Span    // to read from a source snapshot
	ticket   inflight.Ticket // at a load
	loaded   *inflight.Load  // an unshared one, which has the current page
	past     past
	load     rowLoader // in place of the source
	fallback fallback

	// What it was asked for, if the table refreshes.
	asked      keyspan.Walk
	askedLimit int
	refreshes  *expiry.Batch // to add to, if it is one of many

	page   rowbuf.Rows
	merged rowbuf.Rows // the page with the unflushed writes over it
}

// pooledBytes is the largest buffer worth keeping for another call.
const pooledBytes = 256 << 10

var readers = sync.Pool{New: func() any { return new(reader) }}

func (t *Table) newReader(ctx context.Context, why purpose, snap *Snapshot, partition []byte) *reader {
	r := readers.Get().(*reader)
	r.ctx, r.mode, r.purpose, r.table, r.snap, r.shard = ctx, modeOf(ctx), why, t, snap, t.ops.For(partition)
	r.partition = append(r.partition[:0], partition...)
	r.options = mvcc.ReadOptions{Seq: mvcc.Latest, Aging: t.info.Aging, HeldOnly: why == listing}
	if r.walk.Traceless = r.mode.bypass && why <= updating && why != reloading || why == listing; snap != nil {
		r.options.Seq = snap.lease.Seq
	}
	r.options.Renew = t.info.IdleTTL > 0 && why <= updating && !r.walk.Traceless
	return r
}

func (r *reader) seekRow(key []byte) {
	r.walk.ResetPoint(key)
	r.start(1)
}

func (r *reader) seekRange(span keyspan.Span, reverse bool, limit int) {
	r.walk.Reset(span, reverse)
	r.start(limit)
}

func (r *reader) start(limit int) {
	r.limit, r.hidden, r.taken, r.missed, r.state = limit, 0, 0, false, unvisited
	if r.table.refresher != nil {
		r.asked.Reset(r.walk.Rest, false)
		r.askedLimit = limit
	}
}

func (r *reader) release() {
	if r.ticket.Leave(); r.purpose <= scanning {
		event := [...]table.Event{getting: table.Hit, scanning: table.ScanHit}[r.purpose]
		if r.missed || r.purpose == getting && r.table.backend == nil && r.taken == 0 {
			event++
		}
		if r.table.info.Count(r.shard.Number, event); r.options.Expires != 0 {
			r.heedDeadline()
		}
	}
	if r.keep(nil); r.page.Cap()+r.merged.Cap() > pooledBytes {
		r.page, r.merged = rowbuf.Rows{}, rowbuf.Rows{}
	}
	r.ctx, r.mode, r.table, r.snap, r.shard, r.err, r.past, r.refreshes = nil, mode{}, nil, nil, nil, nil, past{}, nil
	r.load, r.fallback = nil, fallback{}
	readers.Put(r)
}

func (r *reader) place() mvcc.Partition { return r.table.info.Partition(r.partition) }

// next returns the next page, which may be empty.
func (r *reader) next() (page rowbuf.Rows, err error) {
	if view := r.unflushed(); view != nil && r.state == unvisited {
		page, err = r.fetchOverlaid(view)
	} else {
		page, err = r.fetch()
	}
	if r.limit > 0 {
		page = page.Slice(0, min(page.Len(), r.limit))
		if r.limit -= page.Len(); r.limit == 0 {
			r.walk.Done = true
		}
	}
	r.taken += page.Len()
	return page, err
}

func (r *reader) fetch() (rowbuf.Rows, error) {
	if r.fallback.cause == nil {
		if page, err := r.fetchFresh(); err == nil || !r.fallBack(err) {
			return page, err
		}
	}
	return r.fetchStale()
}

func (r *reader) fetchFresh() (rowbuf.Rows, error) {
	if r.state == unvisited {
		ended := r.ctx.Err()
		if ended != nil && r.purpose != getting {
			return rowbuf.Rows{}, ended
		}
		r.visit(ended == nil)
	}
	state := r.state
	switch r.state = unvisited; state {
	case fromShard:
		return r.page, nil
	case failed:
		return rowbuf.Rows{}, r.err
	case atGap:
		return rowbuf.Rows{}, r.ctx.Err()
	}
	r.missed = true
	switch state {
	case fromLoad:
		return r.awaitLoad()
	case fromSource:
		return r.readThrough()
	}
	return r.readPast(state)
}

// visit looks in the shard, and at a gap joins a load if it may.
func (r *reader) visit(mayLoad bool) {
	// A Get comes here because the index lacks its key, so it is likely to load.
	// Only the owner applies renewals, without which a row that is in use may look idle.
	if (r.purpose != getting || r.snap != nil) && r.table.info.IdleTTL == 0 && r.shard.Store.Shareable() && r.shard.TryRLock() {
		r.look()
		if r.shard.RUnlock(); r.state != atGap || !mayLoad {
			return
		}
	}
	var m shard.Message = r
	if !mayLoad {
		m = (*lookMessage)(r)
	}
	if !r.shard.Do(m) {
		r.state, r.err = failed, ErrClosed
	}
}

type lookMessage reader

func (m *lookMessage) Run(*shard.Owner) { (*reader)(m).look() }

// look is the part of a visit that needs only the shared lock.
func (r *reader) look() {
	t := r.table
	r.page.Reset()
	switch r.err = r.validate(); {
	case r.err != nil:
		r.state = failed
	case t.link != nil && r.goesThrough():
		r.state = fromSource
	case r.snap != nil && r.undecided():
		r.state, r.gap = undecided, r.walk.Rest.Clone()
	case r.purpose == reloading:
		r.state = atGap
	case r.load != nil && t.backend == nil:
		r.lookBeforeLoading()
	case r.shard.Store.Read(r.place(), &r.walk, &r.options, r.limit, &r.page) && r.page.Len() == 0:
		r.state = atGap
	default:
		if r.state = fromShard; r.purpose == scanning {
			t.info.Add(r.shard.Number, table.ScannedRow, uint64(r.page.Len()))
		}
	}
}

// Run is a whole visit.
func (r *reader) Run(*shard.Owner) {
	if r.look(); r.state != atGap {
		return
	}
	gap := r.shard.Store.Gap(r.place(), &r.walk, r.options, r.limit)
	if r.snap != nil && r.needsSourceSnapshot(gap) {
		r.state, r.gap = fromSnapshot, gap.Clone()
		return
	}
	r.state, r.ticket = fromLoad, r.shard.Join(r.ctx, &inflight.Request{
		Table: &r.table.info, Partition: r.partition, Span: gap, Reverse: r.walk.Reverse, Limit: r.limit,
		Keep: !r.walk.Traceless, Cold: r.purpose == restoring, Anew: r.purpose == reloading,
		Announce: r.announcer(), Backlog: r.backlog(),
	})
}

func (r *reader) awaitLoad() (rowbuf.Rows, error) {
	l := r.ticket.Load
	if r.ticket.Leads() {
		r.ticket.Start(r.ctx, r.fetcher())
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
	if l.Ahead() { // as one that goes through, since observers have yet to hear of what it has
		r.options.Expires = r.table.cache.snapshots.Clock()
	}
	unshared := l.Unshared()
	if unshared {
		r.keep(l)
	}
	if r.purpose == getting && l.Page.Span.IsPoint() {
		r.walk.Done = true
		return l.Page.Rows, nil
	}
	rows := r.take(&l.Page, span)
	if unshared || r.purpose == getting {
		return rows, nil
	}
	// A copy, since a scan's body may write to its rows.
	r.page.CopyFrom(&rows, rows.Len())
	return r.page, nil
}

// keep replaces the load that the reader has to itself.
func (r *reader) keep(l *inflight.Load) {
	if r.loaded != nil {
		r.loaded.Recycle()
	}
	r.loaded = l
}

// aside makes a read of the source that is not cached, and that ends with the cache.
func (r *reader) aside(read func(context.Context) (*memtable.Page, error)) (page *memtable.Page, err error) {
	t := r.table
	ctx, cancel := context.WithCancel(r.ctx)
	defer cancel()
	defer context.AfterFunc(t.cache.life.Context, cancel)()
	if err = t.usable(); err == nil {
		page, err = read(ctx)
	}
	if err == nil {
		err = t.link.CatchUp(ctx)
	}
	return page, cmp.Or(t.usable(), err)
}

func (r *reader) fetchPage(ctx context.Context, source Source, span keyspan.Span) (*memtable.Page, error) {
	page := &memtable.Page{Table: &r.table.info, Partition: r.partition, Span: span, Reverse: r.walk.Reverse}
	if r.load != nil {
		return page, r.table.fetchWith(ctx, r.load, page, 0)
	}
	return page, r.table.fetch(ctx, source, page, r.limit)
}

// take passes a part of a page, which starts where the walk is and may reach beyond its end.
func (r *reader) take(page *memtable.Page, part keyspan.Span) rowbuf.Rows {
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
func (r *reader) expireAfter(d mvcc.Deadline) {
	info := &r.table.info
	o := info.Options(d, info.Shortest())
	r.options.Expires, r.options.Due = r.options.Expires.OrSooner(o.Expires), r.options.Due.OrSooner(o.Refresh)
}
