package read

import (
	"cmp"
	"context"
	"time"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/expiry"
	"github.com/shoal/shoal/rowcache/internal/table"
	"github.com/shoal/shoal/shard"
)

// RefreshRow adds the refresh of a row that is due to a batch.
func (t *Table) RefreshRow(ctx context.Context, batch *expiry.Batch, partition, key []byte, due mvcc.Deadline) {
	if !ModeOf(ctx).Bypass {
		var room [64]byte
		t.Refresher.Add(batch, due, partition, keyspan.Span{Start: key, End: keyspan.After(key).Append(room[:0])}, false, 1)
	}
}

func (t *Table) refreshNow(ctx context.Context, partition, key []byte, due mvcc.Deadline) {
	var batch expiry.Batch
	t.RefreshRow(ctx, &batch, partition, key, due)
	t.Refresher.Start(ctx, &batch)
}

// reloadWith renews an expired row by a caller's loader. Even a load that is not kept removes that row.
func (t *Table) reloadWith(ctx context.Context, q expiry.Request, load expiry.Loader) (fresh bool) {
	s, probe := t.Ops.Route(t.ID, q.Partition, q.Span.Start)
	_, err := t.newRowLoad(ctx, s, probe, load).read(q.Partition, q.Span.Start)
	if err == nil {
		t.Count(s.Number, table.Refresh)
	}
	return err == nil
}

// Reload makes a batch of refreshes: reads that treat the rows that are due as misses.
func (t *Table) Reload(ctx context.Context, requests []expiry.Request, load expiry.Loader) (fresh []bool) {
	if load != nil {
		return []bool{t.reloadWith(ctx, requests[0], load)}
	}
	began := t.Timeline.Clock() // since the rows of a slow source are due again when they come
	open := func(i int) *Reader {
		q := requests[i]
		r := t.newReader(ctx, refreshing, nil, q.Partition)
		r.options.DueBy = began
		r.seekRange(q.Span, q.Reverse, q.Limit)
		return r
	}
	if len(requests) == 1 { // which is loaded as a single miss would be
		r := open(0)
		_ = t.finishAll([]*Reader{r}, func(int, rowbuf.Rows) {})
		r.Release()
	} else {
		_ = t.gather(len(requests), open, func(int, rowbuf.Rows) {})
	}
	// What counts is whether the rows are there now: a load may succeed and not be kept.
	fresh = make([]bool, len(requests))
	for i := range requests {
		r := open(i)
		for fresh[i] = true; fresh[i] && !r.walk.Done; {
			r.visit(false)
			if r.state == fromShard {
				_, _ = r.Next()
			} else {
				fresh[i] = false
			}
		}
		if fresh[i] {
			t.Count(r.shard.Number, table.Refresh)
		}
		r.Release()
	}
	return fresh
}

// refreshAndNoteExpiry ends a read that has relied on something that expires. It starts a refresh if one is
// due, and tells the caller's TrackExpiry of the deadline.
func (r *Reader) refreshAndNoteExpiry() {
	t := r.table
	if t.Refresher != nil && !r.walk.Traceless && (!r.missed || r.timedOut()) && t.usable() == nil &&
		(t.Source != nil || r.load != nil) && r.options.Due.Passed(t.Timeline.Clock()) {
		limit := r.askedLimit
		if !r.walk.Done { // its caller has stopped it
			limit = max(r.taken, 1)
		}
		batch := expiry.Batch{Load: r.load}
		t.Refresher.Add(cmp.Or(r.refreshes, &batch), r.options.Due, r.partition, r.asked.Rest, r.walk.Reverse, limit)
		t.Refresher.Start(r.ctx, &batch)
	}
	t.noteExpiry(r.mode.NoteExpiry, &r.options)
}

// noteExpiry tells note, unless that is nil, when the answer of a read expires, if it ever does.
func (t *Table) noteExpiry(note func(time.Time), read *mvcc.ReadOptions) {
	expires := read.Expires
	if mvcc.Never(mvcc.Deadline(t.TTL)) { // then only a refresh brings what the source has changed
		expires = expires.OrSooner(read.Due)
	}
	if note != nil && !mvcc.Never(expires) {
		note(t.Timeline.TimeOf(expires))
	}
}

// A Pace spaces out the reads of sources.
type Pace struct {
	Interval time.Duration
	next     time.Time
}

// Reread loads a range of a saved cache, and reports whether there was room for all of it.
func (t *Table) Reread(ctx context.Context, partition []byte, span keyspan.Span, reverse bool, limit int, pace *Pace) (whole bool, err error) {
	const leastRoom = 4 << 10 // for which a source is worth asking
	r := t.newReader(ctx, restoring, nil, partition)
	defer r.Release()
	r.seekRange(span, reverse, limit)
	for !r.walk.Done && err == nil {
		var room bool
		r.shard.Do(shard.Func(func(o *shard.Owner) { room = o.HasRoom(leastRoom) }))
		if !room || t.Link.ReadsThrough() {
			return false, nil
		}
		if err := t.Life.Sleep(ctx, time.Until(pace.next)); err != nil {
			return false, err
		}
		began := time.Now()
		r.missed = false
		_, err = r.Next()
		if r.missed {
			pace.next = began.Add(pace.Interval)
		}
	}
	return err == nil, err
}
