package typed

import (
	"context"
	"errors"
	"sync/atomic"
)

// GetOrLoad is [Table.Get] for a table with no source, which calls load on a miss: see
// [rowcache.Table.GetOrLoad]. load returns the row's value, or [ErrNotFound].
func (t *Table[P, K, V]) GetOrLoad(ctx context.Context, partition P, key K, load func(context.Context, P, K) (V, error)) (value V, found bool, err error) {
	return t.getOrLoad(ctx, loadRequest[P, K, V]{partition: partition, key: key, byRow: load})
}

// A loadRequest has a table's function, or else a map's.
type loadRequest[P, K, V any] struct {
	partition   P
	key         K
	byRow       func(context.Context, P, K) (V, error)
	byPartition func(context.Context, P) (V, error)
}

// A loadCall is a request as the untyped table calls it. A scratch keeps one, so that a hit
// allocates no closure.
type loadCall[P, K, V any] struct {
	loadRequest[P, K, V]
	// The first call of load has an encoder that is not the caller's, since that may have left. A
	// second call, in the background, may overlap it.
	encoder scratch[P, K, V]
	called  atomic.Bool
	bound   func(context.Context) ([]byte, bool, error)
}

func (t *Table[P, K, V]) getOrLoad(ctx context.Context, request loadRequest[P, K, V]) (value V, found bool, err error) {
	if request.byRow == nil && request.byPartition == nil {
		return value, false, t.schema.explain("GetOrLoad", errors.New("the loader is nil"))
	}
	w := t.schema.borrow()
	defer w.release()
	if err := w.encodeKeys(request.partition, request.key); err != nil {
		return value, false, err
	}
	call := w.loadCall
	w.loadCall = nil
	if call == nil {
		call = &loadCall[P, K, V]{encoder: scratch[P, K, V]{schema: t.schema}}
		call.bound = call.load
	}
	call.loadRequest = request
	if w.loaderNeedsKey { // a hit may start a refresh
		ctx = w.lendKey(ctx, &request.partition)
		defer w.reclaimKey()
	}
	w.raw, found, err = t.untyped.GetOrLoad(ctx, w.rawPartition, w.rawKey, w.raw[:0], call.bound)
	// After an error, or a stale answer at the deadline, the load may still be running.
	if err == nil && ctx.Err() == nil && cap(call.encoder.raw) <= pooledBytes {
		call.loadRequest = loadRequest[P, K, V]{}
		if call.called.Load() {
			call.called.Store(false)
		}
		w.loadCall = call
	}
	if found && err == nil {
		err = w.decodeValue(w.rawPartition, w.rawKey, w.raw, &value)
	}
	return value, found && err == nil, err
}

func (c *loadCall[P, K, V]) load(ctx context.Context) (raw []byte, found bool, err error) {
	w := &c.encoder
	if c.called.Swap(true) {
		w = &scratch[P, K, V]{schema: w.schema}
	}
	var value V
	if c.byRow != nil {
		value, err = c.byRow(ctx, c.partition, c.key)
	} else {
		value, err = c.byPartition(ctx, c.partition)
	}
	if errors.Is(err, ErrNotFound) {
		return nil, false, nil
	}
	if err == nil {
		err = w.encodeKeys(c.partition, c.key)
	}
	if err == nil {
		err = w.encodeWithin(value, largestValue)
	}
	return w.raw, err == nil, err
}
