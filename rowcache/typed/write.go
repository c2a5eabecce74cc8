package typed

import (
	"context"
	"slices"
	"time"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed/internal/plan"
)

// Put writes a row, to the source first if the table has one. If the value cannot
// be encoded, nothing is written and the old row stays.
func (t *Table[P, K, V]) Put(ctx context.Context, partition P, key K, value V) error {
	return t.core.put(ctx, plan.VarOf(&partition), plan.VarOf(&key), plan.VarOf(&value), nil)
}

// PutFor is [Table.Put] of a row that expires from the cache after ttl.
func (t *Table[P, K, V]) PutFor(ctx context.Context, partition P, key K, value V, ttl time.Duration) error {
	return t.core.put(ctx, plan.VarOf(&partition), plan.VarOf(&key), plan.VarOf(&value), &ttl)
}

// PutIfAbsent is [Table.Put] unless the row exists, in one atomic step.
func (t *Table[P, K, V]) PutIfAbsent(ctx context.Context, partition P, key K, value V) (stored bool, err error) {
	return t.core.putIfAbsent(ctx, plan.VarOf(&partition), plan.VarOf(&key), plan.VarOf(&value))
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
	var value V
	return t.core.update(ctx, plan.VarOf(&partition), plan.VarOf(&key), plan.VarOf(&value), func(found bool) (rowcache.Edit, error) {
		edit, err := f(value, found)
		value = edit.Value
		return rowcache.Edit{Op: edit.Op, TTL: edit.TTL}, err
	})
}

// Delete removes a row, from the source first if the table has one.
func (t *Table[P, K, V]) Delete(ctx context.Context, partition P, key K) error {
	return t.core.delete(ctx, plan.VarOf(&partition), plan.VarOf(&key))
}

// DeleteRange removes the rows from r.Start to r.End, from the source first if the
// table has one. It refuses a range with a Limit.
func (t *Table[P, K, V]) DeleteRange(ctx context.Context, partition P, r Range[K]) error {
	return t.core.deleteRange(ctx, plan.VarOf(&partition), r.untyped())
}

// Invalidate forgets the rows from r.Start to r.End, and leaves the source alone.
// Call it after a change behind the cache's back.
//
// In a SQL table with other paths, a range of one primary key forgets that row in all of
// them. Any other range forgets the other paths whole.
func (t *Table[P, K, V]) Invalidate(ctx context.Context, partition P, r Range[K]) error {
	return t.core.invalidate(ctx, plan.VarOf(&partition), r.untyped())
}

// InvalidateAll is [Table.Invalidate] for all the table's partitions.
func (t *Table[P, K, V]) InvalidateAll(ctx context.Context) error {
	return t.core.untyped.InvalidateAll(ctx)
}

// put uses the table's TTL if ttl is nil.
func (t *core) put(ctx context.Context, partition, key, value plan.Var, ttl *time.Duration) error {
	w := t.borrow()
	defer w.release()
	if err := w.encode(partition, key, value); err != nil {
		return err
	}
	if ttl != nil {
		return t.untyped.PutFor(ctx, w.rawPartition, w.rawKey, w.raw, *ttl)
	}
	return t.untyped.Put(ctx, w.rawPartition, w.rawKey, w.raw)
}

func (t *core) putIfAbsent(ctx context.Context, partition, key, value plan.Var) (stored bool, err error) {
	w := t.borrow()
	defer w.release()
	if err := w.encode(partition, key, value); err != nil {
		return false, err
	}
	return t.untyped.PutIfAbsent(t.withKeys(ctx, partition.Alone()), w.rawPartition, w.rawKey, w.raw)
}

// update decodes the row into value before it calls f. If f returns a put, it leaves the new value there.
func (t *core) update(ctx context.Context, partition, key, value plan.Var, f func(found bool) (rowcache.Edit, error)) error {
	if err := t.checkWritable(); err != nil {
		return err
	}
	w := t.borrow()
	defer w.release()
	if err := w.encodeKeys(partition, key); err != nil {
		return err
	}
	return t.untyped.Update(t.withKeys(ctx, partition.Alone()), w.rawPartition, w.rawKey, func(raw []byte, found bool) (rowcache.Edit, error) {
		t.types.value.Clear(value)
		if found {
			if err := w.decodeValue(w.rawPartition, w.rawKey, raw, value); err != nil {
				return rowcache.Edit{}, err
			}
		}
		edit, err := f(found)
		if err != nil || edit.Op != rowcache.OpPut {
			return edit, err
		}
		if found && t.sql != nil {
			edit.Value, err = w.encodeChanges(raw, value)
			return edit, err
		}
		err = w.encodeValue(value)
		edit.Value = w.raw
		return edit, err
	})
}

func (t *core) delete(ctx context.Context, partition, key plan.Var) error {
	if err := t.checkWritable(); err != nil {
		return err
	}
	w := t.borrow()
	defer w.release()
	if err := w.encodeKeys(partition, key); err != nil {
		return err
	}
	return t.untyped.Delete(ctx, w.rawPartition, w.rawKey)
}

func (t *core) deleteRange(ctx context.Context, partition plan.Var, r untypedRange) error {
	if err := t.checkWritable(); err != nil {
		return err
	}
	return t.onRange(ctx, partition, r, (*rowcache.Table).DeleteRange)
}

func (t *core) invalidate(ctx context.Context, partition plan.Var, r untypedRange) error {
	return t.onRange(ctx, partition, r, (*rowcache.Table).Invalidate)
}

type rangeMethod func(*rowcache.Table, context.Context, []byte, rowcache.Range) error

func (t *core) onRange(ctx context.Context, partition plan.Var, r untypedRange, method rangeMethod) error {
	w := t.borrow()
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
