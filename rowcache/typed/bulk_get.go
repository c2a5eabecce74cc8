package typed

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"github.com/shoal/shoal/rowcache"
)

// A miss is a key of a GetMany that the cache does not hold, and then its answer.
type miss struct {
	lookups []int // more than one if the key was given twice
	value   []byte
	found   bool
	err     error
}

// getMany is [Table.GetMany] with the misses loaded in rounds.
func (b *bulkLoader[K, V]) getMany(ctx context.Context, t *Table[K, struct{}, V], lookups []Lookup[K, struct{}, V]) (err error) {
	w := b.schema.borrow()
	defer w.release()
	var keys []rawKey
	misses := map[rawKey]*miss{}
	for i := range lookups {
		l := &lookups[i]
		if err := w.encodePartition(l.Partition); err != nil {
			return err
		}
		w.raw, l.Found, err = t.untyped.GetCached(w.rawPartition, nil, w.raw[:0])
		if l.Found && b.refreshes { // which only a Get starts
			w.raw, l.Found, err = t.untyped.Get(ctx, w.rawPartition, nil, w.raw[:0])
		}
		if l.Found && err == nil {
			err = w.decodeValue(nil, nil, w.raw, &l.Value)
		}
		if err != nil {
			return err
		} else if l.Found {
			continue
		}
		raw := rawKey(w.rawPartition)
		if misses[raw] == nil {
			keys, misses[raw] = append(keys, raw), &miss{}
		}
		misses[raw].lookups = append(misses[raw].lookups, i)
	}
	for chunk := range slices.Chunk(keys, keysPerRound) {
		b.getTogether(ctx, t.untyped, chunk, misses)
		for _, raw := range chunk {
			m := misses[raw]
			err = m.err
			for _, i := range m.lookups {
				if lookups[i].Found = m.found; m.found {
					err = cmp.Or(err, w.decodeValue(nil, nil, m.value, &lookups[i].Value))
				}
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// getTogether answers the misses of one round.
func (b *bulkLoader[K, V]) getTogether(ctx context.Context, t *rowcache.Table, keys []rawKey, misses map[rawKey]*miss) {
	r := b.expect(ctx, keys)
	var gets sync.WaitGroup
	for _, raw := range keys {
		m := misses[raw]
		m.err = errLoaderExited // stands if the Get never returns
		gets.Go(func() {
			defer b.answered(r, raw)
			m.value, m.found, m.err = t.Get(ctx, []byte(raw), nil, nil)
		})
	}
	gets.Wait()
}
