package sqlsource

import (
	"context"
	"errors"
	"slices"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/sqltable"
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
		if err := t.CheckLookup(k.Partition, k.Key, append(slices.Clip(k.Key), 0)); err != nil {
			return sqltable.TableError(table, err)
		}
		values, err := t.DecodeAddress(k.Partition, k.Key)
		if err != nil {
			continue // no row could have it
		}
		at := address{string(k.Partition), string(k.Key)}
		asked[at] = append(asked[at], i)
		switch {
		case len(asked[at]) > 1:
		case slices.Contains(values, nil):
			batches = append(batches, [][]any{values})
		default:
			plain = append(plain, values)
		}
	}
	shape := sqltable.NewShape(t)
	for _, batch := range slices.AppendSeq(batches, slices.Chunk(plain, sqltable.MaxBatch)) {
		records, err := s.readBatch(ctx, shape, batch)
		if err != nil {
			return sqltable.TableError(table, err)
		}
		for _, r := range records {
			place := shape.Place(r)
			if !place.Known {
				return sqltable.TableError(table, errors.New("a column under lower() holds a float; store it as text"))
			}
			at, value := address{string(place.Partition), string(place.Key)}, shape.Value(r)
			for _, i := range asked[at] {
				found(i, value)
			}
			delete(asked, at) // SQLite's conversions may bring it into another batch too
		}
	}
	return nil
}

func (s *Source) readBatch(ctx context.Context, shape *sqltable.Shape, addresses [][]any) ([]*sqltable.Record, error) {
	t := shape.Table
	sel := sqltable.Selection{Table: t, Columns: shape.Columns, Where: func(b *sqltable.Builder) {
		b.AnyOf(t.Address, addresses)
		b.Filter(t)
	}}
	if len(addresses) == 1 {
		sel.Limit = 2
	}
	records, err := s.selectOnPool(ctx, sel)
	if len(addresses) == 1 && len(records) > 1 {
		return nil, sqltable.ErrShared
	}
	return records, err
}

func (s *Source) selectOnPool(ctx context.Context, sel sqltable.Selection) (records []*sqltable.Record, err error) {
	err = s.onPool(ctx, sel.Table, func(ctx context.Context, st *sqltable.Statements) error {
		records, err = sel.Run(ctx, st)
		return err
	})
	return records, err
}
