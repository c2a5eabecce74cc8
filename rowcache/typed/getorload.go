package typed

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/shoal/shoal/rowcache/internal/expiry"
	"github.com/shoal/shoal/rowcache/internal/read"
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
	// lookup is a [Lookup] with copies of the keys, since the caller may have left. If it is Found, it has the
	// value of the first call, just as encoder.raw would decode.
	lookup plan.Var
	load   loadFunc
	keyErr error // of making those copies
	// The first call has an encoder that is not the caller's, for the same reason. A second
	// call, in the background, may overlap it.
	encoder *scratch
	called  atomic.Bool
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
	w := t.pool.Get()
	if w == nil {
		w = t.newScratch()
	}
	rawPartition, viewed := t.stored.View(partition)
	if !viewed || len(rawPartition) > surelyShort {
		if err := w.encodeKeys(partition, key); err != nil {
			return false, err
		}
		rawPartition = w.rawPartition
	}
	var rest read.Lookup
	raw, found, _ := t.reads.Get(ctx, rawPartition, w.rawKey, w.raw[:0], &rest) // the short cut never fails
	if !found {
		return w.finishGet(ctx, rest, rawPartition, entryVars{partition, key, value}, load)
	}
	if !t.value.DecodeShort(&w.decoder, raw, value) {
		err = w.decodeValue(w.rawPartition, w.rawKey, raw, value)
		w.decoder.Reset()
	}
	t.pool.Put(w, w.bytes)
	return err == nil, err
}

// finishGet releases the scratch.
func (w *scratch) finishGet(ctx context.Context, l read.Lookup, rawPartition []byte, e entryVars, load loadFunc) (found bool, err error) {
	var call *loadCall
	var prepare read.Prepare
	if load != nil || w.loaderNeedsKey {
		prepare = func() (context.Context, expiry.Loader) {
			keyed := w.withKeys(ctx, e.partition.Alone())
			if load == nil {
				return keyed, nil
			}
			call = w.startCall(e.partition, e.key, load)
			return keyed, call.bound
		}
	}
	w.raw, found, err = w.reads.Finish(ctx, l, rawPartition, w.rawKey, w.raw[:0], prepare)
	// After an error, or a stale answer at the deadline, the load may still be running.
	given := call != nil && err == nil && ctx.Err() == nil && w.endCall(call, found, e.value)
	if found && err == nil && !given {
		err = w.decodeValue(w.rawPartition, w.rawKey, w.raw, e.value)
	}
	w.release()
	return found && err == nil, err
}

func (w *scratch) startCall(partition, key plan.Var, load loadFunc) *loadCall {
	c := w.loadCall
	if c == nil {
		c = &loadCall{table: w.core, lookup: w.types.lookup.New(), encoder: w.newScratch()}
		c.bound = c.run
	}
	w.loadCall, c.load = nil, load
	w.types.partition.Copy(c.lookup, partition)
	c.keyErr = w.partition.Detach(c.lookup)
	if w.key.Fields() > 0 {
		w.types.key.Copy(c.lookup.Field(w.types.lookupKey), key)
		c.keyErr = cmp.Or(c.keyErr, w.key.Detach(c.lookup.Field(w.types.lookupKey)))
	}
	return c
}

// endCall keeps a finished call for reuse. If the answer is the value that this call's loader returned, it
// copies that to value and reports true. The answer may instead be another caller's, or a later write.
func (w *scratch) endCall(c *loadCall, found bool, value plan.Var) (given bool) {
	if given = found && *plan.PointerTo[bool](c.lookup.Field(w.types.lookupFound)) && bytes.Equal(c.encoder.raw, w.raw); given {
		w.types.value.Copy(value, c.lookup.Field(w.types.lookupValue))
	}
	if cap(c.encoder.raw) <= max(2*cap(w.raw), 1<<10) { // since only w.raw counts against the pool's limit
		w.types.lookup.Clear(c.lookup)
		c.load = nil
		c.called = atomic.Bool{}
		w.loadCall = c
	}
	return given
}

func (c *loadCall) run(ctx context.Context) (raw []byte, found bool, err error) {
	if c.keyErr != nil {
		return nil, false, fmt.Errorf("copy the key for the loader: %w", c.keyErr)
	}
	w := c.encoder
	if c.called.Swap(true) {
		w = c.table.newScratch()
	}
	found, err = w.types.callLoader(ctx, w, c)
	return w.raw, found, err
}

func callLoader[P, K, V any](ctx context.Context, w *scratch, c *loadCall) (found bool, err error) {
	l := plan.PointerTo[Lookup[P, K, V]](c.lookup)
	var value V
	switch load := c.load.(type) {
	case func(context.Context, P) (V, error):
		value, err = load(ctx, l.Partition)
	case func(context.Context, P, K) (V, error):
		value, err = load(ctx, l.Partition, l.Key)
	}
	found, err = w.encodeLoaded(plan.VarOf(&value), err)
	if found && w == c.encoder && w.value.Settle(plan.VarOf(&value)) {
		l.Value, l.Found = value, true
	}
	return found, err
}
