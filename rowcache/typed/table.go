package typed

import (
	"context"
	"iter"
	"time"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed/internal/plan"
)

// A Table is a [rowcache.Table] with partitions of type P, keys of type K and values
// of type V. Each method promises what the untyped one of its name does.
type Table[P, K, V any] struct{ core *core }

// An Entry is a row with its partition. The caller owns it.
type Entry[P, K, V any] struct {
	Partition P
	Key       K
	Value     V
}

// Open is [rowcache.Cache.OpenTable] with types. It returns an error if P or K
// cannot be a key, or if V has no codec.
func Open[P, K, V any](cache *rowcache.Cache, name string, o Options[P, K, V]) (*Table[P, K, V], error) {
	t := newCore[P, K, V](name)
	if err := t.compile(codecFor(t.types.value, o.Codec)); err != nil {
		return nil, err
	}
	if err := t.open(cache, name, untypedOptions(t, o)); err != nil {
		return nil, err
	}
	return &Table[P, K, V]{t}, nil
}

// Untyped returns the table beneath.
func (t *Table[P, K, V]) Untyped() *rowcache.Table { return t.core.untyped }

// Name returns the table's name in the cache. That is the name that it was opened with, unless
// it is a [Path], or a second set of the columns of one SQL table.
func (t *Table[P, K, V]) Name() string { return t.core.untyped.Name() }

// Get returns the value of a row. A hit allocates only what the value points to, unless it
// starts a refresh or puts off an idle deadline.
func (t *Table[P, K, V]) Get(ctx context.Context, partition P, key K) (value V, found bool, err error) {
	found, err = t.core.getOrLoad(ctx, plan.VarOf(&partition), plan.VarOf(&key), plan.VarOf(&value), nil)
	return value, found, err
}

// GetInto is [Table.Get] into a value whose memory the codec may reuse. If there is
// no such row, the value stays as it was.
func (t *Table[P, K, V]) GetInto(ctx context.Context, partition P, key K, value *V) (found bool, err error) {
	return t.At(nil).GetInto(ctx, partition, key, value)
}

// GetMany answers each lookup. After an error, a row that exists may not be Found.
func (t *Table[P, K, V]) GetMany(ctx context.Context, lookups []Lookup[P, K, V]) error {
	return t.core.getMany(ctx, nil, plan.VarsOf(lookups))
}

// GetCached returns the value of a row if the cache holds it. It never loads.
func (t *Table[P, K, V]) GetCached(partition P, key K) (value V, found bool, err error) {
	found, err = t.core.getCached(plan.VarOf(&partition), plan.VarOf(&key), plan.VarOf(&value))
	return value, found, err
}

// Refresh is [Table.GetMany] that loads every row now, and returns once they are stored.
// Until then, and after an error, other reads get the old rows.
func (t *Table[P, K, V]) Refresh(ctx context.Context, lookups []Lookup[P, K, V]) error {
	return t.core.refresh(ctx, plan.VarsOf(lookups))
}

// TimeLeft returns how long until a row that the cache holds expires: see [rowcache.Table.TimeLeft].
func (t *Table[P, K, V]) TimeLeft(partition P, key K) (left time.Duration, found bool, err error) {
	return t.core.timeLeft(plan.VarOf(&partition), plan.VarOf(&key))
}

// All yields every row that the table holds. It never loads. An error ends the sequence.
func (t *Table[P, K, V]) All(ctx context.Context) iter.Seq2[Entry[P, K, V], error] {
	return func(yield func(Entry[P, K, V], error) bool) {
		var e Entry[P, K, V]
		t.core.all(ctx, e.vars(), func(err error) bool { return yield(e, err) })
	}
}

// Drop removes the table from the cache, and leaves its source alone. Later calls
// return [rowcache.ErrClosed].
func (t *Table[P, K, V]) Drop(ctx context.Context) error { return t.core.untyped.Drop(ctx) }
