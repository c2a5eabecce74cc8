package typed

import (
	"bytes"
	"context"
	"errors"
	"sync/atomic"

	"github.com/shoal/shoal/internal/sealed"
	"github.com/shoal/shoal/rowcache/internal/expiry"
	"github.com/shoal/shoal/rowcache/typed/internal/plan"
)

// GetOrLoad is [Table.Get] for a table with no source, which calls load on a miss: see
// [rowcache.Table.GetOrLoad]. load returns the row's value, or [ErrNotFound].
func (t *Table[P, K, V]) GetOrLoad(ctx context.Context, partition P, key K, load func(context.Context, P, K) (V, error)) (value V, found bool, err error) {
	found, err = t.core.getWith(ctx, plan.VarOf(&partition), plan.VarOf(&key), plan.VarOf(&value), load, load == nil)
	return value, found, err
}

// A loadFunc is a table's function that loads a row, or a map's. Only [callLoader] looks into it.
type loadFunc any

// A loadCall is a miss, as the untyped table calls it. A scratch keeps one, so that it allocates no closure.
type loadCall struct {
	table *core
	vars  entryVars // copies, since the caller may have left
	load  loadFunc
	// The first call has an encoder that is not the caller's, for the same reason. A second
	// call, in the background, may overlap it.
	encoder *scratch
	called  atomic.Bool
	settled bool // vars has the first call's value, just as encoder.raw would decode
	bound   func(context.Context) ([]byte, bool, error)
}

func (t *core) getWith(ctx context.Context, partition, key, value plan.Var, load loadFunc, isNil bool) (found bool, err error) {
	switch {
	case isNil:
		return false, t.explain("GetOrLoad", errors.New("the loader is nil"))
	case !t.local:
		return false, t.explain("GetOrLoad", errors.New("it mirrors a source, so only that may load its rows: use Get"))
	}
	return t.getOrLoad(ctx, partition, key, value, load)
}

// getOrLoad reads the newest row. load may be nil. It defers nothing: a panic only loses the scratch.
func (t *core) getOrLoad(ctx context.Context, partition, key, value plan.Var, load loadFunc) (found bool, err error) {
	w := t.borrow()
	rawPartition, viewed := t.stored.View(partition)
	if !viewed || len(rawPartition) > surelyShort {
		if err := w.encodeKeys(partition, key); err != nil {
			return false, err
		}
		rawPartition = w.rawPartition
	}
	loadCtx := ctx
	if t.loaderNeedsKey { // a hit may start a refresh
		loadCtx = w.lendKey(ctx, partition)
	}
	var call *loadCall
	w.raw, found, err = t.untyped.GetLazily(loadCtx, sealed.Token{}, rawPartition, w.rawKey, w.raw[:0], func() expiry.Loader {
		if load == nil {
			return nil
		}
		call = w.startCall(partition, key, load)
		return call.bound
	})
	if t.loaderNeedsKey {
		w.reclaimKey()
	}
	switch {
	// After an error, or a stale answer at the deadline, the load may still be running.
	case call != nil && err == nil && ctx.Err() == nil && w.endCall(call, found, value):
	case !found || err != nil:
	case t.keyFields != nil:
		err = w.decodeValue(w.rawPartition, w.rawKey, w.raw, value)
	default:
		w.decoder.NextRow(t.value.TextIn(w.raw))
		if err = t.value.Decode(&w.decoder, w.raw, value, w.spare.value); err != nil {
			err = t.undecodable(value, err)
		}
	}
	w.release()
	return found && err == nil, err
}

func (w *scratch) startCall(partition, key plan.Var, load loadFunc) *loadCall {
	c := w.loadCall
	if c == nil {
		c = &loadCall{table: w.core, vars: w.types.newEntry(), encoder: w.newScratch()}
		c.bound = c.run
	}
	w.loadCall, c.load = nil, load
	w.types.partition.Copy(c.vars.partition, partition)
	w.types.key.Copy(c.vars.key, key)
	return c
}

// endCall takes back a call that is not running. It gives value what the loader has returned, if that
// is the answer, and reports whether it has. The answer may be another caller's, or a later write.
func (w *scratch) endCall(c *loadCall, found bool, value plan.Var) (given bool) {
	if given = found && c.settled && bytes.Equal(c.encoder.raw, w.raw); given {
		w.types.value.Copy(value, c.vars.value)
	}
	if cap(c.encoder.raw) <= pooledBytes {
		w.types.clear(c.vars)
		c.load = nil
		c.settled = false
		c.called = atomic.Bool{}
		w.loadCall = c
	}
	return given
}

func (c *loadCall) run(ctx context.Context) (raw []byte, found bool, err error) {
	w := c.encoder
	if c.called.Swap(true) {
		w = c.table.newScratch()
	}
	found, err = w.types.callLoader(ctx, w, c)
	return w.raw, found, err
}

// keep takes the results of the loader.
func (c *loadCall) keep(w *scratch, value plan.Var, err error) (found bool, _ error) {
	found, err = w.encodeLoaded(value, err)
	if found && w == c.encoder && w.value.Settle(value) {
		w.types.value.Copy(c.vars.value, value)
		c.settled = true
	}
	return found, err
}

func callLoader[P, K, V any](ctx context.Context, w *scratch, c *loadCall) (found bool, err error) {
	var e Entry[P, K, V]
	w.types.partition.Copy(plan.VarOf(&e.Partition), c.vars.partition)
	w.types.key.Copy(plan.VarOf(&e.Key), c.vars.key)
	switch load := c.load.(type) {
	case func(context.Context, P, K) (V, error):
		e.Value, err = load(ctx, e.Partition, e.Key)
	case func(context.Context, P) (V, error):
		e.Value, err = load(ctx, e.Partition)
	}
	return c.keep(w, plan.VarOf(&e.Value), err)
}
