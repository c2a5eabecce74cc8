package read

import (
	"context"
	"sync"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/percpu"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/expiry"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/memtable"
	"github.com/shoal/shoal/rowcache/internal/table"
	"github.com/shoal/shoal/shard"
)

// A Purpose is why a reader reads. Only the first two count as hits or misses.
type Purpose uint8

// The purposes.
const (
	Getting Purpose = iota
	scanning
	Reloading // whatever the cache holds
	Updating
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

// A Reader takes a row or a range, a page at a time, from the cache where that
// knows it and from the source where not. It is its own message to the shard.
type Reader struct {
	ctx       context.Context
	mode      Mode
	purpose   Purpose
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
	request  *inflight.Load  // its own, which may have the current page
	fetched  *memtable.Page  // of its next read that is not cached, if that was made with those of others
	past     past
	load     expiry.Loader // in place of the source, for the miss that it ends
	fallback fallback

	// What it was asked for, if the table refreshes.
	asked      keyspan.Walk
	askedLimit int
	refreshes  *expiry.Batch // to add to, if it is one of many

	page   rowbuf.Rows
	merged rowbuf.Rows // the page with the unflushed writes over it
}

var readers = sync.Pool{New: func() any { return new(Reader) }}

func (t *Table) newReader(ctx context.Context, why Purpose, snap *Snapshot, partition []byte) *Reader {
	r := readers.Get().(*Reader)
	r.ctx = ctx
	r.mode = ModeOf(ctx)
	r.purpose = why
	r.table = t
	r.snap = snap
	r.shard = t.Ops.For(partition)
	r.partition = append(r.partition[:0], partition...)
	r.options = mvcc.ReadOptions{Seq: mvcc.Latest, Aging: t.Aging, HeldOnly: why == listing}
	r.walk.Traceless = r.mode.Bypass && why <= Updating && why != Reloading || why == listing
	if snap != nil {
		r.options.Seq = snap.Lease.Seq
	}
	r.options.Renew = t.IdleTTL > 0 && why <= Updating && !r.walk.Traceless
	return r
}

func (r *Reader) seekRow(key []byte) {
	r.walk.ResetPoint(key)
	r.start(1)
}

func (r *Reader) seekRange(span keyspan.Span, reverse bool, limit int) {
	r.walk.Reset(span, reverse)
	r.start(limit)
}

func (r *Reader) start(limit int) {
	r.limit, r.hidden, r.taken, r.missed, r.state = limit, 0, 0, false, unvisited
	if r.table.Refresher != nil {
		r.asked.Reset(r.walk.Rest, false)
		r.askedLimit = limit
	}
}

// Release ends the reader, and its last page.
func (r *Reader) Release() {
	if r.ticket.Load != nil {
		r.ticket.Leave()
		r.request = nil
	}
	if r.purpose <= scanning {
		event := [...]table.Event{Getting: table.Hit, scanning: table.ScanHit}[r.purpose]
		if r.missed || r.purpose == Getting && r.table.Source == nil && r.taken == 0 {
			event++
		}
		r.table.Count(r.shard.Number, event)
		if r.options.Expires != 0 {
			r.refreshAndNoteExpiry()
		}
	}
	if r.page.Cap()+r.merged.Cap()+r.request.Clear() > percpu.PooledBytes {
		r.page, r.merged, r.request = rowbuf.Rows{}, rowbuf.Rows{}, nil
	}
	r.ctx = nil
	r.mode = Mode{}
	r.table = nil
	r.snap = nil
	r.shard = nil
	r.err = nil
	r.past = past{}
	r.refreshes = nil
	r.load = nil
	r.fetched = nil
	r.fallback = fallback{}
	readers.Put(r)
}

func (r *Reader) place() mvcc.Partition { return r.table.Partition(r.partition) }

// Partition returns the reader's own copy of its partition key.
func (r *Reader) Partition() []byte { return r.partition }

// Done reports whether there is no next page.
func (r *Reader) Done() bool { return r.walk.Done }

// Next returns the next page, which may be empty.
func (r *Reader) Next() (page rowbuf.Rows, err error) {
	if view := r.unflushed(); view != nil && r.state == unvisited {
		page, err = r.fetchOverlaid(view)
	} else {
		page, err = r.fetch()
	}
	if r.limit > 0 {
		page = page.Slice(0, min(page.Len(), r.limit))
		r.limit -= page.Len()
		if r.limit == 0 {
			r.walk.Done = true
		}
	}
	r.taken += page.Len()
	return page, err
}

func (r *Reader) fetch() (rowbuf.Rows, error) {
	if r.fallback.cause == nil {
		if page, err := r.fetchFresh(); err == nil || !r.fallBack(err) {
			return page, err
		}
	}
	return r.fetchStale()
}

func (r *Reader) fetchFresh() (rowbuf.Rows, error) {
	if r.state == unvisited {
		ended := r.ctx.Err()
		if ended != nil && r.purpose != Getting {
			return rowbuf.Rows{}, ended
		}
		r.visit(ended == nil)
	}
	state := r.state
	r.state = unvisited
	switch state {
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
func (r *Reader) visit(mayLoad bool) {
	// A Get comes here because the index lacks its key, so it is likely to load.
	// Only the owner applies renewals, without which a row that is in use may look idle.
	if (r.purpose != Getting || r.snap != nil) && r.table.IdleTTL == 0 && r.shard.Store.Shareable() && r.shard.TryRLock() {
		r.look()
		r.shard.RUnlock()
		if r.state != atGap || !mayLoad {
			return
		}
	}
	var m shard.Message = r
	if !mayLoad {
		m = (*lookMessage)(r)
	}
	if !r.shard.Do(m) {
		r.state, r.err = failed, call.ErrClosed
	}
}

type lookMessage Reader

func (m *lookMessage) Run(*shard.Owner) { (*Reader)(m).look() }

// look is the part of a visit that needs only the shared lock.
func (r *Reader) look() {
	t := r.table
	r.page.Reset()
	r.err = r.validate()
	switch {
	case r.err != nil:
		r.state = failed
	case t.Link != nil && r.goesThrough():
		r.state = fromSource
	case r.snap != nil && r.undecided():
		r.gap = r.walk.Rest.Clone()
		r.state = undecided
	case r.purpose == Reloading:
		r.state = atGap
	case r.shard.Store.Read(r.place(), &r.walk, &r.options, r.limit, &r.page) && r.page.Len() == 0:
		r.state = atGap
	default:
		r.state = fromShard
		if r.purpose == scanning {
			t.Add(r.shard.Number, table.ScannedRow, uint64(r.page.Len()))
		}
	}
}

// Run is a whole visit.
func (r *Reader) Run(*shard.Owner) {
	r.look()
	if r.state != atGap {
		return
	}
	gap := r.shard.Store.Gap(r.place(), &r.walk, r.options, r.limit)
	if r.snap != nil && r.needsSourceSnapshot(gap) {
		r.state = fromSnapshot
		r.gap = gap.Clone()
		return
	}
	l := r.request.Ask(r.shard, r.table.Info, r.partition, gap)
	l.Page.Reverse, l.Limit = r.walk.Reverse, r.limit
	l.Keep, l.Cold, l.Anew = !r.walk.Traceless, r.purpose == restoring, r.purpose == Reloading
	l.Backlog = r.backlog()
	if l.Anew {
		l.Announce = r.table.announce
	}
	r.request, r.ticket = l, r.shard.Join(r.ctx, l)
	r.state = fromLoad
}

// readRow appends the value of the reader's one row to dst, and releases the reader.
func (r *Reader) readRow(dst []byte) ([]byte, bool, error) {
	defer r.Release()
	for !r.walk.Done {
		page, err := r.Next()
		if err != nil {
			return dst, false, err
		}
		if page.Len() > 0 {
			_, value := page.At(0)
			return append(dst, value...), true, nil
		}
	}
	return dst, false, nil
}
