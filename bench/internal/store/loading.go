package store

import (
	"context"
	"errors"

	"github.com/VictoriaMetrics/fastcache"
	"github.com/Yiling-J/theine-go"
	"github.com/maypok86/otter/v2"

	"github.com/shoal/shoal/bench/internal/account"
	"github.com/shoal/shoal/bench/internal/rows"
	"github.com/shoal/shoal/rowcache/typed"
)

// A loadingCache is one library, set up to load accounts.
type loadingCache[K comparable, V any] struct {
	calls  func() calls[K, V] // for one goroutine
	settle func()             // waits for its background work
	close  func() error
}

type calls[K comparable, V any] struct {
	get loadFunc[K, V]
	put func(context.Context, K, V) error
}

type loadFunc[K comparable, V any] func(context.Context, K) (V, error)

// shared is for calls that need no buffers.
func (c calls[K, V]) shared() calls[K, V] { return c }

func openLoading[K comparable, V any](name Name, c Config, keys account.KeyType[K], values account.ValueType[V], load loadFunc[K, V]) (loadingCache[K, V], error) {
	switch name {
	case ShoalTyped:
		return loadingShoal(c, load)
	case Otter:
		return loadingOtter(c, load)
	case Theine:
		return loadingTheine(c, load)
	case Fastcache:
		return loadingFastcache(c, keys, values, load), nil
	case Empty:
		return loadingEmpty(keys, values), nil
	}
	return loadingCache[K, V]{}, errors.ErrUnsupported
}

// accountBytes is the budget of a cache that counts bytes.
func (c Config) accountBytes() int {
	if c.full() {
		return max(160*c.Entries(), 1<<20)
	}
	return max(512*c.Rows, 64<<20)
}

func loadingShoal[K comparable, V any](c Config, load loadFunc[K, V]) (loadingCache[K, V], error) {
	m, err := typed.NewMap(typed.MapOptions[K, V]{Load: load, Memory: int64(c.accountBytes()), TTL: c.TTL})
	get := func(ctx context.Context, k K) (V, error) {
		a, _, err := m.Get(ctx, k) // the zero value fails the check
		return a, err
	}
	return loadingCache[K, V]{calls[K, V]{get, m.Put}.shared, func() {}, m.Close}, err
}

func loadingOtter[K comparable, V any](c Config, load loadFunc[K, V]) (loadingCache[K, V], error) {
	o := &otter.Options[K, V]{MaximumSize: c.Entries(), InitialCapacity: min(c.Entries(), c.Rows)}
	if c.TTL > 0 {
		o.ExpiryCalculator = otter.ExpiryWriting[K, V](c.TTL)
	}
	cache, err := otter.New(o)
	var loader otter.Loader[K, V] = otter.LoaderFunc[K, V](load)
	return loadingCache[K, V]{
		calls: calls[K, V]{
			get: func(ctx context.Context, k K) (V, error) { return cache.Get(ctx, k, loader) },
			put: func(_ context.Context, k K, a V) error {
				cache.Set(k, a)
				return nil
			},
		}.shared,
		settle: cache.CleanUp,
		close: func() error {
			cache.StopAllGoroutines()
			return nil
		},
	}, err
}

func loadingTheine[K comparable, V any](c Config, load loadFunc[K, V]) (loadingCache[K, V], error) {
	// Its README advises the pool for heavy writes.
	builder := theine.NewBuilder[K, V](int64(c.Entries())).UseEntryPool(c.full())
	cache, err := builder.BuildWithLoader(func(ctx context.Context, k K) (theine.Loaded[V], error) {
		a, err := load(ctx, k)
		return theine.Loaded[V]{Value: a, Cost: 1, TTL: c.TTL}, err
	})
	put := func(_ context.Context, k K, a V) error {
		if !cache.SetWithTTL(k, a, 1, c.TTL) {
			return errors.New("theine refused a put")
		}
		return nil
	}
	return loadingCache[K, V]{calls[K, V]{cache.Get, put}.shared, cache.Wait, func() error {
		cache.Close()
		return nil
	}}, err
}

// loadingFastcache has no expiry, and shares no loads. It takes 32 MiB whatever its budget.
func loadingFastcache[K comparable, V any](c Config, keys account.KeyType[K], values account.ValueType[V], load loadFunc[K, V]) loadingCache[K, V] {
	cache := fastcache.New(c.accountBytes())
	buffered := func() calls[K, V] {
		key := rows.Buffer(128)[:0]
		value := rows.Buffer(128)[:0]
		set := func(k K, a V) { cache.Set(keys.Append(key, k), values.Append(value, a)) }
		get := func(ctx context.Context, k K) (V, error) {
			if b := cache.Get(value, keys.Append(key, k)); len(b) > 0 {
				return values.Decode(b), nil
			}
			a, err := load(ctx, k)
			if err == nil {
				set(k, a)
			}
			return a, err
		}
		return calls[K, V]{get, func(_ context.Context, k K, a V) error {
			set(k, a)
			return nil
		}}
	}
	return loadingCache[K, V]{buffered, func() {}, func() error {
		cache.Reset()
		return nil
	}}
}

// loadingEmpty makes up each account that it is asked for.
func loadingEmpty[K comparable, V any](keys account.KeyType[K], values account.ValueType[V]) loadingCache[K, V] {
	return loadingCache[K, V]{
		calls: calls[K, V]{
			get: func(_ context.Context, k K) (V, error) { return values.New(keys.ID(k)), nil },
			put: func(context.Context, K, V) error { return nil },
		}.shared,
		settle: func() {},
		close:  func() error { return nil },
	}
}
