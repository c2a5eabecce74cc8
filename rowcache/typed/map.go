package typed

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"time"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed/internal/plan"
)

// ErrNotFound is what a loader returns, or wraps, for a key that has no value.
var ErrNotFound = errors.New("typed: not found")

// A Map is a key-value cache: a table in which each key is a partition of one row.
//
// With a loader, it mirrors that. A miss calls the loader, concurrent misses on a key
// share the call, and a load never undoes a later write or [Map.Invalidate].
// "Not found" is cached too. An error or a panic is returned, and not cached.
//
// Writes change only the cache. With a loader, they tell it what the loader would now
// return: after an eviction, the loader is asked again. So change the database first.
type Map[K comparable, V any] struct {
	table Table[K, struct{}, V]
	core  *mapCore
}

// MapOptions configures a [Map]. The zero value is a plain cache of 64 MiB.
type MapOptions[K comparable, V any] struct {
	// Load returns the value of a key, or [ErrNotFound]. It must not Get that key
	// from the map. ctx has the values of a caller's, and ends when no caller is left.
	Load func(ctx context.Context, key K) (V, error)
	// LoadMany loads the misses and refreshes of a [Map.GetMany], and with no Load any
	// other too. A key that it leaves out is not found. One not asked for is ignored.
	LoadMany func(ctx context.Context, keys []K) (map[K]V, error)

	// Memory is the budget, in bytes, of the cache that the map makes for itself.
	Memory int64
	// Cache, instead of Memory, is a cache to share with other tables.
	Cache *rowcache.Cache
	// Name is the table's name. It is needed with Cache or Backplane, and is otherwise "map".
	Name string

	// Backplane makes the maps of this Name in other instances forget each key that is put, deleted
	// or invalidated here, and the other way round. It needs a loader. A Put then only forgets its key
	// here too, since another instance may have changed the database later.
	Backplane rowcache.Backplane

	// TTL is how long a value is served after it was put or loaded. Zero means [rowcache.Forever],
	// or with a Backplane five minutes more than RefreshAfter.
	TTL time.Duration
	// TTLOf gives a value that is put or loaded a TTL of its own. Zero stands for TTL, if that is
	// set and is not Forever. Otherwise zero, less or a panic means that the value has expired.
	// It must not call the map.
	TTLOf func(key K, value V) time.Duration
	// NotFoundTTL, in place of TTL, is how long "not found" is cached. If both are zero, that is a
	// minute. A map with no loader of its own caches "not found" only if this is set.
	NotFoundTTL time.Duration
	// TTLJitter shortens each of those three by up to this share, from 0 to below 1.
	TTLJitter float64
	// IdleTTL makes a value expire once it has been neither read nor put for so long, or up
	// to a 64th longer.
	IdleTTL time.Duration
	// RefreshAfter makes a hit on a value of that age load it again in the background. It needs
	// Load or LoadMany, and must be shorter than any TTL.
	RefreshAfter time.Duration
	// StaleIfError lets a read whose load fails or times out return a value that has expired at
	// most so long ago, and no error. [rowcache.TrackStale] and [Map.TimeLeft] tell of it.
	StaleIfError time.Duration

	// These are as in [Options].
	Codec   Codec[V]
	OnEvict func(Eviction[K, struct{}, V])
}

// NewMap returns a map. It returns an error if K cannot be a key, or V has no codec.
func NewMap[K comparable, V any](o MapOptions[K, V]) (*Map[K, V], error) {
	t := newCore[K, struct{}, V](cmp.Or(o.Name, "map"))
	options := Options[K, struct{}, V]{
		TTL: o.TTL, NotFoundTTL: o.NotFoundTTL, TTLJitter: o.TTLJitter, IdleTTL: o.IdleTTL, RefreshAfter: o.RefreshAfter, StaleIfError: o.StaleIfError,
		OnEvict: o.OnEvict, Backplane: o.Backplane,
	}
	if o.TTLOf != nil {
		options.TTLOf = func(key K, _ struct{}, value V) time.Duration { return o.TTLOf(key, value) }
	}
	if o.Load != nil || o.LoadMany != nil {
		options.Source = newLoader(t, o.Load, o.LoadMany)
	}
	if o.Load != nil {
		t.load = o.Load
	}
	m := &mapCore{core: t, cache: o.Cache}
	if err := m.openMap(o.Name, o.Memory, codecFor(t.types.value, o.Codec), untypedOptions(t, options)); err != nil {
		return nil, err
	}
	return &Map[K, V]{Table[K, struct{}, V]{t}, m}, nil
}

// Cache returns the map's cache, for its stats, its budget, snapshots and saving.
func (m *Map[K, V]) Cache() *rowcache.Cache { return m.core.cache }

// Table returns the map as a table, for batches and snapshots. Unlike [Map.Put], its
// writes leave the old value if they fail. The bytes of its untyped table are private.
func (m *Map[K, V]) Table() *Table[K, struct{}, V] { return &m.table }

// Close closes the cache if the map made it, and otherwise drops the map's table.
func (m *Map[K, V]) Close() error {
	return m.core.close()
}

// Get returns the value of a key, from the loader if need be.
func (m *Map[K, V]) Get(ctx context.Context, key K) (value V, found bool, err error) {
	found, err = m.table.core.getOrLoad(ctx, plan.VarOf(&key), noKey, plan.VarOf(&value), m.table.core.load)
	return value, found, err
}

// GetOrLoad is [Map.Get] that calls load on a miss, in place of the map's own loader, if it has one.
// Concurrent misses of the key share one call, whoever's loader that is, and its value is not stored if
// the key is written meanwhile. A refresh always uses the map's own loader.
func (m *Map[K, V]) GetOrLoad(ctx context.Context, key K, load func(ctx context.Context, key K) (V, error)) (value V, found bool, err error) {
	found, err = m.core.getWith(ctx, plan.VarOf(&key), noKey, plan.VarOf(&value), load, load == nil)
	return value, found, err
}

// GetInto is [Table.GetInto].
func (m *Map[K, V]) GetInto(ctx context.Context, key K, value *V) (found bool, err error) {
	return m.table.GetInto(ctx, key, struct{}{}, value)
}

// GetCached returns the value of a key if the cache holds it. It never loads.
func (m *Map[K, V]) GetCached(key K) (value V, found bool, err error) {
	return m.table.GetCached(key, struct{}{})
}

// GetMany returns the values of those keys that have one. With an error, it still
// returns those that it has, and a key that is left out may have a value.
//
// Its misses make one call of LoadMany for every 4,096, without those that another
// caller is loading. If a key is written during that other load, it may need a
// call of its own. With no LoadMany, a few calls of Load run at a time.
// The refreshes that it starts are batched in the same way. A repeated key is looked up once.
func (m *Map[K, V]) GetMany(ctx context.Context, keys []K) (map[K]V, error) {
	lookups, values := distinctLookups[K, V](keys)
	err := m.table.GetMany(ctx, lookups)
	clear(values)
	for i := range lookups {
		if l := &lookups[i]; l.Found {
			values[l.Partition] = l.Value
		}
	}
	return values, err
}

// distinctLookups also returns the map by which it has found the distinct keys, for its memory.
func distinctLookups[K comparable, V any](keys []K) ([]Lookup[K, struct{}, V], map[K]V) {
	lookups, seen := make([]Lookup[K, struct{}, V], 0, len(keys)), make(map[K]V, len(keys))
	for _, key := range keys {
		seen[key] = *new(V)
		if len(seen) > len(lookups) {
			lookups = append(lookups, Lookup[K, struct{}, V]{Partition: key})
		}
	}
	return lookups, seen
}

// Refresh loads keys now, cached or not, in one call of LoadMany for every 4,096, or else with Load.
// It returns once the new values are stored. Until then, and after an error, reads get the old ones.
// It undoes no write that is made meanwhile.
func (m *Map[K, V]) Refresh(ctx context.Context, keys ...K) error {
	lookups, _ := distinctLookups[K, V](keys)
	return m.table.Refresh(ctx, lookups)
}

// TimeLeft returns how long until the cached value of a key expires, or [math.MaxInt64] if it never
// does. That is zero or less for a value that is kept only for StaleIfError. It never loads, and does
// not count as a read.
func (m *Map[K, V]) TimeLeft(key K) (left time.Duration, found bool, err error) {
	return m.table.TimeLeft(key, struct{}{})
}

// All yields every key that the cache holds, with its value. It never loads.
func (m *Map[K, V]) All(ctx context.Context) iter.Seq2[Row[K, V], error] {
	return func(yield func(Row[K, V], error) bool) {
		var row Row[K, V]
		m.core.all(ctx, entryVars{plan.VarOf(&row.Key), noKey, plan.VarOf(&row.Value)}, func(err error) bool { return yield(row, err) })
	}
}

// Put sets the value of a key in the cache. It never leaves the old value: it
// proceeds though ctx has ended, and if it fails, as for a value that cannot be encoded,
// the key is forgotten. Once ctx has ended, it waits for no [Map.Update].
func (m *Map[K, V]) Put(ctx context.Context, key K, value V) error {
	return m.core.put(ctx, plan.VarOf(&key), plan.VarOf(&value), nil)
}

// PutFor is [Map.Put] of a value that expires after ttl.
func (m *Map[K, V]) PutFor(ctx context.Context, key K, value V, ttl time.Duration) error {
	return m.core.put(ctx, plan.VarOf(&key), plan.VarOf(&value), &ttl)
}

// PutIfAbsent is [Map.Put] unless [Map.Get] would find the key, so it may load.
func (m *Map[K, V]) PutIfAbsent(ctx context.Context, key K, value V) (stored bool, err error) {
	return m.table.PutIfAbsent(ctx, key, struct{}{}, value)
}

// Update is [Table.Update]. f is given what [Map.Get] would return, so it may load.
func (m *Map[K, V]) Update(ctx context.Context, key K, f func(value V, found bool) (Edit[V], error)) error {
	return m.table.Update(ctx, key, struct{}{}, f)
}

// Delete records that a key has no value, even if ctx has ended. To have the key loaded
// again, use [Map.Invalidate].
func (m *Map[K, V]) Delete(ctx context.Context, key K) error {
	return m.core.delete(ctx, plan.VarOf(&key))
}

// Invalidate forgets a key, so that the next Get calls the loader.
func (m *Map[K, V]) Invalidate(ctx context.Context, key K) error {
	return m.core.invalidate(ctx, plan.VarOf(&key), untypedRange{})
}

// InvalidateAll forgets every key.
func (m *Map[K, V]) InvalidateAll(ctx context.Context) error {
	return m.core.untyped.InvalidateAll(ctx)
}
