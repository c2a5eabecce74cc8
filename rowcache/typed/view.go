package typed

import (
	"cmp"
	"context"
	"iter"
	"slices"

	"github.com/shoal/shoal/rowcache"
)

// A Reader reads untyped tables at one point in time. [*rowcache.Snapshot] is one, as
// is the Reader of package memo.
type Reader interface {
	Get(ctx context.Context, t *rowcache.Table, partition, key, dst []byte) (value []byte, found bool, err error)
	GetMany(ctx context.Context, t *rowcache.Table, lookups []rowcache.Lookup) error
	Scan(ctx context.Context, t *rowcache.Table, partition []byte, r rowcache.Range) iter.Seq2[rowcache.Row, error]
}

var _ Reader = (*rowcache.Snapshot)(nil)

// A View is a table as a [Reader] sees it. [Table.At] makes one, at no cost.
type View[P, K, V any] struct {
	table  *Table[P, K, V]
	reader Reader // nil reads the newest
}

// At returns the table as r sees it. Give one snapshot to several tables to read
// them all at one point in time. With a nil r, the view reads the newest rows.
func (t *Table[P, K, V]) At(r Reader) View[P, K, V] { return View[P, K, V]{t, r} }

// A Row is a key and its value. The caller owns both.
type Row[K, V any] struct {
	Key   K
	Value V
}

// A Lookup is one question and answer of a GetMany.
type Lookup[P, K, V any] struct {
	Partition P
	Key       K
	Value     V // the result, which may reuse the memory of what was here; zero if not Found
	Found     bool
}

// Get is [Table.Get] at the view's time.
func (v View[P, K, V]) Get(ctx context.Context, partition P, key K) (value V, found bool, err error) {
	if found, err = v.get(ctx, &partition, &key, &value); err != nil {
		return *new(V), false, err
	}
	return value, found, nil
}

// GetInto is [Table.GetInto] at the view's time.
func (v View[P, K, V]) GetInto(ctx context.Context, partition P, key K, value *V) (found bool, err error) {
	decoded := *value
	if found, err = v.get(ctx, &partition, &key, &decoded); found {
		*value = decoded
	}
	return found, err
}

// get may leave part of a value after an error. It defers nothing: a panic only loses the scratch.
// Its first and last steps spare a hit the calls of encodeKeys and overwriteValue.
func (v View[P, K, V]) get(ctx context.Context, partition *P, key *K, value *V) (found bool, err error) {
	s := v.table.schema
	w := s.borrow()
	if s.partition.Flat() && s.key.Flat() {
		w.rawPartition = s.partition.AppendFlat(w.rawPartition[:0], partition)
		if s.key.Fields() > 0 {
			w.rawKey = s.key.AppendFlat(w.rawKey[:0], key)
		}
	} else {
		err = w.encodeKeys(*partition, *key)
	}
	switch {
	case err != nil:
	case v.reader == nil && s.loaderNeedsKey:
		w.raw, found, err = v.table.untyped.Get(w.lendKey(ctx, partition), w.rawPartition, w.rawKey, w.raw[:0])
		w.reclaimKey()
	case v.reader == nil:
		w.raw, found, err = v.table.untyped.Get(ctx, w.rawPartition, w.rawKey, w.raw[:0])
	default:
		w.raw, found, err = v.reader.Get(s.withKey(ctx, *partition), v.table.untyped, w.rawPartition, w.rawKey, w.raw[:0])
	}
	switch {
	case !found || err != nil:
	case s.value == nil || s.keyFields != nil:
		err = w.overwriteValue(w.rawPartition, w.rawKey, w.raw, value)
	default:
		w.decoder.NextRow(s.value.TextIn(w.raw))
		if err = s.value.Decode(&w.decoder, w.raw, value, &w.spare.Value); err != nil {
			err = s.explain("decode the value", err)
		}
	}
	w.release()
	return found && err == nil, err
}

// GetMany is [Table.GetMany] at the view's time.
func (v View[P, K, V]) GetMany(ctx context.Context, lookups []Lookup[P, K, V]) error {
	ctx = v.table.schema.withKeys(ctx, lookups)
	return v.table.schema.lookUp(lookups, func(raw []rowcache.Lookup) error {
		if v.reader == nil {
			return v.table.untyped.GetMany(ctx, raw)
		}
		return v.reader.GetMany(ctx, v.table.untyped, raw)
	})
}

// lookUp encodes the lookups, has them answered, and decodes the answers.
func (s *schema[P, K, V]) lookUp(lookups []Lookup[P, K, V], answer func([]rowcache.Lookup) error) error {
	w := s.borrow()
	defer w.release()
	defer w.trimLookups()
	w.lookups = slices.Grow(w.lookups[:0], len(lookups))[:len(lookups)]
	for i := range lookups {
		if err := w.encodeKeys(lookups[i].Partition, lookups[i].Key); err != nil {
			return err
		}
		raw := &w.lookups[i]
		raw.Found = false // a reader that fails may not set it
		raw.Partition, raw.Key = append(raw.Partition[:0], w.rawPartition...), append(raw.Key[:0], w.rawKey...)
	}
	err := answer(w.lookups)
	w.decoder.Expect(len(lookups))
	for i := range lookups {
		l, raw := &lookups[i], &w.lookups[i]
		if l.Found = raw.Found; l.Found {
			failed := w.decodeValue(raw.Partition, raw.Key, raw.Value, &l.Value)
			l.Found, err = failed == nil, cmp.Or(err, failed)
		}
		if !l.Found {
			l.Value = *new(V)
		}
	}
	return err
}

func (w *scratch[P, K, V]) trimLookups() {
	size := 0
	for i := range w.lookups {
		l := &w.lookups[i]
		size += cap(l.Partition) + cap(l.Key) + cap(l.Value)
	}
	if size > pooledBytes || len(w.lookups) > pooledLookups {
		w.lookups = nil
	}
}
