package sqlsource

import (
	"context"
	"slices"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
)

func (c *catalog) ReadMany(ctx context.Context, table string, keys []extension.Key, found func(i int, value []byte)) error {
	return c.readMany(ctx, c, table, keys, found)
}

// readMany takes one query for each batch of keys, and one for each key that has a NULL.
func (c *catalog) readMany(ctx context.Context, on sqltable.Session, table string, keys []extension.Key, found func(i int, value []byte)) error {
	t, err := c.table(ctx, table)
	if err != nil {
		return err
	}
	asked := make(map[string][]int, len(keys)) // by their partition and key, as one tuple
	var plain []relation.Row
	var batches [][]relation.Row
	for i, k := range keys {
		if err := t.CheckLookup(k.Partition, k.Key, append(slices.Clip(k.Key), 0)); err != nil {
			return sqltable.TableError(table, err)
		}
		address, ok := t.DecodeAddress(k.Partition, k.Key)
		if !ok {
			continue
		}
		at := string(k.Partition) + string(k.Key)
		asked[at] = append(asked[at], i)
		switch {
		case len(asked[at]) > 1:
		case slices.ContainsFunc(address, relation.Value.IsNull):
			batches = append(batches, []relation.Row{address})
		default:
			plain = append(plain, address)
		}
	}
	for _, batch := range slices.AppendSeq(batches, slices.Chunk(plain, sqltable.MaxBatch)) {
		q := t.Select(t.Columns).AnyOf(t.Address, batch).Filtered()
		if len(batch) == 1 {
			q.Limit(2)
		}
		tuples, err := on.Select(ctx, q)
		if err == nil && len(batch) == 1 && len(tuples) > 1 {
			err = sqltable.ErrShared
		}
		if err != nil {
			return sqltable.TableError(table, err)
		}
		for _, tuple := range tuples {
			at, value := sqltable.Split(tuple, len(t.Address))
			for _, i := range asked[string(at)] {
				found(i, value)
			}
			delete(asked, string(at)) // SQLite's conversions may bring it into another batch too
		}
	}
	for at := range asked {
		if err := t.Syntax.CheckSpellings(ctx, on, t, sqltable.RowOf([]byte(at))); err != nil {
			return sqltable.TableError(table, err)
		}
	}
	return nil
}

// Locate takes at most one query.
func (c *catalog) Locate(ctx context.Context, changed relation.Mutation, paths []string) (relation.Change, error) {
	t, err := c.table(ctx, changed.Table)
	if err != nil {
		return relation.Change{}, err
	}
	identity := t.IdentityOf(changed)
	// The cache can find a row that has moved only in a path with an identifier.
	moving := slices.DeleteFunc(c.siblings(ctx, t, paths), func(other *sqltable.Table) bool { return other.Identifier == nil })
	shape := sqltable.NewShape(t, moving...)
	if identity == nil || shape.Retyped {
		return relation.AnyChange(t.Relation), nil
	}
	change := relation.Change{Relation: shape.Relation, Old: identity, Uncertain: true}
	if len(moving) > 0 {
		change.New, err = sqltable.First(c.Select(ctx, t.SelectIdentity(shape.Placing, identity)))
	}
	return change, sqltable.TableError(t.Name, err)
}
