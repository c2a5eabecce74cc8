package typed

import (
	"context"
	"time"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed/internal/plan"
)

// A Batch is a list of writes to tables of any types, which [Table.In] adds to. The
// zero Batch is empty and ready. It is not safe for concurrent use.
type Batch struct {
	untyped rowcache.Batch
	err     error // of the first write that could not be encoded
}

// Apply is [rowcache.Cache.Apply]. If a write could not be encoded, it returns that
// error and makes none of them.
func (b *Batch) Apply(ctx context.Context, cache *rowcache.Cache) error {
	if b.err != nil {
		return b.err
	}
	return cache.Apply(ctx, &b.untyped)
}

// Untyped returns the batch beneath, to add writes to untyped tables.
func (b *Batch) Untyped() *rowcache.Batch { return &b.untyped }

// Reset empties the batch, and keeps its memory.
func (b *Batch) Reset() {
	b.untyped.Reset()
	b.err = nil
}

// accept reports whether the batch is still good after an encoding.
func (b *Batch) accept(err error) bool {
	if b.err == nil {
		b.err = err
	}
	return b.err == nil
}

// Writes adds one table's writes to a [Batch].
type Writes[P, K, V any] struct {
	table *core
	batch *Batch
}

// In returns the means to add writes of this table to b.
func (t *Table[P, K, V]) In(b *Batch) Writes[P, K, V] { return Writes[P, K, V]{t.core, b} }

// Put adds the write of a row.
func (in Writes[P, K, V]) Put(partition P, key K, value V) {
	in.batch.put(in.table, plan.VarOf(&partition), plan.VarOf(&key), plan.VarOf(&value), nil)
}

// PutFor adds the write of a row that expires from the cache after ttl.
func (in Writes[P, K, V]) PutFor(partition P, key K, value V, ttl time.Duration) {
	in.batch.put(in.table, plan.VarOf(&partition), plan.VarOf(&key), plan.VarOf(&value), &ttl)
}

// Delete adds the removal of a row.
func (in Writes[P, K, V]) Delete(partition P, key K) {
	in.batch.delete(in.table, plan.VarOf(&partition), plan.VarOf(&key))
}

// DeleteRange adds the removal of the rows from r.Start to r.End. With a Limit, the batch is refused.
func (in Writes[P, K, V]) DeleteRange(partition P, r Range[K]) {
	in.batch.deleteRange(in.table, plan.VarOf(&partition), r.untyped())
}

func (b *Batch) put(t *core, partition, key, value plan.Var, ttl *time.Duration) {
	w := t.borrow()
	defer w.release()
	switch {
	case !b.accept(w.encode(partition, key, value)):
	case ttl == nil:
		b.untyped.Put(t.untyped, w.rawPartition, w.rawKey, w.raw)
	default:
		b.untyped.PutFor(t.untyped, w.rawPartition, w.rawKey, w.raw, *ttl)
	}
}

func (b *Batch) delete(t *core, partition, key plan.Var) {
	w := t.borrow()
	defer w.release()
	if b.accept(w.checkWritable()) && b.accept(w.encodeKeys(partition, key)) {
		b.untyped.Delete(t.untyped, w.rawPartition, w.rawKey)
	}
}

func (b *Batch) deleteRange(t *core, partition plan.Var, r untypedRange) {
	w := t.borrow()
	defer w.release()
	if raw, err := w.encodeRange(partition, r); b.accept(w.checkWritable()) && b.accept(err) {
		b.untyped.DeleteRange(t.untyped, w.rawPartition, raw)
	}
}
