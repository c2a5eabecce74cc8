package typed

import (
	"bytes"
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/internal/sealed"
	"github.com/shoal/shoal/rowcache"
)

// A loader is the source of a [Map]. Each partition has a static row, or nothing.
// Either function may be nil, but not both.
type loader[K comparable, V any] struct {
	schema   *schema[K, struct{}, V]
	load     func(context.Context, K) (V, error)
	loadMany func(context.Context, []K) (map[K]V, error)
}

var (
	_ extension.RowReader  = (*loader[int, int])(nil)
	_ extension.BulkReader = (*loader[int, int])(nil)
	_ extension.CacheAside = (*loader[int, int])(nil)
)

// CacheAside marks the map's writes as changing only the cache.
func (l *loader[K, V]) CacheAside(sealed.Token) {}

// NeedsCallersKeys keeps [rowcache.Cache.Load] from asking for a day in the wrong zone.
func (l *loader[K, V]) NeedsCallersKeys() bool { return l.schema.loaderNeedsKey }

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

func (l *loader[K, V]) ReadRow(ctx context.Context, partition, key []byte, rows *rowbuf.Rows) error {
	if len(key) > 0 {
		return nil
	}
	w := l.schema.borrow()
	found, err := l.loadInto(ctx, w, partition)
	switch {
	case err != nil:
	case found:
		rows.Append(nil, w.raw)
	default:
		err = ctx.Err() // a loader that gives up must not pass for one that found nothing
	}
	w.release()
	return err
}

// loadInto loads one key, and encodes its value into w.raw.
func (l *loader[K, V]) loadInto(ctx context.Context, w *scratch[K, struct{}, V], partition []byte) (found bool, err error) {
	if l.load == nil {
		values, err := l.callLoadMany(ctx, w, [][]byte{partition})
		value, found := values[string(partition)]
		if !found {
			return false, err
		}
		return true, w.encodeWithin(value, largestValue)
	}
	key, err := w.keyToLoad(ctx, partition)
	if err != nil {
		return false, err
	}
	value, err := l.load(ctx, key)
	switch {
	case err == nil:
		return true, w.encodeWithin(value, largestValue)
	case errors.Is(err, ErrNotFound):
		return false, nil
	}
	return false, err
}

func (l *loader[K, V]) ReadsInBulk() bool { return l.loadMany != nil }

func (l *loader[K, V]) ReadMany(ctx context.Context, _ string, keys []extension.Key, found func(i int, value []byte)) error {
	w := l.schema.borrow()
	defer w.release()
	partitions := make([][]byte, len(keys))
	for i, key := range keys {
		partitions[i] = key.Partition
	}
	slices.SortFunc(partitions, bytes.Compare)
	values, err := l.callLoadMany(ctx, w, slices.CompactFunc(partitions, bytes.Equal))
	if err != nil {
		return err
	}
	failed := extension.KeyErrors{}
	for i, key := range keys {
		value, ok := values[string(key.Partition)]
		if !ok || len(key.Key) > 0 {
			continue
		}
		if err := w.encodeWithin(value, largestValue); err != nil {
			failed[i] = err
		} else {
			found(i, w.raw)
		}
	}
	if len(failed) > 0 {
		return failed
	}
	return nil
}

// callLoadMany returns the values by their encoded keys. Unlike a K that holds a time or
// a pointer, those are equal exactly if the cache takes them for the same key.
func (l *loader[K, V]) callLoadMany(ctx context.Context, w *scratch[K, struct{}, V], partitions [][]byte) (_ map[string]V, err error) {
	keys := make([]K, len(partitions))
	for i, partition := range partitions {
		if keys[i], err = w.keyToLoad(ctx, partition); err != nil {
			return nil, err
		}
	}
	loaded, err := l.loadMany(ctx, keys)
	switch {
	case errors.Is(err, ErrNotFound):
		// Taken at its word, it would cache every key as absent.
		return nil, errors.New("typed: LoadMany must leave out a key that has no value, and returned: " + err.Error())
	case err != nil:
		return nil, err
	case ctx.Err() != nil:
		// A loader that gives up in silence must not pass for one that found nothing.
		return nil, ctx.Err()
	}
	values := make(map[string]V, len(loaded))
	for key, value := range loaded {
		// A key that cannot be encoded is one that nobody asked for.
		if w.encodePartition(key) == nil {
			values[string(w.rawPartition)] = value
		}
	}
	return values, nil
}
