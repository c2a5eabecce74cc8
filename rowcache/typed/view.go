package typed

import (
	"context"
	"iter"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed/internal/plan"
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
	table  *core
	reader Reader // nil reads the newest
}

// At returns the table as r sees it. Give one snapshot to several tables to read
// them all at one point in time. With a nil r, the view reads the newest rows.
func (t *Table[P, K, V]) At(r Reader) View[P, K, V] { return View[P, K, V]{t.core, r} }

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
	found, err = v.table.get(ctx, v.reader, plan.VarOf(&partition), plan.VarOf(&key), plan.VarOf(&value))
	return value, found, err
}

// GetInto is [Table.GetInto] at the view's time.
func (v View[P, K, V]) GetInto(ctx context.Context, partition P, key K, value *V) (found bool, err error) {
	decoded := *value // which an error would leave decoded in part
	if found, err = v.table.get(ctx, v.reader, plan.VarOf(&partition), plan.VarOf(&key), plan.VarOf(&decoded)); found {
		*value = decoded
	}
	return found, err
}

// GetMany is [Table.GetMany] at the view's time.
func (v View[P, K, V]) GetMany(ctx context.Context, lookups []Lookup[P, K, V]) error {
	return v.table.getMany(ctx, v.reader, plan.VarsOf(lookups))
}
