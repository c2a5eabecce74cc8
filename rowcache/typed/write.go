package typed

import (
	"context"
	"reflect"
	"slices"
	"time"

	"github.com/shoal/shoal/rowcache"
)

// Put writes a row, to the source first if the table has one. If the value cannot
// be encoded, nothing is written and the old row stays.
func (t *Table[P, K, V]) Put(ctx context.Context, partition P, key K, value V) error {
	w := t.schema.borrow()
	defer w.release()
	if err := w.encode(partition, key, value); err != nil {
		return err
	}
	return t.untyped.Put(ctx, w.rawPartition, w.rawKey, w.raw)
}

// PutFor is [Table.Put] of a row that expires from the cache after ttl.
func (t *Table[P, K, V]) PutFor(ctx context.Context, partition P, key K, value V, ttl time.Duration) error {
	w := t.schema.borrow()
	defer w.release()
	if err := w.encode(partition, key, value); err != nil {
		return err
	}
	return t.untyped.PutFor(ctx, w.rawPartition, w.rawKey, w.raw, ttl)
}

// PutIfAbsent is [Table.Put] unless the row exists, in one atomic step.
func (t *Table[P, K, V]) PutIfAbsent(ctx context.Context, partition P, key K, value V) (stored bool, err error) {
	w := t.schema.borrow()
	defer w.release()
	if err := w.encode(partition, key, value); err != nil {
		return false, err
	}
	return t.untyped.PutIfAbsent(ctx, w.rawPartition, w.rawKey, w.raw)
}

// An Edit is what an update does to its row. The zero Edit leaves it as it is.
type Edit[V any] struct {
	Op    rowcache.Op // rowcache.OpPut, rowcache.OpDelete or 0
	Value V
	TTL   time.Duration // if not 0, the put is a PutFor
}

// Update changes a row as f says, atomically among all writes through this cache.
// f may run more than once. If it returns an error, so does Update, and nothing changes.
//
// In a SQL table, it writes only the columns whose fields f has changed. Unless that is write-behind,
// it is also atomic among all the writers of the database.
func (t *Table[P, K, V]) Update(ctx context.Context, partition P, key K, f func(value V, found bool) (Edit[V], error)) error {
	if err := t.schema.checkWritable(); err != nil {
		return err
	}
	w := t.schema.borrow()
	defer w.release()
	if err := w.encodeKeys(partition, key); err != nil {
		return err
	}
	return t.untyped.Update(ctx, w.rawPartition, w.rawKey, func(raw []byte, found bool) (rowcache.Edit, error) {
		var value V
		if found {
			if err := w.decodeValue(w.rawPartition, w.rawKey, raw, &value); err != nil {
				return rowcache.Edit{}, err
			}
		}
		edit, err := f(value, found)
		if err != nil || edit.Op != rowcache.OpPut {
			return rowcache.Edit{Op: edit.Op, TTL: edit.TTL}, err
		}
		err = w.encodeValue(edit.Value)
		if err != nil || !found || w.sql == nil {
			return rowcache.Edit{Op: edit.Op, Value: w.raw, TTL: edit.TTL}, err
		}
		var given V // again, since f may have changed a map in place
		if err := w.decodeValue(w.rawPartition, w.rawKey, raw, &given); err != nil {
			return rowcache.Edit{}, err
		}
		merged := w.sql.value.keepUnchanged(raw, w.raw, reflect.ValueOf(&given).Elem(), reflect.ValueOf(new(edit.Value)).Elem())
		return rowcache.Edit{Op: edit.Op, Value: merged, TTL: edit.TTL}, nil
	})
}

// Delete removes a row, from the source first if the table has one.
func (t *Table[P, K, V]) Delete(ctx context.Context, partition P, key K) error {
	if err := t.schema.checkWritable(); err != nil {
		return err
	}
	w := t.schema.borrow()
	defer w.release()
	if err := w.encodeKeys(partition, key); err != nil {
		return err
	}
	return t.untyped.Delete(ctx, w.rawPartition, w.rawKey)
}

// DeleteRange removes the rows from r.Start to r.End, from the source first if the
// table has one. It refuses a range with a Limit.
func (t *Table[P, K, V]) DeleteRange(ctx context.Context, partition P, r Range[K]) error {
	if err := t.schema.checkWritable(); err != nil {
		return err
	}
	return t.onRange(ctx, partition, r, (*rowcache.Table).DeleteRange)
}

// Invalidate forgets the rows from r.Start to r.End, and leaves the source alone.
// Call it after a change behind the cache's back.
//
// In a SQL table with other paths, a range of one primary key forgets that row in all of
// them. Any other range forgets the other paths whole.
func (t *Table[P, K, V]) Invalidate(ctx context.Context, partition P, r Range[K]) error {
	return t.onRange(ctx, partition, r, (*rowcache.Table).Invalidate)
}

// InvalidateAll is [Table.Invalidate] for all the table's partitions.
func (t *Table[P, K, V]) InvalidateAll(ctx context.Context) error {
	return t.untyped.InvalidateAll(ctx)
}

type rangeMethod func(*rowcache.Table, context.Context, []byte, rowcache.Range) error

func (t *Table[P, K, V]) onRange(ctx context.Context, partition P, r Range[K], method rangeMethod) error {
	w := t.schema.borrow()
	defer w.release()
	raw, err := w.encodeRange(partition, r)
	if err != nil {
		return err
	}
	if w.sql != nil && w.isOneKey(r, raw) {
		raw.End = slices.Concat(raw.Start, []byte{0}) // the form in which the source knows it for one
	}
	return method(t.untyped, ctx, w.rawPartition, raw)
}
