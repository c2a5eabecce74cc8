package memo

import (
	"context"
	"time"

	"github.com/shoal/shoal/rowcache"
)

// An access is a flight's means to read one table.
type access struct {
	ctx      context.Context // notes expiry
	flight   *flight
	table    *table
	snapshot *rowcache.Snapshot
}

func (f *flight) access(ctx context.Context, cached *rowcache.Table) (a access, err error) {
	m, w := f.memo, f.view
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case f.abandoned:
		return a, context.Canceled
	case f.returned:
		return a, errReturned
	}
	t := m.tables[cached]
	if snapshot := w.snapshot(); t == nil || t.stop == nil {
		m.unlocked(func() { t, err = m.observe(ctx, snapshot, cached) })
	}
	if err == nil && t.stop == nil {
		w.readUnobserved.Store(true)
	} else if err == nil {
		err = m.catchUp(ctx, w)
	}
	if err != nil && !f.returned {
		f.fail(err)
	}
	return access{rowcache.TrackExpiry(ctx, f.noteExpiry), f, t, w.snapshot()}, err
}

func (f *flight) noteExpiry(at time.Time) {
	expires := int64(f.memo.uptime.At(at))
	if moment(expires) <= f.memo.now() {
		f.view.readUnobserved.Store(true)
	}
	for old := f.expires.Load(); expires < old && !f.expires.CompareAndSwap(old, expires); {
		old = f.expires.Load()
	}
}

// A spanKey identifies a span of a partition, as the key of a map.
type spanKey struct {
	table                 *table
	partition, start, end string
}

// record makes the flight depend on a read. It does so at once, so that the journal
// need only cover the time up to each read, and not the whole computation.
func (a access) record(rd read, err error) {
	f, m := a.flight, a.flight.memo
	name := spanKey{a.table, string(rd.partition), string(rd.span.Start), string(rd.span.End)}
	m.mu.Lock()
	defer m.mu.Unlock()
	if f.returned {
		return
	}
	r := f.record
	f.fail(err)
	if f.view.readUnobserved.Load() && a.snapshot != f.view.snapshot() { // another goroutine has moved the view
		f.fail(rowcache.ErrSnapshotTooOld)
	}
	r.digest += rd.digest
	if rd.span.Empty() || !addNew(&f.watched, name) {
		return
	}
	v := m.validityOf(f.view, a.table, rd.partition, rd.span)
	if v != noValidity && err == nil && m.now() < moment(f.expires.Load()) {
		v.from = max(v.from, m.confirmObserved(a.table, f.view))
	}
	if r.own.narrow(v); r.own.until == forever {
		r.watches = append(r.watches, watch{a.table, a.table.watches.Insert(rd.partition, rd.span, r)})
		r.bytes += int64(watchBytes + len(name.partition) + len(name.start) + len(name.end))
	}
}
