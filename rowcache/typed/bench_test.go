package typed_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/typedtest"
)

const benchRows = 1 << 12

// compare runs the same work with and without types. Each reports whether it succeeded.
// The untyped one encodes its keys too, as its users must.
func compare(b *testing.B, untyped, withTypes func(i int64) bool) {
	for i, work := range []func(int64) bool{untyped, withTypes} {
		b.Run([]string{"untyped", "typed"}[i], func(b *testing.B) {
			b.ReportAllocs()
			for i := int64(0); b.Loop(); i++ {
				if !work(i % benchRows) {
					b.Fatal("wrong answer")
				}
			}
		})
	}
}

func filledMap(b *testing.B) *typed.Map[int64, []byte] {
	m := typedtest.NewMap(b, typed.MapOptions[int64, []byte]{})
	for i := range int64(benchRows) {
		require.NoError(b, m.Put(ctx, i, make([]byte, 100)))
	}
	return m
}

// filledBytes has the rows of filledMap as tuples.
func filledBytes(b *testing.B) *typed.Table[int64, none, []byte] {
	table := typedtest.Open[int64, none, []byte](b, typedtest.NewCache(b), "t")
	for i := range int64(benchRows) {
		require.NoError(b, table.Put(ctx, i, none{}, make([]byte, 100)))
	}
	return table
}

func BenchmarkGetBytes(b *testing.B) {
	m := filledMap(b)
	untyped := filledBytes(b).Untyped()
	var partition, value []byte
	compare(b, func(i int64) (found bool) {
		partition = key.Append(partition[:0], i)
		value, found, _ = untyped.Get(ctx, partition, nil, value[:0])
		return found
	}, func(i int64) bool {
		found, _ := m.GetInto(ctx, i, &value)
		return found
	})
}

func BenchmarkPutBytes(b *testing.B) {
	m := filledMap(b)
	untyped := filledBytes(b).Untyped()
	value := make([]byte, 100)
	var partition []byte
	compare(b, func(i int64) bool {
		partition = key.Append(partition[:0], i)
		return untyped.Put(ctx, partition, nil, value) == nil
	}, func(i int64) bool { return m.Put(ctx, i, value) == nil })
}

type score struct{ Wins, Losses int64 }

func decodeScore(tuple []byte) (s score) {
	s.Wins, tuple, _ = key.Decode[int64](tuple)
	s.Losses, _, _ = key.Decode[int64](tuple)
	return s
}

func filledTable(b *testing.B) *typed.Table[string, int64, score] {
	table := typedtest.Open[string, int64, score](b, typedtest.NewCache(b), "t")
	for i := range int64(benchRows) {
		require.NoError(b, table.Put(ctx, "general", i, score{i, 1}))
	}
	return table
}

func BenchmarkGetStruct(b *testing.B) {
	table := filledTable(b)
	var partition, k, value []byte
	compare(b, func(i int64) bool {
		partition, k = key.Append(partition[:0], "general"), key.Append(k[:0], i)
		value, _, _ = table.Untyped().Get(ctx, partition, k, value[:0])
		return decodeScore(value) == score{i, 1}
	}, func(i int64) bool {
		s, _, _ := table.Get(ctx, "general", i)
		return s == score{i, 1}
	})
}

func BenchmarkLatest50(b *testing.B) {
	table := filledTable(b)
	var partition []byte
	compare(b, func(int64) bool {
		var sum int64
		partition = key.Append(partition[:0], "general")
		for row, err := range table.Untyped().Scan(ctx, partition, rowcache.Range{Reverse: true, Limit: 50}) {
			if err != nil {
				return false
			}
			id, _, _ := key.Decode[int64](row.Key)
			s := decodeScore(row.Value)
			sum += s.Wins - id + s.Losses
		}
		return sum == 50
	}, func(int64) bool {
		var sum int64
		for row, err := range table.Scan(ctx, "general", typed.Range[int64]{Reverse: true, Limit: 50}) {
			if err != nil {
				return false
			}
			sum += row.Value.Wins - row.Key + row.Value.Losses
		}
		return sum == 50
	})
}

// BenchmarkLoadMany100 measures what 100 misses cost beyond the loader's own time.
func BenchmarkLoadMany100(b *testing.B) {
	m := typedtest.NewMap(b, typed.MapOptions[int, int]{LoadMany: func(_ context.Context, keys []int) (map[int]int, error) {
		values := make(map[int]int, len(keys))
		for _, k := range keys {
			values[k] = k
		}
		return values, nil
	}})
	keys := make([]int, 100)
	b.ReportAllocs()
	for next := 0; b.Loop(); {
		for i := range keys {
			keys[i], next = next, next+1
		}
		if values, err := m.GetMany(ctx, keys); len(values) != len(keys) {
			b.Fatal(err)
		}
	}
}
