package memo

import (
	"context"
	"errors"
	"hash/maphash"
	"time"

	"github.com/shoal/shoal/rowcache"
)

// An access is a flight's means to read one table.
type access struct {
	ctx      context.Context // notes expiry
	flight   *flight
	table    *table
	snapshot *rowcache.Snapshot // the view's, unless that has moved since
	moves    int                // that it has asked for since it last got a row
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
	if t == nil || t.stop == nil {
		m.unlocked(func() { t, err = m.observe(ctx, cached) })
	}
	if err == nil && t.stop == nil {
		w.readUnobserved = true
	} else if err == nil {
		err = m.catchUp(ctx, w)
	}
	if err != nil && !f.returned {
		f.fail(err)
	}
	return access{ctx: rowcache.TrackExpiry(ctx, f.noteExpiry), flight: f, table: t, snapshot: w.snapshot}, err
}

func (f *flight) noteExpiry(at time.Time) {
	m, expires := f.memo, f.memo.uptime.At(at)
	m.mu.Lock()
	defer m.mu.Unlock()
	f.view.readUnobserved = f.view.readUnobserved || expires <= m.now()
	if !f.returned {
		f.record.own.expires = min(f.record.own.expires, expires)
	}
}

// finish records some reads, and reports whether their results can be used. They must be made again if the
// view has moved, or can move past a snapshot that was too old.
func (a *access) finish(err error, reads ...*read) (stand bool) {
	// Each move follows a load, which the next snapshot sees unless the rows are evicted or change.
	const maxMoves = 3
	f, m := a.flight, a.flight.memo
	m.mu.Lock()
	defer m.mu.Unlock()
	if errors.Is(err, rowcache.ErrSnapshotTooOld) && a.moves < maxMoves && !f.returned {
		a.moves++
		m.unlocked(func() { _ = m.open(a.ctx, f.view, a.snapshot) }) // if it fails, the read does
	}
	if a.snapshot != f.view.snapshot && !f.returned {
		a.snapshot = f.view.snapshot
		return false
	}
	for _, rd := range reads {
		rd.ended = true
	}
	f.noteReads(err, reads...)
	return true
}

// scan goes on from its last row whenever the view has moved.
func (a *access) scan(partition []byte, rows rowcache.Range, yield func(rowcache.Row) bool) error {
	f, m := a.flight, a.flight.memo
	s := &read{table: a.table, partition: partition, asked: rows}
	m.mu.Lock()
	addNew(&f.openScans, s)
	a.snapshot, a.moves = f.view.snapshot, 0
	first := a.snapshot
	m.mu.Unlock()
	defer func() { // also if the body panics
		m.mu.Lock()
		defer m.mu.Unlock()
		if f.returned {
			return // it stays open, since its rows can no longer be recorded
		}
		delete(f.openScans, s)
		if !s.ended {
			f.noteReads(nil, s)
		}
		// Only now has the scan said whether its rows were observed, which a move must rely on.
		if first != f.view.snapshot && f.view.readUnobserved {
			f.noteReads(rowcache.ErrSnapshotTooOld)
		}
	}()
restart:
	for rest, more := s.rest(); more; rest, more = s.rest() {
		var failure error
		for row, err := range a.snapshot.Scan(a.ctx, a.table.Table, partition, rest) {
			failure = err
			if err != nil {
				break
			}
			if !s.add(row) {
				m.mu.Lock()
				a.snapshot = f.view.snapshot
				m.mu.Unlock()
				continue restart
			}
			a.moves = 0
			if !yield(row) {
				return nil
			}
		}
		if a.finish(failure, s) {
			return failure
		}
	}
	return nil
}

// noteReads makes the flight depend on some reads. It does so at once, so that the history
// need only cover the time up to each read, and not the whole computation.
func (f *flight) noteReads(err error, reads ...*read) {
	if f.returned {
		return
	}
	m, r := f.memo, f.record
	f.fail(err)
	for _, rd := range reads {
		t, span := rd.table, rd.span()
		id := readID(t.hash(0, rd.partition, span.Start, span.End))
		r.digest += maphash.Comparable(m.seed, [...]uint64{uint64(id), rd.digest})
		if errors.Is(err, rowcache.ErrSnapshotTooOld) {
			f.tooOld = tooOldError{err, id + readID(rd.rows)}
		}
		if span.Empty() || !addNew(&f.watched, id) {
			continue
		}
		v := m.history.validityOf(f.view, rd)
		if v != noValidity && err == nil && m.now() < r.own.expires {
			v.from = max(v.from, m.confirmObserved(t, f.view))
		}
		r.own.narrow(v)
		if r.own.until == forever {
			r.watch(rd)
		}
	}
}
