package rowcache

import (
	"context"
	"fmt"
	"sync"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/shard"
)

// A reader takes a row or a range, a page at a time, from the cache where that
// knows it and from the source where not. It is its own message to the shard.
type reader struct {
	table     *Table
	snap      *Snapshot // nil reads the newest
	home      *home
	partition []byte
	walk      keyspan.Walk
	limit     int  // rows still wanted; zero means all
	hidden    int  // how many more to ask for, since unflushed deletes have hidden some
	single    bool // a Get, not a Scan
	missed    bool
	sight     mvcc.Sight

	ctx       context.Context
	mode      mode
	quiet     bool // it is the cache's own, and no hit or miss
	restoring bool // it rereads a range of a saved cache
	// For a refresh: what it was asked for, and how many rows it has given.
	asked struct {
		keyspan.Walk
		limit int
	}
	taken int

	visit  visit
	page   rowbuf.Rows
	merged rowbuf.Rows // the page with the unflushed writes over it
}

// A visit is one message to the owner, and its answer.
type visit struct {
	mayLoad bool
	fresh   bool // it has been made, and the answer not yet taken
	gap     bool
	// At a gap, with mayLoad: the load to wait for, or else the span that only
	// the source's snapshot can give.
	load   *load
	leads  bool
	reread keyspan.Span
	err    error
}

// rows is the first count rows of a buffer.
type rows struct {
	*rowbuf.Rows
	count int
}

// pooledBytes is the largest buffer worth keeping for another call.
const pooledBytes = 256 << 10

var readers = sync.Pool{New: func() any { return new(reader) }}

func (t *Table) newReader(ctx context.Context, snap *Snapshot, partition []byte) *reader {
	r := readers.Get().(*reader)
	r.table, r.snap, r.home = t, snap, pickHome(t.homes, partition)
	r.partition = append(r.partition[:0], partition...)
	r.ctx, r.mode, r.quiet, r.restoring, r.sight = ctx, modeOf(ctx), false, false, mvcc.Sight{Seq: mvcc.Latest}
	if r.walk.Traceless = r.mode.bypass; snap != nil {
		r.sight.Seq = snap.seq
	}
	return r
}

func (t *Table) newQuietReader(ctx context.Context, partition []byte) *reader {
	r := t.newReader(ctx, nil, partition)
	r.quiet, r.walk.Traceless = true, false
	return r
}

func (r *reader) seekRow(key []byte) {
	r.walk.ResetPoint(key)
	r.limit, r.hidden, r.single, r.missed = 1, 0, true, r.table.backend == nil
	r.noteAsked()
}

func (r *reader) seekRange(span keyspan.Span, reverse bool, limit int) {
	r.walk.Reset(span, reverse)
	r.limit, r.hidden, r.single, r.missed = limit, 0, false, false
	r.noteAsked()
}

func (r *reader) noteAsked() {
	if r.table.lead > 0 {
		r.asked.Reset(r.walk.Rest, false)
		r.asked.limit, r.taken = r.limit, 0
	}
}

func (r *reader) release() {
	kind := scanHit
	if r.single {
		kind = hit
	}
	if r.missed {
		kind++
	}
	if !r.quiet {
		if r.table.count(r.home, kind); r.sight.Expires != 0 {
			r.heedDeadline()
		}
	}
	if r.page.Cap()+r.merged.Cap() > pooledBytes {
		r.page, r.merged = rowbuf.Rows{}, rowbuf.Rows{}
	}
	r.table, r.snap, r.home, r.visit = nil, nil, nil, visit{}
	r.ctx, r.mode = nil, mode{}
	readers.Put(r)
}

func (r *reader) place() mvcc.Partition { return r.table.partition(r.partition) }

// Run is the visit. A miss and the start of its load are one step, so that no
// write or other load can come between them.
func (r *reader) Run(o *shard.Owner) {
	if r.look() {
		return
	}
	p, v := r.place(), &r.visit
	span, g := o.Store().Gap(p, &r.walk, r.sight, r.limit), r.home.guard
	if r.snap != nil && g.changedSince(p, span, r.snap.seq) {
		v.reread = span
		return
	}
	v.load, v.leads = g.join(r, span)
	v.load.wanted = v.load.wanted || !r.walk.Traceless
}

// look is the part of a visit that needs no owner, and reports whether that was all.
func (r *reader) look() bool {
	v := &r.visit
	*v = visit{mayLoad: v.mayLoad, fresh: true}
	r.page.Reset()
	if r.snap != nil || r.table.dropped.Load() {
		if v.err = r.stillValid(); v.err != nil {
			return true
		}
	}
	v.gap = r.home.store.Read(r.place(), &r.walk, &r.sight, r.limit, &r.page)
	if !r.single && !r.quiet {
		r.table.events.Add(r.home.counter(scannedRow), uint64(r.page.Len()))
	}
	return !v.gap || !v.mayLoad || r.page.Len() > 0
}

// stillValid runs as the owner or a visitor.
func (r *reader) stillValid() error {
	switch {
	case r.table.dropped.Load():
		return errDropped
	case r.snap == nil:
	case r.snap.closed.Load():
		return ErrClosed
	case r.table.feed != nil && !r.table.feed.vouchesFor(r.snap.seq):
		return fmt.Errorf("%w: the feed of its source was suspended", ErrSnapshotTooOld)
	case r.table.backend != nil && r.home.guard.changes.last(r.place()).invalidated > r.snap.seq:
		return fmt.Errorf("%w: the partition was invalidated", ErrSnapshotTooOld)
	}
	return nil
}

func (r *reader) askOwner(mayLoad bool) error {
	r.visit.mayLoad = mayLoad
	// A Get comes here because the index lacks its key, so it is likely to load.
	if (!r.single || r.snap != nil) && r.home.store.Shareable() && r.home.Visit() {
		done := r.look()
		r.home.Depart()
		if done {
			return r.visit.err
		}
	}
	if !r.home.Do(r) {
		return ErrClosed
	}
	return r.visit.err
}

// row returns the one row that the reader is after.
func (r *reader) row(ctx context.Context, dst []byte) ([]byte, bool, error) {
	for !r.walk.Done {
		page, err := r.next(ctx)
		if err != nil {
			return dst, false, err
		}
		if page.count > 0 {
			_, value := page.At(0)
			return append(dst, value...), true, nil
		}
	}
	return dst, false, nil
}

// next returns the next page, which may be empty.
func (r *reader) next(ctx context.Context) (rows, error) {
	fetch := r.fetchPage
	if r.table.spool != nil {
		fetch = r.fetchOverlaid
	}
	page, err := fetch(ctx)
	if err != nil {
		return rows{}, err
	}
	if page.count > 0 && r.table.backend == nil {
		r.missed = false
	}
	r.taken += page.count
	if r.limit > 0 {
		page.count = min(page.count, r.limit)
		if r.limit -= page.count; r.limit == 0 {
			r.walk.Done = true
		}
	}
	return page, nil
}

func (r *reader) fetchPage(ctx context.Context) (rows, error) {
	if !r.visit.fresh {
		if err := ctx.Err(); err != nil && !r.single {
			return rows{}, err
		}
		if r.inDoubt() {
			return r.reread(ctx, r.walk.Rest.Clone())
		}
		if r.readsThrough() {
			return r.readThrough(ctx)
		}
		if err := r.askOwner(ctx.Err() == nil); err != nil {
			return rows{}, err
		}
	}
	v := r.visit
	r.visit.fresh = false
	switch {
	case v.err != nil:
		return rows{}, v.err
	case !v.gap || r.page.Len() > 0:
		return rows{&r.page, r.page.Len()}, nil
	case !v.mayLoad:
		return rows{}, ctx.Err()
	case v.load == nil:
		return r.reread(ctx, v.reread)
	}
	return r.await(ctx, v.load, v.leads)
}

func (r *reader) inDoubt() bool { return r.snap != nil && r.snap.inDoubt(r.table, r.place()) }

func (r *reader) readsThrough() bool { return r.snap == nil && r.table.suspended() }
