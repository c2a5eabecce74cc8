package typed

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/shoal/shoal/internal/sealed"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed/internal/plan"
)

// A scratch is the buffers of one call.
type scratch[P, K, V any] struct {
	*schema[P, K, V]
	rawPartition, rawKey, raw []byte
	decoder                   plan.Decoder
	lookups                   []rowcache.Lookup
	loadCall                  *loadCall[P, K, V]
	lent                      *callersKeys[P, K, V]

	// What a codec or package reflect is shown must be on the heap, so it is copied here
	// for the time of that call. That keeps the caller's variables on its stack.
	spare Entry[P, K, V]
}

// Larger buffers than these are not kept for another call.
const (
	pooledBytes   = 256 << 10
	pooledLookups = 1024
)

func (s *schema[P, K, V]) borrow() *scratch[P, K, V] {
	if w, ok := s.pool.Get().(*scratch[P, K, V]); ok {
		return w
	}
	return &scratch[P, K, V]{schema: s}
}

func (w *scratch[P, K, V]) release() {
	w.decoder.Reset()
	if cap(w.rawPartition)+cap(w.rawKey)+cap(w.raw) <= pooledBytes {
		w.pool.Put(w)
	}
}

func (w *scratch[P, K, V]) encodePartition(partition P) (err error) {
	if w.rawPartition, err = w.partition.Append(w.rawPartition[:0], &partition, &w.spare.Partition, w.partition.Fields()); err != nil {
		return w.explain("encode the partition", err)
	}
	return nil
}

// appendKey encodes the first fields of k.
func (w *scratch[P, K, V]) appendKey(dst []byte, k K, fields int) (_ []byte, err error) {
	if dst, err = w.key.Append(dst, &k, &w.spare.Key, fields); err != nil {
		return nil, w.explain("encode the key", err)
	}
	return dst, nil
}

func (w *scratch[P, K, V]) encodeKeys(partition P, k K) (err error) {
	if err = w.encodePartition(partition); err == nil && w.key.Fields() > 0 {
		w.rawKey, err = w.appendKey(w.rawKey[:0], k, w.key.Fields())
	}
	return err
}

// largestValue bounds a value that goes to a source or to a loader's callers, cached or not.
const largestValue = 1 << 30

var errOversize = fmt.Errorf("%w: a row is above the limit", rowcache.ErrTooLarge)

// encodeValue follows encodeKeys, for a write. If the value is too large for a table that only
// caches, the key's old value goes.
func (w *scratch[P, K, V]) encodeValue(value V) error {
	if err := w.checkWritable(); err != nil {
		return err
	}
	if w.local == nil {
		return w.encodeWithin(value, largestValue)
	}
	err := w.encodeWithin(value, w.local.MaxRow())
	if err != nil && errors.Is(err, errOversize) {
		return cmp.Or(w.local.ForgetOversize(sealed.Token{}, w.rawPartition, w.rawKey), err)
	}
	return err
}

func (w *scratch[P, K, V]) encodeWithin(value V, limit int) (err error) {
	if w.keyFields != nil {
		w.spare.Value = value
		err = w.keyFields.check(w.rawPartition, w.rawKey, &w.spare.Value)
		w.spare.Value = *new(V)
	}
	switch {
	case err != nil:
	case w.value != nil:
		w.raw, err = w.value.AppendWithin(w.raw[:0], &value, &w.spare.Value, w.value.Fields(), limit)
	default:
		w.spare.Value = value
		w.raw, err = w.codec.Append(w.raw[:0], &w.spare.Value)
		w.spare.Value = *new(V)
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

func (w *scratch[P, K, V]) encode(partition P, k K, value V) error {
	if err := w.encodeKeys(partition, k); err != nil {
		return err
	}
	return w.encodeValue(value)
}

// decodeValue sets *value, and may reuse its memory. After an error, *value is as it was.
func (w *scratch[P, K, V]) decodeValue(partition, k, raw []byte, value *V) error {
	decoded := *value
	err := w.overwriteValue(partition, k, raw, &decoded)
	if err == nil {
		*value = decoded
	}
	return err
}

// overwriteValue is decodeValue without the copy, so an error may leave part of a value.
func (w *scratch[P, K, V]) overwriteValue(partition, k, raw []byte, value *V) error {
	w.decoder.NextRow(w.textIn(partition, k, raw))
	return w.fillValue(partition, k, raw, value)
}

// textIn estimates the bytes of the strings in a value.
func (w *scratch[P, K, V]) textIn(partition, k, raw []byte) int {
	switch {
	case w.value == nil:
		return 0
	case w.keyFields == nil:
		return w.value.TextIn(raw)
	}
	return w.value.TextIn(raw) + w.keyFields.partition.textIn(partition) + w.keyFields.key.textIn(k)
}

func (w *scratch[P, K, V]) fillValue(partition, k, raw []byte, value *V) (err error) {
	if w.value != nil {
		err = w.value.Decode(&w.decoder, raw, value, &w.spare.Value)
	} else {
		w.spare.Value = *value
		err = w.codec.Decode(raw, &w.spare.Value)
		*value, w.spare.Value = w.spare.Value, *new(V)
	}
	if f := w.keyFields; f != nil {
		if err == nil && f.partition.plan != nil {
			err = f.partition.plan.Decode(&w.decoder, partition, value, &w.spare.Value)
		}
		if err == nil && f.key.plan != nil {
			err = f.key.plan.Decode(&w.decoder, k, value, &w.spare.Value)
		}
	}
	if err != nil {
		return w.explain("decode the value", err)
	}
	return nil
}

func (w *scratch[P, K, V]) decodePartition(raw []byte) (partition P, err error) {
	w.decoder.NextRow(w.partition.TextIn(raw))
	if err := w.partition.Decode(&w.decoder, raw, &partition, &w.spare.Partition); err != nil {
		return *new(P), w.explain("decode the partition", err)
	}
	return partition, nil
}

// decodeRow sets *row, which is zero.
func (w *scratch[P, K, V]) decodeRow(partition, k, raw []byte, row *Row[K, V]) error {
	w.decoder.NextRow(w.key.TextIn(k) + w.textIn(partition, k, raw))
	if err := w.key.Decode(&w.decoder, k, &row.Key, &w.spare.Key); err != nil {
		return w.explain("decode the key", err)
	}
	return w.fillValue(partition, k, raw, &row.Value)
}

func (s *schema[P, K, V]) decodeEntry(partition []byte, raw rowcache.Row) (e Entry[P, K, V], err error) {
	w := s.borrow()
	defer w.release()
	if e.Partition, err = w.decodePartition(partition); err != nil {
		return e, err
	}
	var row Row[K, V]
	if err = w.decodeRow(partition, raw.Key, raw.Value, &row); err == nil {
		e.Value = row.Value
	}
	e.Key = row.Key
	return e, err
}
