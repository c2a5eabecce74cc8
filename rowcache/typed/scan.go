package typed

import (
	"bytes"
	"context"
	"iter"
	"math"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed/internal/plan"
)

// Scan yields the rows of a range in order. An error ends the sequence. The
// partition and the bounds are encoded when the loop starts.
func (t *Table[P, K, V]) Scan(ctx context.Context, partition P, r Range[K]) iter.Seq2[Row[K, V], error] {
	return func(yield func(Row[K, V], error) bool) { t.scan(ctx, partition, r, yield) }
}

// scan is separate from a view's, whose call through an interface moves the loop's body to the heap.
func (t *Table[P, K, V]) scan(ctx context.Context, partition P, r Range[K], yield func(Row[K, V], error) bool) {
	var row Row[K, V]
	err := t.core.scan(ctx, plan.VarOf(&partition), r.untyped(), plan.VarOf(&row), func() bool { return yield(row, nil) })
	if err != nil {
		yield(Row[K, V]{}, err)
	}
}

// Scan is [Table.Scan] at the view's time.
func (v View[P, K, V]) Scan(ctx context.Context, partition P, r Range[K]) iter.Seq2[Row[K, V], error] {
	return func(yield func(Row[K, V], error) bool) {
		var row Row[K, V]
		partition, r := partition, r // or else they would move to the heap
		err := v.table.scanAt(ctx, v.reader, plan.VarOf(&partition), r.untyped(), plan.VarOf(&row), func() bool { return yield(row, nil) })
		if err != nil {
			yield(Row[K, V]{}, err)
		}
	}
}

// ScanMany returns the rows of one range in each of several partitions, in the order of those.
// A limit applies to each. A snapshot and a reader of package memo load several at a time. Any
// other view scans them one after another.
func (v View[P, K, V]) ScanMany(ctx context.Context, partitions []P, r Range[K]) ([][]Row[K, V], error) {
	results := make([][]Row[K, V], len(partitions))
	if err := v.table.scanMany(ctx, v.reader, plan.VarsOf(partitions), r.untyped(), plan.VarsOf(results)); err != nil {
		return nil, err
	}
	return results, nil
}

// Page returns the rows of a range, and whether r.Limit left any out. To know that,
// it reads one row more. [Range.After] gives the range of the next page.
func (t *Table[P, K, V]) Page(ctx context.Context, partition P, r Range[K]) (rows []Row[K, V], more bool, err error) {
	more, err = t.core.page(ctx, nil, plan.VarOf(&partition), r.untyped(), plan.VarOf(&rows))
	return rows, more, err
}

// Page is [Table.Page] at the view's time.
func (v View[P, K, V]) Page(ctx context.Context, partition P, r Range[K]) (rows []Row[K, V], more bool, err error) {
	more, err = v.table.page(ctx, v.reader, plan.VarOf(&partition), r.untyped(), plan.VarOf(&rows))
	return rows, more, err
}

// scan sets row before each call of next, which reports whether to go on.
func (t *core) scan(ctx context.Context, partition plan.Var, r untypedRange, row plan.Var, next func() bool) error {
	w := t.borrow()
	defer w.release()
	return w.scan(ctx, partition, r, func(raw rowcache.Row) (bool, error) {
		if w.quick && t.rows.Decode(&w.decoder, raw.Key, raw.Value, row) {
			return next(), nil
		}
		err := w.replaceRow(raw, row)
		return err == nil && next(), err
	})
}

// scanAt is scan through a reader, which may be nil.
func (t *core) scanAt(ctx context.Context, reader Reader, partition plan.Var, r untypedRange, row plan.Var, next func() bool) error {
	w := t.borrow()
	defer w.release()
	return w.scanAt(ctx, reader, partition, r, func(raw rowcache.Row) (bool, error) {
		if w.quick && t.rows.Decode(&w.decoder, raw.Key, raw.Value, row) {
			return next(), nil
		}
		err := w.replaceRow(raw, row)
		return err == nil && next(), err
	})
}

func (w *scratch) beginScan(limit int) {
	w.decoder.Expect(limit)
	w.begun, w.quick = false, false
}

// replaceRow decodes a row in full. After a scan's first, which sets the fields that repeat the
// partition, the others take the short cut for as long as it works.
func (w *scratch) replaceRow(raw rowcache.Row, row plan.Var) error {
	w.begun, w.quick = true, !w.begun && w.rows != nil
	w.types.row.Clear(row)
	return w.decodeRow(w.rawPartition, raw, row)
}

// A rowVisitor reports whether to go on.
type rowVisitor func(rowcache.Row) (bool, error)

func (w *scratch) scan(ctx context.Context, partition plan.Var, r untypedRange, visit rowVisitor) error {
	span, err := w.encodeRange(partition, r)
	if err != nil {
		return err
	}
	w.beginScan(r.limit)
	for raw, err := range w.untyped.Scan(w.withKeys(ctx, partition.Alone()), w.rawPartition, span) {
		if err != nil {
			return err
		}
		if goOn, err := visit(raw); !goOn {
			return err
		}
	}
	return nil
}

func (w *scratch) scanAt(ctx context.Context, reader Reader, partition plan.Var, r untypedRange, visit rowVisitor) error {
	if reader == nil {
		return w.scan(ctx, partition, r, visit)
	}
	span, err := w.encodeRange(partition, r)
	if err != nil {
		return err
	}
	w.beginScan(r.limit)
	reader.Scan(w.withKeys(ctx, partition.Alone()), w.untyped, w.rawPartition, span)(func(raw rowcache.Row, failed error) (goOn bool) {
		if err = failed; err == nil {
			goOn, err = visit(raw)
		}
		return goOn
	})
	return err
}

func (t *core) page(ctx context.Context, reader Reader, partition plan.Var, r untypedRange, rows plan.Var) (more bool, err error) {
	size := r.limit
	if 0 < size && size < math.MaxInt {
		r.limit++
	}
	return t.collect(ctx, reader, partition, r, size, rows)
}

// collect sets a slice to the rows of a range, or to the first size of them, unless that is 0.
func (t *core) collect(ctx context.Context, reader Reader, partition plan.Var, r untypedRange, size int, rows plan.Var) (more bool, err error) {
	w := t.borrow()
	defer w.release()
	p := w.startPage(size)
	defer p.rows.Reset()
	if reader == nil { // which allocates no closure
		err = w.scan(ctx, partition, r, p.add)
	} else {
		err = w.scanAt(ctx, reader, partition, r, p.add)
	}
	if err != nil {
		return false, err
	}
	p.rows.MoveTo(rows)
	return p.more, nil
}

// A page collects the rows of a scan.
type page struct {
	*scratch
	rows *plan.List
	size int // 0 for no limit
	more bool
}

func (w *scratch) startPage(size int) *page {
	if w.page == nil {
		w.page = &page{scratch: w, rows: plan.NewList(w.types.row.Type)}
	}
	w.page.size, w.page.more = size, false
	return w.page
}

func (p *page) add(raw rowcache.Row) (goOn bool, err error) {
	if p.size > 0 && p.rows.Len() == p.size {
		p.more = true
		return false, nil
	}
	err = p.decodeRow(p.rawPartition, raw, p.rows.Add(min(p.size, pooledLookups)))
	return err == nil, err
}

// A manyScanner is a [Reader] that overlaps the loads of several partitions.
type manyScanner interface {
	ScanMany(ctx context.Context, t *rowcache.Table, partitions [][]byte, r rowcache.Range) ([][]rowcache.Row, error)
}

func (t *core) scanMany(ctx context.Context, reader Reader, partitions plan.Vars, r untypedRange, results plan.Vars) (err error) {
	if many, ok := reader.(manyScanner); ok {
		return t.scanTogether(ctx, many, partitions, r, results)
	}
	for i := 0; err == nil && i < partitions.Len(); i++ {
		_, err = t.collect(ctx, reader, partitions.At(i), r, 0, results.At(i))
	}
	return err
}

func (t *core) scanTogether(ctx context.Context, many manyScanner, partitions plan.Vars, r untypedRange, results plan.Vars) (err error) {
	w := t.borrow()
	defer w.release()
	var span rowcache.Range
	encoded := make([][]byte, partitions.Len())
	for i := range encoded {
		if span, err = w.encodeRange(partitions.At(i), r); err != nil {
			return err
		}
		encoded[i] = bytes.Clone(w.rawPartition)
	}
	raw, err := many.ScanMany(t.withKeys(ctx, partitions), t.untyped, encoded, span)
	rows := w.startPage(0).rows
	defer rows.Reset()
	for i := 0; err == nil && i < len(raw); i++ {
		w.decoder.Expect(len(raw[i]))
		for j := 0; err == nil && j < len(raw[i]); j++ {
			err = w.decodeRow(encoded[i], raw[i][j], rows.Add(len(raw[i])))
		}
		rows.MoveTo(results.At(i))
	}
	return err
}
