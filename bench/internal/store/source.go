package store

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"iter"
	"sync"

	"github.com/shoal/shoal/bench/internal/rows"
	"github.com/shoal/shoal/rowcache"
)

// A source computes its rows, so that it has every partition and takes next to no time.
type source struct {
	shape   rows.Shape
	buffers sync.Pool // of *sourceRow
}

type sourceRow struct {
	key   rows.Key
	value []byte
}

func newSource(shape rows.Shape) *source {
	s := &source{shape: shape}
	s.buffers.New = func() any { return &sourceRow{value: rows.Buffer(shape.ValueSize)} }
	return s
}

// Write has nothing to do: a put can only repeat the value that its key implies.
func (*source) Write(context.Context, []rowcache.Mutation) error { return nil }

func (s *source) Read(_ context.Context, _ string, partition []byte, r rowcache.Range) iter.Seq2[rowcache.Row, error] {
	return func(yield func(rowcache.Row, error) bool) {
		row := s.buffers.Get().(*sourceRow)
		defer s.buffers.Put(row)

		if copy(row.key[:], partition) == int(keyValue) {
			if len(r.Start) == 0 {
				rows.Stamp(row.value, &row.key)
				yield(rowcache.Row{Value: row.value}, nil)
			}
			return
		}
		from, to := s.rowsBelow(r.Start), s.shape.PartitionRows
		if len(r.End) > 0 {
			to = s.rowsBelow(r.End)
		}
		for i := 0; i < to-from && (r.Limit == 0 || i < r.Limit); i++ {
			n := from + i
			if r.Reverse {
				n = to - 1 - i
			}
			row.key.Set(row.key.Partition(), uint64(n))
			rows.Stamp(row.value, &row.key)
			if !yield(rowcache.Row{Key: row.key[partitioned:], Value: row.value}, nil) {
				return
			}
		}
	}
}

// rowsBelow counts the rows of a partition whose keys sort before bound.
func (s *source) rowsBelow(bound []byte) int {
	var key [8]byte
	copy(key[:], bound)
	n := min(binary.BigEndian.Uint64(key[:]), uint64(s.shape.PartitionRows))
	if bytes.Compare(key[:], bound) < 0 {
		n++
	}
	return min(int(n), s.shape.PartitionRows)
}

// A sourceStore asks the source what Shoal asks it on a miss.
type sourceStore struct {
	source rowcache.Source
	size   int
}

func openSource(c Config) (Store, error) { return sourceStore{newSource(c.Shape), c.ValueSize}, nil }

func (sourceStore) load() error      { return nil }
func (sourceStore) Close() error     { return nil }
func (s sourceStore) Client() Client { return &sourceClient{s, rows.Buffer(9)} }

type sourceClient struct {
	sourceStore
	bound []byte
}

func (*sourceClient) Put([]rows.Key) (rows.Tally, error) {
	return rows.Tally{}, errors.ErrUnsupported
}

func (c *sourceClient) Get(keys []rows.Key) (t rows.Tally, _ error) {
	for i := range keys {
		k := &keys[i]
		copy(c.bound, k[partitioned:]) // its ninth byte stays zero
		var found, valid bool
		for row, err := range c.source.Read(context.Background(), "", k[:partitioned], rowcache.Range{Start: k[partitioned:], End: c.bound}) {
			if err != nil {
				return t, err
			}
			found = true
			valid = rows.Valid(k, row.Value, c.size)
		}
		t.Read(found, valid)
	}
	return t, nil
}

func (c *sourceClient) Scan(lows []rows.Key, d rows.Direction) (t rows.Tally, _ error) {
	for i := range lows {
		low := &lows[i]
		check := rows.NewScan(low, d, c.size)
		for row, err := range c.source.Read(context.Background(), "", low[:partitioned], scanRange(low, d, c.bound[:8])) {
			if err != nil {
				return t, err
			}
			check.Row(binary.BigEndian.Uint64(row.Key), row.Value)
		}
		t.Scanned(&check)
	}
	return t, nil
}
