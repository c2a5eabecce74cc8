package memo

import (
	"bytes"
	"context"
	"errors"
	"iter"

	"github.com/shoal/shoal/rowcache"
)

// A Reader reads rows for one computation, as a [rowcache.Snapshot] does, and makes
// the query depend on them, absent ones included. It is valid until the query's
// function returns.
type Reader struct{ flight *flight }

// Volatile declares that the computation has read something that is not tracked,
// such as the clock or a file. Its value then stands for one revision (see
// [Memo.Advance]), and is not evicted within it.
func (r *Reader) Volatile() {
	f := r.flight
	f.memo.mu.Lock()
	defer f.memo.mu.Unlock()
	if !f.returned {
		f.record.volatile = true
	}
}

// Get is [rowcache.Snapshot.Get].
func (r *Reader) Get(ctx context.Context, t *rowcache.Table, partition, key, dst []byte) ([]byte, bool, error) {
	a, err := r.flight.access(ctx, t)
	if err != nil {
		return dst, false, err
	}
	value, found, err := a.get(partition, key, dst)
	a.record(a.rowRead(partition, key, value[min(len(dst), len(value)):], found), err)
	return value, found, err
}

// GetMany is [rowcache.Snapshot.GetMany].
func (r *Reader) GetMany(ctx context.Context, t *rowcache.Table, lookups []rowcache.Lookup) error {
	a, err := r.flight.access(ctx, t)
	if err != nil {
		return err
	}
	if err = a.snapshot.GetMany(a.ctx, t, lookups); errors.Is(err, rowcache.ErrSnapshotTooOld) {
		err = a.getEach(lookups)
	}
	for _, l := range lookups {
		a.record(a.rowRead(l.Partition, l.Key, l.Value, l.Found), err)
	}
	return err
}

// Scan is [rowcache.Snapshot.Scan]. If a limit or a break cuts it short, the query
// depends only on the range up to the last row that it was given.
func (r *Reader) Scan(ctx context.Context, t *rowcache.Table, partition []byte, rows rowcache.Range) iter.Seq2[rowcache.Row, error] {
	partition, rows.Start, rows.End = bytes.Clone(partition), bytes.Clone(rows.Start), bytes.Clone(rows.End)
	return func(yield func(rowcache.Row, error) bool) {
		a, err := r.flight.access(ctx, t)
		if err != nil {
			yield(rowcache.Row{}, err)
			return
		}
		p, stopped := a.newScanDigest(partition, rows), false
		r.flight.countScan(+1)
		defer func() {
			a.record(p.read(stopped), err)
			r.flight.countScan(-1)
		}()
		err = a.scan(p, func(row rowcache.Row) bool {
			stopped = true // stays set if the body panics
			stopped = !yield(row, nil)
			return !stopped
		})
		if err != nil {
			yield(rowcache.Row{}, err)
		}
	}
}

// ScanMany is [rowcache.Snapshot.ScanMany]. A limit narrows what the query depends
// on as it does for [Reader.Scan].
func (r *Reader) ScanMany(ctx context.Context, t *rowcache.Table, partitions [][]byte, rows rowcache.Range) ([][]rowcache.Row, error) {
	a, err := r.flight.access(ctx, t)
	if err != nil {
		return nil, err
	}
	results, err := a.snapshot.ScanMany(a.ctx, t, partitions, rows)
	if errors.Is(err, rowcache.ErrSnapshotTooOld) {
		results, err = a.scanEach(partitions, rows)
	}
	for i, partition := range partitions {
		p := a.newScanDigest(partition, rows)
		if err == nil {
			for _, row := range results[i] {
				p.add(row)
			}
		}
		a.record(p.read(false), err)
	}
	return results, err
}

func (f *flight) countScan(delta int) {
	f.memo.mu.Lock()
	defer f.memo.mu.Unlock()
	if !f.returned {
		f.openScans += delta
	}
}
