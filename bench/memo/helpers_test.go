package memo_test

import (
	"context"
	"encoding/binary"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/memo"
	"github.com/shoal/shoal/rowcache"
)

const keys = 1 << 15

// A fixture is a cache with a Memo, and two tables with the same rows.
type fixture struct {
	memo         *memo.Memo
	read, unread *rowcache.Table
	onePartition bool
}

func newFixture(b *testing.B, o memo.Options, onePartition bool) *fixture {
	cache, err := rowcache.New(rowcache.Options{})
	require.NoError(b, err)
	f := &fixture{onePartition: onePartition}
	f.memo, err = memo.New(cache, o)
	require.NoError(b, err)
	b.Cleanup(func() {
		require.NoError(b, f.memo.Close())
		require.NoError(b, cache.Close())
	})
	fill := func(name string) *rowcache.Table {
		table, err := cache.OpenTable(name, rowcache.TableOptions{})
		require.NoError(b, err)
		for n := range uint64(keys) {
			partition, key := f.place(new([8]byte), n)
			require.NoError(b, table.Put(b.Context(), partition, key, make([]byte, 100)))
		}
		return table
	}
	f.read, f.unread = fill("read"), fill("unread")
	return f
}

// place returns the place of row n, in buffer.
func (f *fixture) place(buffer *[8]byte, n uint64) (partition, key []byte) {
	binary.BigEndian.PutUint64(buffer[:], n)
	if f.onePartition {
		return buffer[:1], buffer[:]
	}
	return buffer[:], nil
}

// derive stores a value for each of the first rows of the table that is read.
func (f *fixture) derive(b *testing.B, rows uint64, capacity int) *memo.Query[uint64, uint64] {
	q, err := memo.Define(f.memo, "derived", func(ctx context.Context, r *memo.Reader, n uint64) (uint64, error) {
		partition, key := f.place(new([8]byte), n)
		_, _, err := r.Get(ctx, f.read, partition, key, nil)
		return n, err
	}, memo.QueryOptions[uint64]{Capacity: capacity})
	require.NoError(b, err)
	for n := range rows {
		_, err := q.Get(b.Context(), n)
		require.NoError(b, err)
	}
	b.Cleanup(func() { require.EqualValues(b, rows, f.memo.Stats().Computations, "a call was no hit") })
	return q
}
