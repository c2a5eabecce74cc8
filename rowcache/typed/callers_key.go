package typed

import (
	"context"
	"sync"

	"github.com/shoal/shoal/rowcache/typed/internal/plan"
)

// A callersKeys is a context that takes a call's keys to a map's loader, also in a background
// refresh. The bytes of a key have only the instant of a time, and a loader that is asked for a day
// needs its zone too.
type callersKeys struct {
	context.Context
	table *core
	keys  plan.Vars

	index sync.Once
	byRaw map[string]plan.Var
}

// Value returns c itself if the key is its table.
func (c *callersKeys) Value(key any) any {
	if key == any(c.table) {
		return c
	}
	return c.Context.Value(key)
}

// withKeys returns the context for a call about some partitions.
func (t *core) withKeys(ctx context.Context, partitions plan.Vars) context.Context {
	if !t.loaderNeedsKey {
		return ctx
	}
	keys := t.types.partition.Clone(partitions)
	for i := range keys.Len() {
		if t.partition.Detach(keys.At(i)) != nil { // since the caller may have left
			t.types.partition.Clear(keys.At(i)) // so the load decodes that key, and reports the error
		}
	}
	return &callersKeys{Context: ctx, table: t, keys: keys}
}

// keyToLoad sets key to what the caller gave for some bytes, or else to one that is decoded from them.
func (w *scratch) keyToLoad(ctx context.Context, raw []byte, key plan.Var) error {
	if w.loaderNeedsKey {
		if c, ok := ctx.Value(w.core).(*callersKeys); ok {
			c.index.Do(c.encodeKeys)
			if given, ok := c.byRaw[string(raw)]; ok {
				w.types.partition.Copy(key, given)
				return nil
			}
		}
	}
	return w.decodePartition(raw, key)
}

func (c *callersKeys) encodeKeys() {
	w := c.table.borrow()
	defer w.release()
	c.byRaw = make(map[string]plan.Var, c.keys.Len())
	for i := range c.keys.Len() {
		if w.encodePartition(c.keys.At(i)) == nil {
			c.byRaw[string(w.rawPartition)] = c.keys.At(i)
		}
	}
}
