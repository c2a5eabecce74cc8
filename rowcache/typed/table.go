package typed

import (
	"context"
	"errors"
	"iter"
	"time"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/rowcache"
)

// A Table is a [rowcache.Table] with partitions of type P, keys of type K and values
// of type V. Each method promises what the untyped one of its name does.
type Table[P, K, V any] struct {
	untyped  *rowcache.Table
	schema   *schema[P, K, V]
	relation *sqlTable // nil unless the table is in SQL
}

// An Entry is a row with its partition. The caller owns it.
type Entry[P, K, V any] struct {
	Partition P
	Key       K
	Value     V
}

// Open is [rowcache.Cache.OpenTable] with types. It returns an error if P or K
// cannot be a key, or if V has no codec.
func Open[P, K, V any](cache *rowcache.Cache, name string, o Options[P, K, V]) (*Table[P, K, V], error) {
	s, err := newSchema[P, K](name, o.Codec)
	if err != nil {
		return nil, err
	}
	return s.open(cache, name, s.untypedOptions(o))
}

func (s *schema[P, K, V]) open(cache *rowcache.Cache, name string, o rowcache.TableOptions) (*Table[P, K, V], error) {
	if cache == nil {
		return nil, s.explain("open", errors.New("the cache is nil"))
	}
	o.KeySchema, o.ValueSchema = s.describe()
	untyped, err := cache.OpenTable(name, o)
	if err != nil {
		return nil, err
	}
	if _, isLoader := o.Source.(extension.CacheAside); isLoader || o.Source == nil {
		s.local = untyped
	}
	return &Table[P, K, V]{untyped: untyped, schema: s}, nil
}

// Untyped returns the table beneath.
func (t *Table[P, K, V]) Untyped() *rowcache.Table { return t.untyped }

// Name returns the table's name in the cache. That is the name that it was opened with, unless
// it is a [Path], or a second set of the columns of one SQL table.
func (t *Table[P, K, V]) Name() string { return t.untyped.Name() }

// Get returns the value of a row. A hit allocates only what the value points to, unless it
// starts a refresh or puts off an idle deadline.
func (t *Table[P, K, V]) Get(ctx context.Context, partition P, key K) (value V, found bool, err error) {
	if found, err = t.At(nil).get(ctx, &partition, &key, &value); err != nil {
		return *new(V), false, err
	}
	return value, found, nil
}

// GetInto is [Table.Get] into a value whose memory the codec may reuse. If there is
// no such row, the value stays as it was.
func (t *Table[P, K, V]) GetInto(ctx context.Context, partition P, key K, value *V) (found bool, err error) {
	return t.At(nil).GetInto(ctx, partition, key, value)
}

// GetMany answers each lookup. After an error, a row that exists may not be Found.
func (t *Table[P, K, V]) GetMany(ctx context.Context, lookups []Lookup[P, K, V]) error {
	return t.At(nil).GetMany(ctx, lookups)
}

// GetCached returns the value of a row if the cache holds it. It never loads.
func (t *Table[P, K, V]) GetCached(partition P, key K) (value V, found bool, err error) {
	w := t.schema.borrow()
	defer w.release()
	if err = w.encodeKeys(partition, key); err != nil {
		return value, false, err
	}
	if w.raw, found, err = t.untyped.GetCached(w.rawPartition, w.rawKey, w.raw[:0]); found && err == nil {
		err = w.decodeValue(w.rawPartition, w.rawKey, w.raw, &value)
	}
	return value, found && err == nil, err
}

// Refresh is [Table.GetMany] that loads every row now, and returns once they are stored.
// Until then, and after an error, other reads get the old rows.
func (t *Table[P, K, V]) Refresh(ctx context.Context, lookups []Lookup[P, K, V]) error {
	ctx = t.schema.withKeys(ctx, lookups)
	return t.schema.lookUp(lookups, func(raw []rowcache.Lookup) error { return t.untyped.Refresh(ctx, raw) })
}

// TimeLeft returns how long until a row that the cache holds expires: see [rowcache.Table.TimeLeft].
func (t *Table[P, K, V]) TimeLeft(partition P, key K) (left time.Duration, found bool, err error) {
	w := t.schema.borrow()
	defer w.release()
	if err := w.encodeKeys(partition, key); err != nil {
		return 0, false, err
	}
	return t.untyped.TimeLeft(w.rawPartition, w.rawKey)
}

// All yields every row that the table holds. It never loads. An error ends the sequence.
func (t *Table[P, K, V]) All(ctx context.Context) iter.Seq2[Entry[P, K, V], error] {
	return func(yield func(Entry[P, K, V], error) bool) {
		for raw, err := range t.untyped.All(ctx) {
			var e Entry[P, K, V]
			if err == nil {
				e, err = t.schema.decodeEntry(raw.Partition, rowcache.Row{Key: raw.Key, Value: raw.Value})
			}
			if !yield(e, err) || err != nil {
				return
			}
		}
	}
}

// Drop removes the table from the cache, and leaves its source alone. Later calls
// return [rowcache.ErrClosed].
func (t *Table[P, K, V]) Drop(ctx context.Context) error { return t.untyped.Drop(ctx) }
