package typed

import (
	"bytes"
	"context"
	"iter"
	"math"
	"slices"

	"github.com/shoal/shoal/rowcache"
)

// Scan yields the rows of a range in order. An error ends the sequence. The
// partition and the bounds are encoded when the loop starts.
func (t *Table[P, K, V]) Scan(ctx context.Context, partition P, r Range[K]) iter.Seq2[Row[K, V], error] {
	return func(yield func(Row[K, V], error) bool) { t.scan(ctx, partition, r, yield) }
}

// scan is apart from a view's, whose call through an interface moves the loop's body to the heap.
func (t *Table[P, K, V]) scan(ctx context.Context, partition P, r Range[K], yield func(Row[K, V], error) bool) {
	w := t.schema.borrow()
	defer w.release()
	raw, err := w.encodeRange(partition, r)
	if err != nil {
		yield(Row[K, V]{}, err)
		return
	}
	w.decoder.Expect(r.Limit)
	for row, err := range t.untyped.Scan(t.schema.withKey(ctx, partition), w.rawPartition, raw) {
		if !w.yieldRow(row, err, yield) {
			return
		}
	}
}

// Scan is [Table.Scan] at the view's time.
func (v View[P, K, V]) Scan(ctx context.Context, partition P, r Range[K]) iter.Seq2[Row[K, V], error] {
	if v.reader == nil {
		return v.table.Scan(ctx, partition, r)
	}
	return func(yield func(Row[K, V], error) bool) {
		w := v.table.schema.borrow()
		defer w.release()
		if raw, err := w.encodeRange(partition, r); err != nil {
			yield(Row[K, V]{}, err)
		} else {
			w.decoder.Expect(r.Limit)
			v.reader.Scan(w.withKey(ctx, partition), v.table.untyped, w.rawPartition, raw)(func(row rowcache.Row, err error) bool { return w.yieldRow(row, err, yield) })
		}
	}
}

// A manyScanner is a [Reader] that overlaps the loads of several partitions.
type manyScanner interface {
	ScanMany(ctx context.Context, t *rowcache.Table, partitions [][]byte, r rowcache.Range) ([][]rowcache.Row, error)
}

// ScanMany returns the rows of one range in each of several partitions, in the order of those.
// A limit applies to each. A snapshot and a reader of package memo load several at a time. Any
// other view scans them one after another.
func (v View[P, K, V]) ScanMany(ctx context.Context, partitions []P, r Range[K]) ([][]Row[K, V], error) {
	results := make([][]Row[K, V], len(partitions))
	if many, ok := v.reader.(manyScanner); ok {
		if err := v.scanTogether(ctx, many, partitions, r, results); err != nil {
			return nil, err
		}
		return results, nil
	}
	for i, partition := range partitions {
		var p page[K, V]
		if v.Scan(ctx, partition, r)(p.add); p.err != nil {
			return nil, p.err
		}
		results[i] = p.rows
	}
	return results, nil
}

func (v View[P, K, V]) scanTogether(ctx context.Context, many manyScanner, partitions []P, r Range[K], results [][]Row[K, V]) (err error) {
	w := v.table.schema.borrow()
	defer w.release()
	var span rowcache.Range
	encoded := make([][]byte, len(partitions))
	for i, partition := range partitions {
		if span, err = w.encodeRange(partition, r); err != nil {
			return err
		}
		encoded[i] = bytes.Clone(w.rawPartition)
	}
	raw, err := many.ScanMany(w.withPartitions(ctx, partitions), v.table.untyped, encoded, span)
	for i := 0; err == nil && i < len(raw); i++ {
		w.decoder.Expect(len(raw[i]))
		results[i] = slices.Grow(results[i], len(raw[i]))[:len(raw[i])]
		for j := 0; err == nil && j < len(raw[i]); j++ {
			err = w.decodeRow(encoded[i], raw[i][j].Key, raw[i][j].Value, &results[i][j])
		}
	}
	return err
}

// yieldRow yields one step of an untyped scan, and reports whether to go on.
func (w *scratch[P, K, V]) yieldRow(raw rowcache.Row, err error, yield func(Row[K, V], error) bool) bool {
	if err == nil {
		var row Row[K, V]
		if err = w.decodeRow(w.rawPartition, raw.Key, raw.Value, &row); err == nil {
			return yield(row, nil)
		}
	}
	yield(Row[K, V]{}, err)
	return false
}

// Page returns the rows of a range, and whether r.Limit left any out. To know that,
// it reads one row more. [Range.After] gives the range of the next page.
func (t *Table[P, K, V]) Page(ctx context.Context, partition P, r Range[K]) (rows []Row[K, V], more bool, err error) {
	return t.At(nil).Page(ctx, partition, r)
}

// Page is [Table.Page] at the view's time.
func (v View[P, K, V]) Page(ctx context.Context, partition P, r Range[K]) (rows []Row[K, V], more bool, err error) {
	size := r.Limit
	if 0 < size && size < math.MaxInt {
		r.Limit++
	}
	if v.reader == nil { // with a page of its own, which stays on the stack
		p := page[K, V]{size: size}
		v.table.scan(ctx, partition, r, p.add)
		return p.rows, p.more, p.err
	}
	p := page[K, V]{size: size}
	v.Scan(ctx, partition, r)(p.add)
	return p.rows, p.more, p.err
}

// A page collects the rows of a scan.
type page[K, V any] struct {
	size int // 0 for no limit
	rows []Row[K, V]
	more bool
	err  error
}

func (p *page[K, V]) add(row Row[K, V], err error) (goOn bool) {
	switch {
	case err != nil:
		p.rows, p.err = nil, err
		return false
	case p.size > 0 && len(p.rows) == p.size:
		p.more = true
		return false
	case p.rows == nil:
		p.rows = make([]Row[K, V], 0, min(p.size, pooledLookups))
	}
	p.rows = append(p.rows, row)
	return true
}
