package sqlsource

import (
	"context"
	"fmt"
	"iter"
	"slices"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
)

// Read yields the rows of r, whose bounds may be any bytes. A partition key that
// is no tuple of the partition's columns has no rows. A row's bytes are valid
// until the loop's next step.
//
// The loop's body holds no connection, so it may call the Source. The price is
// that one Read can take several queries: each row was current at some moment
// of it, and only a snapshot's Read is one point in time.
func (s *Source) Read(ctx context.Context, table string, partition []byte, r rowcache.Range) iter.Seq2[rowcache.Row, error] {
	return s.read(ctx, s.onPool, table, partition, r, nil)
}

// ReadAndCompare is [Source.Read] for the [rowcache.FeedOptions] of a feed on PostgreSQL. It sets same
// if its last query has found a row, and has run under a snapshot whose pg_current_snapshot() is the
// given text. With an empty text, or on another database, it is only Read.
func (s *Source) ReadAndCompare(ctx context.Context, table string, partition []byte, r rowcache.Range, snapshot string, same *bool) iter.Seq2[rowcache.Row, error] {
	if _, ok := s.dialect.(*postgresDialect); !ok || snapshot == "" {
		return s.Read(ctx, table, partition, r)
	}
	return s.read(ctx, s.onPool, table, partition, r, &snapshotCheck{snapshot, same})
}

func (s *Source) read(ctx context.Context, on session, table string, partition []byte, r rowcache.Range, check *snapshotCheck) iter.Seq2[rowcache.Row, error] {
	return func(yield func(rowcache.Row, error) bool) {
		t, err := s.table(ctx, on, table)
		if err == nil && r.Limit < 0 {
			err = tableError(table, fmt.Errorf("the limit %d is negative", r.Limit))
		}
		if err == nil {
			err = t.checkLookup(partition, r.Start, r.End)
		}
		if err != nil {
			yield(rowcache.Row{}, err)
			return
		}
		if fixed, ok := t.findPartition(partition); ok {
			lo, hi := t.cuts(r.Start, r.End)
			rows := t.rowsOf(fixed, lo, hi)
			rows.reverse, rows.check = r.Reverse, check
			rows.run(ctx, on, r.Limit, yield)
		}
	}
}

// checkLookup refuses the partition of a typed table, or the key of a single row, if it has the
// wrong type. A raw table's keys may be any bytes.
func (t *table) checkLookup(partition, start, end []byte) error {
	if !t.rules.typed {
		return nil
	}
	tuple := partition
	if (keyspan.Span{Start: start, End: end}).IsPoint() {
		tuple = slices.Concat(partition, start)
	}
	for _, c := range t.address {
		v, _, rest, err := key.DecodeAny(tuple)
		if err != nil {
			break
		}
		if err := c.typ.checkLookup(v); err != nil {
			return tableError(t.name, fmt.Errorf("column %q: %w", c.name, err))
		}
		tuple = rest
	}
	return nil
}

// findPartition returns the values of a partition key, if rows could have it.
func (t *table) findPartition(partition []byte) (values []any, ok bool) {
	values, err := decodeTuple(nil, t.partition, partition, decodeKey)
	return values, err == nil
}

// Partitions yields the key of each partition that has rows, once, in the order
// of the table's index. It skips from one to the next without reading the rows
// between. A key is valid until the loop's next step, and as with [Source.Read]
// the body may call the Source.
func (s *Source) Partitions(ctx context.Context, table string) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		t, err := s.table(ctx, s.onPool, table)
		if err != nil {
			yield(nil, err)
			return
		}
		keys := scan{table: t, lo: beforeAll, hi: afterAll, distinct: true}
		for _, at := range t.walkOrder {
			keys.order = append(keys.order, t.partition[at])
		}
		var partition []byte
		elements := make([][]byte, len(t.partition))
		keys.run(ctx, s.onPool, 0, func(row rowcache.Row, err error) bool {
			if err != nil {
				return yield(nil, err)
			}
			for _, at := range t.walkOrder {
				size := elementSize(row.Key)
				elements[at], row.Key = row.Key[:size], row.Key[size:]
			}
			partition = partition[:0]
			for _, element := range elements {
				partition = append(partition, element...)
			}
			return yield(slices.Clip(partition), nil)
		})
	}
}
