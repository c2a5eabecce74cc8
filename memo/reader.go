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
// function returns. As in a snapshot, a row can expire between two reads. A GetOrLoad that
// loads into a table with no source counts as a change of its row.
type Reader struct{ flight *flight }

// Volatile declares that the computation has read something that is not tracked,
// such as the clock or a file. Its value then stands for one revision (see
// [Memo.Advance]), and is not evicted within it. It counts towards the limits, and the revision
// ends early if volatile values exceed both [Options.Memory] and 64 MiB.
func (r *Reader) Volatile() {
	f := r.flight
	f.memo.mu.Lock()
	defer f.memo.mu.Unlock()
	if f.returned {
		return
	}
	f.record.volatile = true
	if f.leftRevision { // what it has read may be of the earlier one
		f.fail(rowcache.ErrSnapshotTooOld)
	}
}

// Get is [rowcache.Snapshot.Get].
func (r *Reader) Get(ctx context.Context, t *rowcache.Table, partition, key, dst []byte) ([]byte, bool, error) {
	a, err := r.flight.access(ctx, t)
	if err != nil {
		return dst, false, err
	}
	for {
		value, found, err := a.snapshot.Get(a.ctx, t, partition, key, dst)
		if a.finish(err, a.table.rowRead(partition, key, value[min(len(dst), len(value)):], found)) {
			return value, found, err
		}
	}
}

// GetMany is [rowcache.Snapshot.GetMany].
func (r *Reader) GetMany(ctx context.Context, t *rowcache.Table, lookups []rowcache.Lookup) error {
	a, err := r.flight.access(ctx, t)
	if err != nil {
		return err
	}
	if err = a.snapshot.GetMany(a.ctx, t, lookups); !errors.Is(err, rowcache.ErrSnapshotTooOld) {
		reads := make([]*read, len(lookups))
		for i, l := range lookups {
			reads[i] = a.table.rowRead(l.Partition, l.Key, l.Value, l.Found)
		}
		if a.finish(err, reads...) {
			return err
		}
	}
	return each(len(lookups), func(i int) (err error) {
		l := &lookups[i]
		l.Value, l.Found, err = r.Get(ctx, t, l.Partition, l.Key, l.Value[:0])
		return err
	})
}

// each makes the reads of a bulk call one by one, so that the view can move between them. It goes
// on after one that is too old, so that one retry finds all the rows cached.
func each(n int, read func(i int) error) (tooOld error) {
	for i := range n {
		if err := read(i); errors.Is(err, rowcache.ErrSnapshotTooOld) {
			tooOld = err
		} else if err != nil {
			return err
		}
	}
	return tooOld
}

// Scan is [rowcache.Snapshot.Scan]. If a limit or a break cuts it short, the query
// depends only on the range up to the last row that it was given.
//
// A scan of more than 65,536 rows of an access path depends on every row that a feed or a
// backplane names by its primary key.
func (r *Reader) Scan(ctx context.Context, t *rowcache.Table, partition []byte, rows rowcache.Range) iter.Seq2[rowcache.Row, error] {
	partition, rows.Start, rows.End = bytes.Clone(partition), bytes.Clone(rows.Start), bytes.Clone(rows.End)
	return func(yield func(rowcache.Row, error) bool) {
		a, err := r.flight.access(ctx, t)
		if err == nil {
			err = a.scan(partition, rows, func(row rowcache.Row) bool { return yield(row, nil) })
		}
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
	if !errors.Is(err, rowcache.ErrSnapshotTooOld) {
		reads := make([]*read, len(results))
		for i := range results {
			reads[i] = a.table.rangeRead(partitions[i], rows, results[i]...)
		}
		if a.finish(err, reads...) {
			return results, err
		}
	}
	results = make([][]rowcache.Row, len(partitions))
	err = each(len(partitions), func(i int) error {
		return a.scan(partitions[i], rows, func(row rowcache.Row) bool {
			results[i] = append(results[i], rowcache.Row{Key: bytes.Clone(row.Key), Value: bytes.Clone(row.Value)})
			return true
		})
	})
	if err != nil {
		return nil, err
	}
	return results, nil
}
