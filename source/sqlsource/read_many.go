package sqlsource

import (
	"context"
	"errors"
	"slices"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/sqltable"
)

type address struct{ partition, key string }

func (d database) ReadMany(ctx context.Context, table string, keys []extension.Key, found func(i int, value []byte)) error {
	return d.source.readMany(ctx, d.source.onPool, table, keys, found)
}

func (s *snapshot) ReadMany(ctx context.Context, table string, keys []extension.Key, found func(i int, value []byte)) error {
	return s.source.readMany(ctx, s.snapshotConn.Run, table, keys, found)
}

// readMany takes one query for each batch of keys, and one for each key that has a NULL.
func (s *Source) readMany(ctx context.Context, on sqltable.Session, table string, keys []extension.Key, found func(i int, value []byte)) error {
	t, err := s.table(ctx, on, table)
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
		records, err := readBatch(ctx, on, shape, batch)
		if err != nil {
			return sqltable.TableError(table, err)
		}
		for _, r := range records {
			place := shape.Place(r)
			if !place.Known {
				return sqltable.TableError(table, errors.New("a column under lower() holds a float; store it as text"))
			}
			at := address{string(place.Partition), string(place.Key)}
			value := shape.Value(r)
			for _, i := range asked[at] {
				found(i, value)
			}
			delete(asked, at) // SQLite's conversions may bring it into another batch too
		}
	}
	return nil
}

func readBatch(ctx context.Context, on sqltable.Session, shape *sqltable.Shape, addresses [][]any) ([]*sqltable.Record, error) {
	t := shape.Table
	sel := sqltable.Selection{Table: t, Columns: shape.Columns, Where: func(b *sqltable.Builder) {
		b.AnyOf(t.Address, addresses)
		b.Filter(t)
	}}
	if len(addresses) == 1 {
		sel.Limit = 2
	}
	records, err := selectOn(ctx, on, sel)
	if len(addresses) == 1 && len(records) > 1 {
		return nil, sqltable.ErrShared
	}
	return records, err
}

func selectOn(ctx context.Context, on sqltable.Session, sel sqltable.Selection) ([]*sqltable.Record, error) {
	var records []*sqltable.Record
	err := on(ctx, sel.Table, func(ctx context.Context, st *sqltable.Statements) (err error) {
		records, err = sel.Run(ctx, st)
		return err
	})
	if err != nil {
		return nil, err // a snapshot's query may still be running
	}
	return records, nil
}
