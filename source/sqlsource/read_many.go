package sqlsource

import (
	"context"
	"fmt"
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
	p := newProjection(t)
	for _, batch := range slices.AppendSeq(batches, slices.Chunk(plain, maxBatch)) {
		rows, err := s.readBatch(ctx, p, batch)
		if err != nil {
			return tableError(table, err)
		}
		for _, row := range rows {
			at := address{string(row.partition), string(row.key)}
			for _, i := range asked[at] {
				found(i, row.value)
			}
			delete(asked, at) // SQLite's conversions may bring it into another batch too
		}
	}
	return nil
}

func (s *Source) readBatch(ctx context.Context, p *projection, addresses [][]any) (rows []placement, err error) {
	t := p.paths[0]
	sel := selection{table: t, columns: p.columns, where: func(b *builder) {
		b.anyOf(t.address, addresses)
		b.filter(t)
	}}
	if len(addresses) == 1 {
		sel.limit = 2
	}
	records, err := s.selectOnPool(ctx, sel)
	if err != nil {
		return nil, err
	}
	if len(addresses) == 1 && len(records) > 1 {
		return nil, errShared(addresses[0])
	}
	rows = make([]placement, len(records))
	for i, r := range records {
		if rows[i], err = p.place(t, r); err != nil {
			return nil, err
		}
	}
	return rows, nil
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

func errShared(address []any) error {
	return fmt.Errorf("several rows have the key %s, as NULL allows; delete or change them", show(address...))
}
