package typed

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
)

// A callersKeys is a context that takes a call's keys to a map's loader, also in a background
// refresh. The bytes of a key have only the instant of a time, and a loader that is asked for a day
// needs its zone too.
type callersKeys[P, K, V any] struct {
	context.Context
	schema *schema[P, K, V]
	keys   []P

	asked atomic.Bool // for some value, as by any read that may keep the context
	index sync.Once
	byRaw map[string]P
}

// Value takes the schema for the key of c itself.
func (c *callersKeys[P, K, V]) Value(key any) any {
	c.asked.Store(true)
	if key == any(c.schema) {
		return c
	}
	return c.Context.Value(key)
}

// withKey returns the context for a call about one partition.
func (s *schema[P, K, V]) withKey(ctx context.Context, partition P) context.Context {
	if !s.loaderNeedsKey {
		return ctx
	}
	return &callersKeys[P, K, V]{Context: ctx, schema: s, keys: []P{partition}}
}

// withPartitions returns the context for a call about several.
func (s *schema[P, K, V]) withPartitions(ctx context.Context, partitions []P) context.Context {
	if !s.loaderNeedsKey {
		return ctx
	}
	return &callersKeys[P, K, V]{Context: ctx, schema: s, keys: slices.Clone(partitions)}
}

// withKeys returns the context for a call about some lookups.
func (s *schema[P, K, V]) withKeys(ctx context.Context, lookups []Lookup[P, K, V]) context.Context {
	if !s.loaderNeedsKey {
		return ctx
	}
	keys := make([]P, len(lookups))
	for i := range lookups {
		keys[i] = lookups[i].Partition
	}
	return &callersKeys[P, K, V]{Context: ctx, schema: s, keys: keys}
}

// lendKey is [schema.withKey] for a Get of the table itself, whose hits must not allocate. The
// table asks a context for its mode before it starts a load or a refresh, so one that was never
// asked is free to be used again.
func (w *scratch[P, K, V]) lendKey(ctx context.Context, partition *P) context.Context {
	if w.lent == nil {
		w.lent = &callersKeys[P, K, V]{schema: w.schema, keys: make([]P, 1)}
	}
	w.lent.Context = ctx
	w.lent.keys[0] = *partition
	return w.lent
}

// reclaimKey follows the Get that [scratch.lendKey] was for.
func (w *scratch[P, K, V]) reclaimKey() {
	if w.lent.asked.Load() {
		w.lent = nil
		return
	}
	w.lent.Context = nil
	clear(w.lent.keys)
}

// keyToLoad returns the key that the caller gave for some bytes, or else one that is decoded from them.
func (w *scratch[P, K, V]) keyToLoad(ctx context.Context, raw []byte) (P, error) {
	if w.loaderNeedsKey {
		if c, ok := ctx.Value(w.schema).(*callersKeys[P, K, V]); ok {
			c.index.Do(c.encodeKeys)
			if key, ok := c.byRaw[string(raw)]; ok {
				return key, nil
			}
		}
	}
	return w.decodePartition(raw)
}

func (c *callersKeys[P, K, V]) encodeKeys() {
	w := c.schema.borrow()
	defer w.release()
	c.byRaw = make(map[string]P, len(c.keys))
	for _, key := range c.keys {
		if w.encodePartition(key) == nil {
			c.byRaw[string(w.rawPartition)] = key
		}
	}
}
