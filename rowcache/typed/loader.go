package typed

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"maps"
	"slices"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/internal/sealed"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed/internal/plan"
)

// A loader is the source of a [Map]. Each partition has a static row, or nothing.
// Either function may be nil, but not both.
type loader struct {
	table *core
	// load leaves the encoding of a key's value in w.raw.
	load func(ctx context.Context, w *scratch, partition []byte) (found bool, err error)
	// loadMany calls found for each key that has a value.
	loadMany func(ctx context.Context, w *scratch, partitions [][]byte, found func(key, value plan.Var)) error
}

var (
	_ extension.RowReader  = (*loader)(nil)
	_ extension.BulkReader = (*loader)(nil)
	_ extension.CacheAside = (*loader)(nil)
)

func newLoader[K comparable, V any](t *core, load func(context.Context, K) (V, error), loadMany func(context.Context, []K) (map[K]V, error)) *loader {
	l := &loader{table: t}
	if load != nil {
		l.load = func(ctx context.Context, w *scratch, partition []byte) (bool, error) {
			var key K
			if err := w.keyToLoad(ctx, partition, plan.VarOf(&key)); err != nil {
				return false, err
			}
			value, err := load(ctx, key)
			return w.encodeLoaded(plan.VarOf(&value), err)
		}
	}
	if loadMany != nil {
		l.loadMany = func(ctx context.Context, w *scratch, partitions [][]byte, found func(key, value plan.Var)) error {
			keys := make([]K, len(partitions))
			for i := range keys {
				if err := w.keyToLoad(ctx, partitions[i], plan.VarOf(&keys[i])); err != nil {
					return err
				}
			}
			loaded, err := loadMany(ctx, keys)
			if err = checkLoadedMany(ctx, err); err != nil {
				return err
			}
			var row Row[K, V]
			for row.Key, row.Value = range loaded {
				found(plan.VarOf(&row.Key), plan.VarOf(&row.Value))
			}
			return nil
		}
	}
	return l
}

// encodeLoaded encodes what a loader has returned for one key. [ErrNotFound] means that there is no value.
func (w *scratch) encodeLoaded(value plan.Var, err error) (found bool, _ error) {
	if err == nil {
		err = w.encodeWithin(value, largestValue)
	} else if errors.Is(err, ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

func checkLoadedMany(ctx context.Context, err error) error {
	if errors.Is(err, ErrNotFound) {
		// If ErrNotFound were accepted here, every key of the call would be cached as absent.
		return errors.New("typed: LoadMany must leave out a key that has no value, and returned: " + err.Error())
	}
	return cmp.Or(err, ctx.Err()) // a loader that gives up in silence must not pass for one that found nothing
}

// NeedsCallersKeys keeps [rowcache.Cache.Load] from asking for a day in the wrong zone.
func (l *loader) NeedsCallersKeys(sealed.Token) bool { return l.table.loaderNeedsKey }

func (l *loader) Read(ctx context.Context, _ string, partition []byte, r rowcache.Range) iter.Seq2[rowcache.Row, error] {
	return func(yield func(rowcache.Row, error) bool) {
		var rows rowbuf.Rows
		if err := l.ReadRow(ctx, partition, r.Start, &rows); err != nil {
			yield(rowcache.Row{}, err)
		} else if rows.Len() > 0 {
			_, value := rows.At(0)
			yield(rowcache.Row{Value: value}, nil)
		}
	}
}

func (l *loader) ReadRow(ctx context.Context, partition, key []byte, rows *rowbuf.Rows) error {
	if len(key) > 0 {
		return nil
	}
	if l.load == nil {
		err := l.ReadMany(ctx, "", []extension.Key{{Partition: partition}}, func(_ int, value []byte) { rows.Append(nil, value) })
		if failed, ok := errors.AsType[extension.KeyErrors](err); ok {
			return failed[0]
		}
		return err
	}
	w := l.table.borrow()
	found, err := l.load(ctx, w, partition)
	if found {
		rows.Append(nil, w.raw)
	} else if err == nil {
		err = ctx.Err() // a loader that gives up must not pass for one that found nothing
	}
	w.release()
	return err
}

func (l *loader) ReadsInBulk() bool { return l.loadMany != nil }

// ReadMany matches the loaded keys by their bytes. Unlike a key that holds a time or a pointer, those
// are equal exactly if the cache takes them for the same key.
func (l *loader) ReadMany(ctx context.Context, _ string, keys []extension.Key, found func(i int, value []byte)) error {
	w := l.table.borrow()
	defer w.release()
	asked := make(map[string][]int, len(keys))
	byTuple := make(map[string][]byte, len(keys))
	for i, key := range keys {
		if len(key.Key) == 0 {
			asked[string(key.Partition)] = append(asked[string(key.Partition)], i)
			tuple, _ := l.table.layout.ExportKey(w.rawPartition, key.Partition) // it fails only for a key that will not decode
			byTuple[string(tuple)] = key.Partition
		}
	}
	partitions := make([][]byte, 0, len(byTuple))
	for _, tuple := range slices.Sorted(maps.Keys(byTuple)) { // in the order of the keys
		partitions = append(partitions, byTuple[tuple])
	}
	failed := extension.KeyErrors{}
	err := l.loadMany(ctx, w, partitions, func(key, value plan.Var) {
		// A key that cannot be encoded is one that nobody asked for.
		if w.encodePartition(key) != nil || asked[string(w.rawPartition)] == nil {
			return
		}
		err := w.encodeWithin(value, largestValue)
		for _, i := range asked[string(w.rawPartition)] {
			if err != nil {
				failed[i] = err
			} else {
				found(i, w.raw)
			}
		}
		delete(asked, string(w.rawPartition))
	})
	if err == nil && len(failed) > 0 {
		return failed
	}
	return err
}
