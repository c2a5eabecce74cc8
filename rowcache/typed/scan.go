package typed

import (
	"bytes"
	"cmp"
	"context"
	"iter"
	"math"

	"github.com/shoal/shoal/internal/keyspan"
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
	err := t.core.scan(ctx, plan.VarOf(&partition), r.untyped(), func(rows plan.Vars) bool { return yieldEach(rows, yield) })
	if err != nil {
		yield(Row[K, V]{}, err)
	}
}

func yieldEach[K, V any](rows plan.Vars, yield func(Row[K, V], error) bool) bool {
	for _, row := range plan.Slice[Row[K, V]](rows) {
		if !yield(row, nil) {
			return false
		}
	}
	return true
}

// Scan is [Table.Scan] at the view's time.
func (v View[P, K, V]) Scan(ctx context.Context, partition P, r Range[K]) iter.Seq2[Row[K, V], error] {
	return func(yield func(Row[K, V], error) bool) {
		partition, r := partition, r // or else they would move to the heap
		err := v.table.scanAt(ctx, v.reader, plan.VarOf(&partition), r.untyped(), func(rows plan.Vars) bool { return yieldEach(rows, yield) })
		if err != nil {
			yield(Row[K, V]{}, err)
		}
	}
}

// ScanMany returns the rows of one range in each of several partitions, in the order of those.
// A limit applies to each. A snapshot and a reader of package memo load several at a time. Any
// other view scans them one after another.
func (v View[P, K, V]) ScanMany(ctx context.Context, partitions []P, r Range[K]) (results [][]Row[K, V], err error) {
	results = make([][]Row[K, V], len(partitions))
	if many, ok := v.reader.(manyScanner); ok {
		err = v.table.scanTogether(ctx, many, plan.VarsOf(partitions), r.untyped(), func(i, n int) plan.Vars {
			results[i] = make([]Row[K, V], n)
			return plan.VarsOf(results[i])
		})
	} else {
		for i := 0; err == nil && i < len(partitions); i++ {
			var p page[K, V]
			v.Scan(ctx, partitions[i], r)(p.add)
			results[i], err = p.rows, p.err
		}
	}
	if err != nil {
		return nil, err
	}
	return results, nil
}

// Page returns the rows of a range, and whether r.Limit left any out. To know that,
// it reads one row more. [Range.After] gives the range of the next page.
func (t *Table[P, K, V]) Page(ctx context.Context, partition P, r Range[K]) (rows []Row[K, V], more bool, err error) {
	p := page[K, V]{size: r.Limit}
	r.Limit = oneMore(r.Limit)
	t.scan(ctx, partition, r, p.add)
	return p.rows, p.more, p.err
}

// Page is [Table.Page] at the view's time.
func (v View[P, K, V]) Page(ctx context.Context, partition P, r Range[K]) (rows []Row[K, V], more bool, err error) {
	p := page[K, V]{size: r.Limit}
	r.Limit = oneMore(r.Limit)
	v.Scan(ctx, partition, r)(p.add)
	return p.rows, p.more, p.err
}

func oneMore(limit int) int {
	if 0 < limit && limit < math.MaxInt {
		limit++
	}
	return limit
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
	case p.rows == nil:
		p.rows = append(make([]Row[K, V], 0, min(p.size, 1024)), row) // a limit may be far above what there is
	case len(p.rows) == p.size:
		p.more = true
	default:
		p.rows = append(p.rows, row)
	}
	return err == nil && !p.more
}

// A rowsVisitor is given some of a scan's rows, each a [Row], and reports whether to go on.
type rowsVisitor func(plan.Vars) bool

func (w *scratch) beginScan(partition plan.Var, r untypedRange) (rowcache.Range, error) {
	if w.batch.Len() == 0 {
		w.batch = w.types.row.NewBatch()
	}
	w.decoder.Expect(r.limit)
	return w.encodeRange(partition, r)
}

// endScan clears the rows that the scan may have decoded, and releases the scratch. A limit of zero means all.
func (w *scratch) endScan(limit int) {
	w.types.row.ClearAll(w.batch.First(cmp.Or(max(limit, 0), math.MaxInt)))
	w.release()
}

func (t *core) scan(ctx context.Context, partition plan.Var, r untypedRange, visit rowsVisitor) error {
	w := t.borrow()
	defer w.endScan(r.limit)
	span, err := w.beginScan(partition, r)
	if err = cmp.Or(err, t.reads.CheckScan(w.rawPartition, r.limit)); err != nil {
		return err
	}
	pages := t.reads.Scan(t.withKeys(ctx, partition.Alone()), nil, w.rawPartition, keyspan.Span{Start: span.Start, End: span.End}, r.reverse, r.limit)
	defer pages.Release()
	for !pages.Done() {
		page, err := pages.Next()
		if err != nil {
			return err
		}
		for extents, data := page.All(); len(extents) > 0; {
			key, value := extents[0].In(data)
			if err := w.decodeRow(w.rawPartition, key, value, w.batch.At(0)); err != nil {
				return err
			}
			rows := t.rows.DecodeRest(&w.decoder, extents, data, w.batch)
			if !visit(rows) {
				return nil
			}
			extents = extents[rows.Len():]
		}
	}
	return nil
}

// scanAt is scan through a reader, which may be nil.
func (t *core) scanAt(ctx context.Context, reader Reader, partition plan.Var, r untypedRange, visit rowsVisitor) error {
	if reader == nil {
		return t.scan(ctx, partition, r, visit)
	}
	w := t.borrow()
	defer w.endScan(1)
	span, err := w.beginScan(partition, r)
	if err != nil {
		return err
	}
	var quick *plan.RowPlan // after the first row, which sets the fields that repeat the partition
	row := w.batch.First(1)
	for raw, err := range reader.Scan(t.withKeys(ctx, partition.Alone()), t.untyped, w.rawPartition, span) {
		if err == nil && (quick == nil || !quick.Decode(&w.decoder, raw.Key, raw.Value, row)) {
			err = w.decodeRow(w.rawPartition, raw.Key, raw.Value, row.At(0))
			quick = t.rows
		}
		if err != nil || !visit(row) {
			return err
		}
	}
	return nil
}

// A manyScanner is a [Reader] that overlaps the loads of several partitions.
type manyScanner interface {
	ScanMany(ctx context.Context, t *rowcache.Table, partitions [][]byte, r rowcache.Range) ([][]rowcache.Row, error)
}

// scanTogether scans all the partitions in one call. It decodes the n rows of partition i into room(i, n),
// unless there are none.
func (t *core) scanTogether(ctx context.Context, many manyScanner, partitions plan.Vars, r untypedRange, room func(i, n int) plan.Vars) (err error) {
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
	for i := 0; err == nil && i < len(raw); i++ {
		if len(raw[i]) == 0 {
			continue
		}
		w.decoder.Expect(len(raw[i]))
		rows := room(i, len(raw[i]))
		for j := 0; err == nil && j < len(raw[i]); j++ {
			err = w.decodeRow(encoded[i], raw[i][j].Key, raw[i][j].Value, rows.At(j))
		}
	}
	return err
}
