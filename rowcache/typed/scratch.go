package typed

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/internal/table"
	"github.com/shoal/shoal/rowcache/typed/internal/plan"
)

// A scratch is the buffers of one call.
type scratch struct {
	*core
	rawPartition, rawKey, raw []byte
	decoder                   plan.Decoder
	lookups                   []rowcache.Lookup
	lookupBytes, bytes        int       // of the lookups; of all its buffers, at its last release
	batch                     plan.Vars // of a scan
	loadCall                  *loadCall

	// What a codec or package reflect is shown must be on the heap, so it is copied here
	// for the time of that call. That keeps the caller's variables on its stack.
	spare entryVars
}

// entryVars are the variables of one row.
type entryVars struct{ partition, key, value plan.Var }

func (e *Entry[P, K, V]) vars() entryVars {
	return entryVars{plan.VarOf(&e.Partition), plan.VarOf(&e.Key), plan.VarOf(&e.Value)}
}

func (t *core) borrow() *scratch {
	if w := t.pool.Get(); w != nil {
		return w
	}
	return t.newScratch()
}

// newScratch leaves room beyond a usual row, which makes its decoding quicker.
func (t *core) newScratch() *scratch {
	return &scratch{core: t, raw: make([]byte, 0, 256), spare: t.types.newEntry()}
}

func (w *scratch) release() {
	w.decoder.Reset()
	w.bytes = cap(w.rawPartition) + cap(w.rawKey) + cap(w.raw) + w.lookupBytes
	w.pool.Put(w, w.bytes)
}

// A partition key of up to surelyShort bytes is within the limit as a tuple too. Saved files and backplanes
// need that tuple.
const surelyShort = keyspan.MaxKey / 4

func (w *scratch) encodePartition(partition plan.Var) (err error) {
	if w.rawPartition, err = w.stored.Append(w.rawPartition[:0], partition, w.spare.partition, w.stored.Fields()); err != nil {
		return w.explain("encode the partition", err)
	}
	if len(w.rawPartition) > surelyShort && w.stored != w.partition {
		tuple, _ := w.partition.Append(nil, partition, w.spare.partition, w.partition.Fields()) // it is flat, and cannot fail
		if len(tuple) > keyspan.MaxKey {
			w.rawPartition = tuple // which the table refuses
		}
	}
	return nil
}

// appendKey encodes the first fields of k.
func (w *scratch) appendKey(dst []byte, k plan.Var, fields int) (_ []byte, err error) {
	if dst, err = w.key.Append(dst, k, w.spare.key, fields); err != nil {
		return nil, w.explain("encode the key", err)
	}
	return dst, nil
}

func (w *scratch) encodeKeys(partition, k plan.Var) (err error) {
	if err = w.encodePartition(partition); err == nil && w.key.Fields() > 0 {
		w.rawKey, err = w.appendKey(w.rawKey[:0], k, w.key.Fields())
	}
	return err
}

// largestValue bounds a value that goes to a source or to a loader's callers, cached or not.
const largestValue = 1 << 30

var errOversize = fmt.Errorf("%w: a row is above the limit", rowcache.ErrTooLarge)

// encodeValue encodes the value of a write, after encodeKeys. If the value is too large for a table that
// only caches, it removes the key's old value.
func (w *scratch) encodeValue(value plan.Var) error {
	if err := w.checkWritable(); err != nil {
		return err
	}
	if !w.local {
		return w.encodeWithin(value, largestValue)
	}
	err := w.encodeWithin(value, w.untyped.MaxRow())
	if err != nil && errors.Is(err, errOversize) {
		w.reads.Count(w.reads.Ops.For(w.rawPartition).Number, table.RowTooLarge)
		key := keyspan.Point(w.rawKey)
		return cmp.Or(w.untyped.Invalidate(context.Background(), w.rawPartition, rowcache.Range{Start: key.Start, End: key.End}), err)
	}
	return err
}

func (w *scratch) encodeWithin(value plan.Var, limit int) (err error) {
	if w.keyFields != nil {
		w.types.value.Copy(w.spare.value, value)
		err = w.keyFields.check(w.rawPartition, w.rawKey, w.types.value.Value(w.spare.value))
		w.types.value.Clear(w.spare.value)
	}
	if err == nil {
		w.raw, err = w.value.AppendWithin(w.raw[:0], value, w.spare.value, w.value.Fields(), limit)
	}
	if err == nil {
		return nil
	}
	if errors.Is(err, plan.ErrTooLong) {
		err = fmt.Errorf("%w of %d bytes", errOversize, limit)
	}
	w.raw = nil
	return w.explain("encode the value", err)
}

func (w *scratch) encode(partition, k, value plan.Var) error {
	if err := w.encodeKeys(partition, k); err != nil {
		return err
	}
	return w.encodeValue(value)
}

// decodeValue sets value, and may reuse its memory. After an error, it is zero.
func (w *scratch) decodeValue(partition, k, raw []byte, value plan.Var) error {
	w.decoder.NextRow(w.textIn(partition, k, raw))
	return w.fillValue(partition, k, raw, value)
}

// textIn estimates the bytes of the strings in a value.
func (w *scratch) textIn(partition, k, raw []byte) int {
	if w.keyFields == nil {
		return w.value.TextIn(raw)
	}
	return w.value.TextIn(raw) + w.keyFields.partition.textIn(partition) + w.keyFields.key.textIn(k)
}

func (w *scratch) fillValue(partition, k, raw []byte, value plan.Var) error {
	err := w.value.Decode(&w.decoder, raw, value, w.spare.value)
	if f := w.keyFields; f != nil {
		if err == nil && f.partition.plan != nil {
			err = f.partition.plan.Decode(&w.decoder, partition, value, w.spare.value)
		}
		if err == nil && f.key.plan != nil {
			err = f.key.plan.Decode(&w.decoder, k, value, w.spare.value)
		}
	}
	if err != nil {
		w.types.value.Clear(value)
		return w.explain("decode the value", err)
	}
	return nil
}

func (w *scratch) decodePartition(raw []byte, partition plan.Var) error {
	w.decoder.NextRow(w.stored.TextIn(raw))
	if err := w.stored.Decode(&w.decoder, raw, partition, w.spare.partition); err != nil {
		w.types.partition.Clear(partition)
		return w.explain("decode the partition", err)
	}
	return nil
}

func (w *scratch) decodeKey(raw []byte, key plan.Var) error {
	if err := w.key.Decode(&w.decoder, raw, key, w.spare.key); err != nil {
		return w.explain("decode the key", err)
	}
	return nil
}

// decodeRow sets a [Row].
func (w *scratch) decodeRow(partition, key, value []byte, row plan.Var) error {
	w.types.row.Clear(row)
	w.decoder.NextRow(w.key.TextIn(key) + w.textIn(partition, key, value))
	if err := w.decodeKey(key, row); err != nil {
		return err
	}
	return w.fillValue(partition, key, value, row.Field(w.types.rowValue))
}

// decodeEntry sets e, which is zero.
func (t *core) decodeEntry(raw rowcache.Entry, e entryVars) error {
	w := t.borrow()
	defer w.release()
	if err := w.decodePartition(raw.Partition, e.partition); err != nil {
		return err
	}
	if err := w.decodeKey(raw.Key, e.key); err != nil {
		return err
	}
	return w.decodeValue(raw.Partition, raw.Key, raw.Value, e.value)
}
