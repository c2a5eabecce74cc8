package sqlsource

import (
	"context"
	"errors"
	"slices"

	"github.com/shoal/shoal/internal/extension"
)

type address struct{ partition, key string }

// ReadMany takes one query for each batch of keys, and one for each key that has a NULL.
func (d database) ReadMany(ctx context.Context, table string, keys []extension.Key, found func(i int, value []byte)) error {
	s := d.source
	t, err := s.table(ctx, s.onPool, table)
	if err != nil {
		return err
	}
	asked := make(map[address][]int, len(keys))
	var plain [][]any
	var batches [][][]any
	for i, k := range keys {
		if err := t.checkLookup(k.Partition, k.Key, append(slices.Clip(k.Key), 0)); err != nil {
			return err
		}
		values, err := t.decodeAddress(k.Partition, k.Key)
		if err != nil {
			continue // no row could have it
		}
		at := address{string(k.Partition), string(k.Key)}
		switch asked[at] = append(asked[at], i); {
		case len(asked[at]) > 1:
		case slices.Contains(values, nil):
			batches = append(batches, [][]any{values})
		default:
			plain = append(plain, values)
		}
	}
	shape := newShape(t)
	for _, batch := range slices.AppendSeq(batches, slices.Chunk(plain, maxBatch)) {
		records, err := s.readBatch(ctx, shape, batch)
		if err != nil {
			return tableError(table, err)
		}
		for _, r := range records {
			place := shape.place(r)
			if !place.Known {
				return tableError(table, errors.New("a column under lower() holds a float; store it as text"))
			}
			at, value := address{string(place.Partition), string(place.Key)}, shape.value(r)
			for _, i := range asked[at] {
				found(i, value)
			}
			delete(asked, at) // SQLite's conversions may bring it into another batch too
		}
	}
	return nil
}

func (s *Source) readBatch(ctx context.Context, shape *shape, addresses [][]any) ([]*record, error) {
	t := shape.table
	sel := selection{table: t, columns: shape.columns, where: func(b *builder) {
		b.anyOf(t.address, addresses)
		b.filter(t)
	}}
	if len(addresses) == 1 {
		sel.limit = 2
	}
	records, err := s.selectOnPool(ctx, sel)
	if len(addresses) == 1 && len(records) > 1 {
		return nil, errShared
	}
	return records, err
}

func (s *Source) selectOnPool(ctx context.Context, sel selection) (records []*record, err error) {
	err = s.onPool(ctx, sel.table, func(ctx context.Context, st *statements) error {
		records, err = sel.run(ctx, st)
		return err
	})
	return records, err
}

func (t *table) decodeAddress(partition, key []byte) ([]any, error) {
	values, err := decodeTuple(make([]any, 0, len(t.columns)), t.partition, partition, decodeKey)
	if err != nil {
		return nil, err
	}
	return decodeTuple(values, t.key, key, decodeKey)
}

var errShared = refusal("several rows have the key, as NULL allows; delete or change them")
