package typed_test

import (
	"bytes"
	"context"
	"iter"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	_ "modernc.org/sqlite"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
)

var ctx = context.Background()

type none = struct{}

type (
	userID int32
	name   string
	uuid   [16]byte
)

var noon = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

func newCache(t testing.TB) *rowcache.Cache {
	cache, err := rowcache.New(rowcache.Options{Memory: 32 << 20, Shards: 2})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, cache.Close()) })
	return cache
}

func open[P, K, V any](t testing.TB, cache *rowcache.Cache, name string) *typed.Table[P, K, V] {
	table, err := typed.Open(cache, name, typed.Options[P, K, V]{})
	require.NoError(t, err)
	return table
}

func newMap[K comparable, V any](t testing.TB, o typed.MapOptions[K, V]) *typed.Map[K, V] {
	m, err := typed.NewMap(o)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, m.Close()) })
	return m
}

func collect[T any](t require.TestingT, all iter.Seq2[T, error]) (items []T) {
	for item, err := range all {
		require.NoError(t, err)
		items = append(items, item)
	}
	return items
}

func keysOf[K, V any](rows []typed.Row[K, V]) (keys []K) {
	for _, row := range rows {
		keys = append(keys, row.Key)
	}
	return keys
}

// An answer is the results of a Get, to compare in one assertion.
type answer[V any] struct {
	Value V
	Found bool
	Err   error
}

func got[V any](value V, found bool, err error) answer[V] { return answer[V]{value, found, err} }

func present[V any](value V) answer[V] { return answer[V]{Value: value, Found: true} }

func restart(t *testing.T, from, to *rowcache.Cache) rowcache.Loaded {
	var file bytes.Buffer
	require.NoError(t, from.Save(ctx, &file))
	loaded, err := to.Load(ctx, &file, rowcache.LoadOptions{})
	require.NoError(t, err)
	return loaded
}

func loading[K comparable, V any](t *testing.T, value V) *typed.Map[K, V] {
	return newMap(t, typed.MapOptions[K, V]{Load: func(context.Context, K) (V, error) { return value, nil }})
}
