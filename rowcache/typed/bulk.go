package typed

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
)

// keysPerRound bounds the goroutines of one GetMany.
const keysPerRound = 4096

// A rawKey is a map's key, encoded. Unlike a K that holds a time or a pointer, it is
// equal to another exactly if the cache takes them for the same.
type rawKey string

// A bulkLoader joins the cache's loads of single keys into calls of LoadMany.
//
// To call LoadMany first, and hand the cache its results, would hide from the cache
// when they were read, and so whether a write overtook them. Instead each miss is an
// ordinary Get on its own goroutine, and their reads of the source wait for each other
// in a round. LoadMany thus runs within the load of each of its keys, and the cache's
// guarantees hold with no help from here.
type bulkLoader[K comparable, V any] struct {
	schema    *schema[K, struct{}, V]
	loadMany  func(context.Context, []K) (map[K]V, error)
	refreshes bool

	mu      sync.Mutex
	reading map[rawKey]int            // the reads of the source that are under way
	awaited map[rawKey][]*round[K, V] // the rounds that have yet to hear of a key
}

// A round is one call of LoadMany. It starts once each of its keys is being read, in
// this round or elsewhere, or has been answered. That waits for no loader, so rounds
// with keys in common cannot deadlock.
type round[K comparable, V any] struct {
	// Guarded by the bulkLoader's mu.
	awaiting int
	keys     map[rawKey]K
	readers  int

	ctx    context.Context
	cancel context.CancelFunc
	done   chan struct{}
	values map[rawKey]V
	err    error
}

func newBulkLoader[K comparable, V any](s *schema[K, struct{}, V], o MapOptions[K, V]) *bulkLoader[K, V] {
	return &bulkLoader[K, V]{
		schema: s, loadMany: o.LoadMany, refreshes: o.RefreshAfter > 0,
		reading: map[rawKey]int{}, awaited: map[rawKey][]*round[K, V]{},
	}
}

// expect opens a round for keys that are about to be asked for.
func (b *bulkLoader[K, V]) expect(ctx context.Context, keys []rawKey) *round[K, V] {
	r := &round[K, V]{keys: map[rawKey]K{}, done: make(chan struct{})}
	r.ctx, r.cancel = context.WithCancel(context.WithoutCancel(ctx))
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, raw := range keys {
		if b.reading[raw] == 0 {
			b.awaited[raw] = append(b.awaited[raw], r)
			r.awaiting++
		}
	}
	return r
}

// answered tells a round that the Get of one of its keys has returned.
func (b *bulkLoader[K, V]) answered(r *round[K, V], raw rawKey) {
	b.mu.Lock()
	defer b.mu.Unlock()
	rounds := b.awaited[raw]
	at := slices.Index(rounds, r)
	if at < 0 {
		return
	}
	if b.awaited[raw] = slices.Delete(rounds, at, at+1); len(rounds) == 1 {
		delete(b.awaited, raw)
	}
	b.stopAwaiting(r)
}

func (b *bulkLoader[K, V]) stopAwaiting(r *round[K, V]) {
	if r.awaiting--; r.awaiting > 0 || r.readers == 0 {
		return
	}
	keys := make([]K, 0, len(r.keys))
	for _, raw := range slices.Sorted(maps.Keys(r.keys)) {
		keys = append(keys, r.keys[raw])
	}
	go b.run(r, keys)
}

var errLoaderExited = errors.New("typed: the loader exited its goroutine")

func (b *bulkLoader[K, V]) run(r *round[K, V], keys []K) {
	defer close(r.done)
	defer func() {
		if p := recover(); p != nil {
			r.err = fmt.Errorf("typed: LoadMany panicked: %v", p)
		}
	}()
	r.err = errLoaderExited // stands if it never returns
	r.values, r.err = b.call(r.ctx, keys)
}

func (b *bulkLoader[K, V]) call(ctx context.Context, keys []K) (map[rawKey]V, error) {
	loaded, err := b.loadMany(ctx, keys)
	if errors.Is(err, ErrNotFound) {
		// Taken at its word, it would cache every key as absent.
		err = errors.New("typed: LoadMany must leave out a key that has no value, and returned: " + err.Error())
	}
	if err != nil {
		return nil, err
	}
	w := b.schema.borrow()
	defer w.release()
	values := make(map[rawKey]V, len(loaded))
	for key, value := range loaded {
		if err := w.encodePartition(key); err != nil {
			return nil, err
		}
		values[rawKey(w.rawPartition)] = value
	}
	// A loader that gives up in silence must not pass for one that found nothing.
	return values, ctx.Err()
}

// load is one read of the source. If no round awaits the key, it calls single.
func (b *bulkLoader[K, V]) load(ctx context.Context, raw rawKey, key K, single func(context.Context, K) (V, error)) (value V, err error) {
	r := b.enter(raw, key)
	defer b.leave(r, raw)
	var values map[rawKey]V
	switch {
	case r != nil:
		select {
		case <-r.done:
			values, err = r.values, r.err
		case <-ctx.Done():
			err = ctx.Err()
		}
	case single != nil:
		return single(ctx, key)
	default:
		values, err = b.call(ctx, []K{key})
	}
	value, found := values[raw]
	if !found && err == nil {
		err = ErrNotFound
	}
	return value, err
}

// enter returns the round that a read is part of, if there is one.
func (b *bulkLoader[K, V]) enter(raw rawKey, key K) *round[K, V] {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.reading[raw]++
	rounds := b.awaited[raw]
	if len(rounds) == 0 {
		return nil
	}
	delete(b.awaited, raw)
	first := rounds[0]
	first.keys[raw] = key
	first.readers++
	for _, r := range rounds {
		b.stopAwaiting(r)
	}
	return first
}

func (b *bulkLoader[K, V]) leave(r *round[K, V], raw rawKey) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.reading[raw]--; b.reading[raw] == 0 {
		delete(b.reading, raw)
	}
	if r == nil {
		return
	}
	// Before the round has started, another read may yet join it.
	if r.readers--; r.readers == 0 && r.awaiting == 0 {
		r.cancel()
	}
}
