package rowcache

import (
	"cmp"
	"context"
	"fmt"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/expiry"
	"github.com/shoal/shoal/rowcache/internal/table"
)

// Refresh is [Table.GetMany] that asks the source for every row, even one that is cached or
// already being loaded. It returns once the answers are stored. Until then, and after an error,
// other reads get the old rows. A write that overtakes it stays. Snapshots that were already open
// keep the old rows, or return [ErrSnapshotTooOld].
func (t *Table) Refresh(ctx context.Context, lookups []Lookup) error {
	err := cmp.Or(t.usable(), ctx.Err())
	if err == nil && t.backend == nil {
		err = fmt.Errorf("rowcache: table %q has no source or loader to refresh it from", t.info.Name)
	}
	return t.readEach(ctx, reloading, nil, lookups, err)
}

func (t *Table) refreshRow(ctx context.Context, batch *expiry.Batch, partition, key []byte, due mvcc.Deadline) {
	if !modeOf(ctx).bypass {
		var room [64]byte
		t.refresher.Add(batch, due, partition, keyspan.Span{Start: key, End: keyspan.After(key).Append(room[:0])}, false, 1)
	}
}

// reload makes a batch of refreshes: reads that treat the rows that are due as misses.
func (t *Table) reload(ctx context.Context, requests []expiry.Request, load rowLoader) (fresh []bool) {
	began := t.cache.snapshots.Clock() // since the rows of a slow source are due again when they come
	open := func(i int) *reader {
		q := requests[i]
		r := t.newReader(ctx, refreshing, nil, q.Partition)
		r.options.DueBy = began
		r.load = load
		r.seekRange(q.Span, q.Reverse, q.Limit)
		return r
	}
	if len(requests) == 1 { // which is loaded as a single miss would be
		r := open(0)
		_ = t.finishAll([]*reader{r}, func(int, rowbuf.Rows) {})
		r.release()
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
				_, _ = r.next()
			} else {
				fresh[i] = false
			}
		}
		if fresh[i] {
			t.info.Count(r.shard.Number, table.Refresh)
		}
		r.release()
	}
	return fresh
}

// heedDeadline ends a read that has relied on something that expires.
func (r *reader) heedDeadline() {
	t, timeline := r.table, r.table.cache.snapshots.Timeline
	if t.refresher != nil && !r.walk.Traceless && (!r.missed || r.timedOut()) && t.usable() == nil &&
		(t.backend != nil || r.fallback.load != nil) && r.options.Due.Passed(timeline.Clock()) {
		limit := r.askedLimit
		if !r.walk.Done { // its caller has stopped it
			limit = max(r.taken, 1)
		}
		batch := expiry.Batch{Load: r.fallback.load}
		t.refresher.Add(cmp.Or(r.refreshes, &batch), r.options.Due, r.partition, r.asked.Rest, r.walk.Reverse, limit)
		t.refresher.Start(r.ctx, &batch)
	}
	expires := r.options.Expires
	if mvcc.Never(mvcc.Deadline(t.info.TTL)) { // then only a refresh brings what the source has changed
		expires = expires.OrSooner(r.options.Due)
	}
	if r.mode.noteExpiry != nil && !mvcc.Never(expires) {
		r.mode.noteExpiry(timeline.TimeOf(expires))
	}
}
