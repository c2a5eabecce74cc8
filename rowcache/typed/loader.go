package typed

import (
	"context"
	"errors"
	"iter"

	"github.com/shoal/shoal/rowcache"
)

// A loader is the source of a [Map]. Each partition has a static row, or nothing.
type loader[K comparable, V any] struct {
	schema *schema[K, struct{}, V]
	load   func(context.Context, K) (V, error)
	bulk   *bulkLoader[K, V]
}

func (l *loader[K, V]) Read(ctx context.Context, _ string, partition []byte, r rowcache.Range) iter.Seq2[rowcache.Row, error] {
	return func(yield func(rowcache.Row, error) bool) {
		if len(r.Start) > 0 {
			return
		}
		w := l.schema.borrow()
		defer w.release()
		if found, err := l.loadInto(ctx, w, partition); err != nil {
			yield(rowcache.Row{}, err)
		} else if found {
			yield(rowcache.Row{Value: w.raw}, nil)
		}
	}
}

func (l *loader[K, V]) loadInto(ctx context.Context, w *scratch[K, struct{}, V], partition []byte) (found bool, err error) {
	key, err := w.decodePartition(partition)
	if err != nil {
		return false, err
	}
	var value V
	if l.bulk == nil {
		value, err = l.load(ctx, key)
	} else {
		value, err = l.bulk.load(ctx, rawKey(partition), key, l.load)
	}
	switch {
	case errors.Is(err, ErrNotFound):
		return false, nil
	case err != nil:
		return false, err
	}
	return true, w.encodeValue(value)
}

// Write has nothing to do: the writer has changed what the loader reads already.
// Being a Writer lets the cache take the row, and order it against loads.
func (l *loader[K, V]) Write(context.Context, []rowcache.Mutation) error { return nil }
