package typed

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed/internal/plan"
)

// get reads the newest row if the reader is nil. It defers nothing: a panic only loses the scratch.
func (t *core) get(ctx context.Context, reader Reader, partition, key, value plan.Var) (found bool, err error) {
	if reader == nil {
		return t.getOrLoad(ctx, partition, key, value, nil)
	}
	w := t.borrow()
	if err = w.encodeKeys(partition, key); err == nil {
		w.raw, found, err = reader.Get(t.withKeys(ctx, partition.Alone()), t.untyped, w.rawPartition, w.rawKey, w.raw[:0])
	}
	if found && err == nil {
		err = w.decodeValue(w.rawPartition, w.rawKey, w.raw, value)
	}
	w.release()
	return found && err == nil, err
}

func (t *core) getCached(partition, key, value plan.Var) (found bool, err error) {
	w := t.borrow()
	defer w.release()
	if err = w.encodeKeys(partition, key); err != nil {
		return false, err
	}
	if w.raw, found, err = t.untyped.GetCached(w.rawPartition, w.rawKey, w.raw[:0]); found && err == nil {
		err = w.decodeValue(w.rawPartition, w.rawKey, w.raw, value)
	}
	return found && err == nil, err
}

func (t *core) timeLeft(partition, key plan.Var) (left time.Duration, found bool, err error) {
	w := t.borrow()
	defer w.release()
	if err := w.encodeKeys(partition, key); err != nil {
		return 0, false, err
	}
	return t.untyped.TimeLeft(w.rawPartition, w.rawKey)
}

// all sets e before each call of yield.
func (t *core) all(ctx context.Context, e entryVars, yield func(error) bool) {
	for raw, err := range t.untyped.All(ctx) {
		t.types.clear(e)
		if err == nil {
			err = t.decodeEntry(raw, e)
		}
		if !yield(err) || err != nil {
			return
		}
	}
}

func (t *core) getMany(ctx context.Context, reader Reader, lookups plan.Vars) error {
	ctx = t.withKeys(ctx, lookups)
	return t.lookUp(lookups, func(raw []rowcache.Lookup) error {
		if reader == nil {
			return t.untyped.GetMany(ctx, raw)
		}
		return reader.GetMany(ctx, t.untyped, raw)
	})
}

func (t *core) refresh(ctx context.Context, lookups plan.Vars) error {
	ctx = t.withKeys(ctx, lookups)
	return t.lookUp(lookups, func(raw []rowcache.Lookup) error { return t.untyped.Refresh(ctx, raw) })
}

// lookupBytes is the size of a [rowcache.Lookup] itself.
const lookupBytes = 80

// lookUp encodes the lookups, has them answered, and decodes the answers.
func (t *core) lookUp(lookups plan.Vars, answer func([]rowcache.Lookup) error) error {
	w := t.borrow()
	defer w.release()
	w.lookups = slices.Grow(w.lookups[:0], lookups.Len())[:lookups.Len()]
	for i := range w.lookups {
		l, raw := lookups.At(i), &w.lookups[i]
		if err := w.encodeKeys(l, l.Field(t.types.lookupKey)); err != nil {
			w.lookups = nil
			return err
		}
		raw.Found = false // a reader that fails may not set it
		raw.Partition, raw.Key = append(raw.Partition[:0], w.rawPartition...), append(raw.Key[:0], w.rawKey...)
	}
	err := answer(w.lookups)
	w.decoder.Expect(lookups.Len())
	size := 0
	for i := range w.lookups {
		l, raw := lookups.At(i), &w.lookups[i]
		var failed error
		value := l.Field(t.types.lookupValue)
		if raw.Found {
			failed = w.decodeValue(raw.Partition, raw.Key, raw.Value, value)
		} else {
			t.types.value.Clear(value)
		}
		*plan.PointerTo[bool](l.Field(t.types.lookupFound)) = raw.Found && failed == nil
		err = cmp.Or(err, failed)
		size += lookupBytes + cap(raw.Partition) + cap(raw.Key) + cap(raw.Value)
	}
	w.lookupBytes = max(w.lookupBytes, size)
	return err
}
