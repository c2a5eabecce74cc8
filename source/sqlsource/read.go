package sqlsource

import (
	"context"
	"fmt"
	"iter"
	"slices"

	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
)

// Read yields the rows of r, whose bounds may be any bytes. A partition key that
// is no tuple of the partition's columns has no rows. A row's bytes are valid
// until the loop's next step.
//
// The loop's body holds no connection, so it may call the Source. The price is
// that one Read can take several queries: each row was current at some moment
// of it, and only a snapshot's Read is one point in time.
func (s *Source) Read(ctx context.Context, table string, partition []byte, r rowcache.Range) iter.Seq2[rowcache.Row, error] {
	return s.catalog.Read(ctx, table, partition, r, nil)
}

func (c *catalog) Read(ctx context.Context, table string, partition []byte, r rowcache.Range, check *sqltable.SnapshotCheck) iter.Seq2[rowcache.Row, error] {
	return c.read(ctx, c, table, partition, r, check)
}

func (c *catalog) read(ctx context.Context, on sqltable.Session, table string, partition []byte, r rowcache.Range, check *sqltable.SnapshotCheck) iter.Seq2[rowcache.Row, error] {
	return func(yield func(rowcache.Row, error) bool) {
		t, err := c.table(ctx, table)
		if err == nil && r.Limit < 0 {
			err = sqltable.TableError(table, fmt.Errorf("the limit %d is negative", r.Limit))
		}
		if err == nil {
			err = sqltable.TableError(table, t.CheckLookup(partition, r.Start, r.End))
		}
		if err != nil {
			yield(rowcache.Row{}, err)
		} else if scan := t.Scan(partition, r); scan != nil {
			scan.Check = check
			scan.Run(ctx, on, r.Limit, yield)
		}
	}
}

// Partitions yields the key of each partition that has rows, once, in the order
// of the table's index. It skips from one to the next without reading the rows
// between. A key is valid until the loop's next step, and as with [Source.Read]
// the body may call the Source.
func (s *Source) Partitions(ctx context.Context, table string) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		t, err := s.catalog.table(ctx, table)
		if err != nil {
			yield(nil, err)
			return
		}
		keys := sqltable.Scan{Table: t, Lo: sqltable.BeforeAll, Hi: sqltable.AfterAll, Distinct: true}
		for _, at := range t.WalkOrder {
			keys.Order = append(keys.Order, t.Partition[at])
		}
		keys.Results = keys.Order
		elements := make([][]byte, len(t.Partition))
		keys.Run(ctx, s.catalog, 0, func(row rowcache.Row, err error) bool {
			if err != nil {
				return yield(nil, err)
			}
			for _, at := range t.WalkOrder {
				elements[at], row.Key = element.Cut(row.Key)
			}
			return yield(slices.Clip(slices.Concat(elements...)), nil)
		})
	}
}
