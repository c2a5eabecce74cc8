package typed

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/shoal/shoal/rowcache/typed/internal/plan"
)

// GetOrLoad is [Table.Get] for a table with no source, which calls load on a miss: see
// [rowcache.Table.GetOrLoad]. load returns the row's value, or [ErrNotFound].
func (t *Table[P, K, V]) GetOrLoad(ctx context.Context, partition P, key K, load func(context.Context, P, K) (V, error)) (value V, found bool, err error) {
	found, err = t.core.getOrLoad(ctx, plan.VarOf(&partition), plan.VarOf(&key), plan.VarOf(&value), load, load == nil)
	return value, found, err
}

// A loadFunc is the function of a table's GetOrLoad, or of a map's. Only [callLoader] looks into it.
type loadFunc any

// A loadCall is a GetOrLoad as the untyped table calls it. A scratch keeps one, so that a hit
// allocates no closure.
type loadCall struct {
	table          *core
	partition, key plan.Var // copies, since the caller may have left
	load           loadFunc
	// The first call has an encoder that is not the caller's, for the same reason. A second
	// call, in the background, may overlap it.
	encoder *scratch
	called  atomic.Bool
	bound   func(context.Context) ([]byte, bool, error)
}

func (t *core) getOrLoad(ctx context.Context, partition, key, value plan.Var, load loadFunc, isNil bool) (found bool, err error) {
	if isNil {
		return false, t.explain("GetOrLoad", errors.New("the loader is nil"))
	}
	w := t.borrow()
	defer w.release()
	if err := w.encodeKeys(partition, key); err != nil {
		return false, err
	}
	call := w.loadCall
	w.loadCall = nil
	if call == nil {
		call = &loadCall{table: t, partition: t.types.partition.New(), key: t.types.key.New(), encoder: t.newScratch()}
		call.bound = call.run
	}
	call.load = load
	t.types.partition.Copy(call.partition, partition)
	t.types.key.Copy(call.key, key)
	if w.loaderNeedsKey { // a hit may start a refresh
		ctx = w.lendKey(ctx, partition)
		defer w.reclaimKey()
	}
	w.raw, found, err = t.untyped.GetOrLoad(ctx, w.rawPartition, w.rawKey, w.raw[:0], call.bound)
	// After an error, or a stale answer at the deadline, the load may still be running.
	if err == nil && ctx.Err() == nil && cap(call.encoder.raw) <= pooledBytes {
		call.load = nil
		t.types.partition.Clear(call.partition)
		t.types.key.Clear(call.key)
		if call.called.Load() {
			call.called.Store(false)
		}
		w.loadCall = call
	}
	if found && err == nil {
		err = w.decodeValue(w.rawPartition, w.rawKey, w.raw, value)
	}
	return found && err == nil, err
}

func (c *loadCall) run(ctx context.Context) (raw []byte, found bool, err error) {
	w := c.encoder
	if c.called.Swap(true) {
		w = c.table.newScratch()
	}
	found, err = w.types.callLoader(ctx, w, c)
	return w.raw, found, err
}

func callLoader[P, K, V any](ctx context.Context, w *scratch, c *loadCall) (found bool, err error) {
	var e Entry[P, K, V]
	w.types.partition.Copy(plan.VarOf(&e.Partition), c.partition)
	w.types.key.Copy(plan.VarOf(&e.Key), c.key)
	switch load := c.load.(type) {
	case func(context.Context, P, K) (V, error):
		e.Value, err = load(ctx, e.Partition, e.Key)
	case func(context.Context, P) (V, error):
		e.Value, err = load(ctx, e.Partition)
	}
	return w.encodeLoaded(plan.VarOf(&e.Value), err)
}
