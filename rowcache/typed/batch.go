package typed

import (
	"context"
	"time"

	"github.com/shoal/shoal/rowcache"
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
	table *Table[P, K, V]
	batch *Batch
}

// In returns the means to add writes of this table to b.
func (t *Table[P, K, V]) In(b *Batch) Writes[P, K, V] { return Writes[P, K, V]{t, b} }

// Put adds the write of a row.
func (in Writes[P, K, V]) Put(partition P, key K, value V) {
	w := in.table.schema.borrow()
	defer w.release()
	if in.batch.accept(w.encode(partition, key, value)) {
		in.batch.untyped.Put(in.table.untyped, w.rawPartition, w.rawKey, w.raw)
	}
}

// PutFor adds the write of a row that expires from the cache after ttl.
func (in Writes[P, K, V]) PutFor(partition P, key K, value V, ttl time.Duration) {
	w := in.table.schema.borrow()
	defer w.release()
	if in.batch.accept(w.encode(partition, key, value)) {
		in.batch.untyped.PutFor(in.table.untyped, w.rawPartition, w.rawKey, w.raw, ttl)
	}
}

// Delete adds the removal of a row.
func (in Writes[P, K, V]) Delete(partition P, key K) {
	w := in.table.schema.borrow()
	defer w.release()
	if in.batch.accept(w.checkWritable()) && in.batch.accept(w.encodeKeys(partition, key)) {
		in.batch.untyped.Delete(in.table.untyped, w.rawPartition, w.rawKey)
	}
}

// DeleteRange adds the removal of the rows from r.Start to r.End. With a Limit, the batch is refused.
func (in Writes[P, K, V]) DeleteRange(partition P, r Range[K]) {
	w := in.table.schema.borrow()
	defer w.release()
	if raw, err := w.encodeRange(partition, r); in.batch.accept(w.checkWritable()) && in.batch.accept(err) {
		in.batch.untyped.DeleteRange(in.table.untyped, w.rawPartition, raw)
	}
}
