// Package typedtest has what the several packages of tests of [typed] share.
package typedtest

import (
	"bytes"
	"iter"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
)

// NewCache returns a cache that ends with the test.
func NewCache(t testing.TB) *rowcache.Cache {
	cache, err := rowcache.New(rowcache.Options{Memory: 32 << 20, Shards: 2})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, cache.Close()) })
	return cache
}

// Open returns a table with the default options.
func Open[P, K, V any](t testing.TB, cache *rowcache.Cache, name string) *typed.Table[P, K, V] {
	table, err := typed.Open(cache, name, typed.Options[P, K, V]{})
	require.NoError(t, err)
	return table
}

// NewMap returns a map that ends with the test.
func NewMap[K comparable, V any](t testing.TB, o typed.MapOptions[K, V]) *typed.Map[K, V] {
	m, err := typed.NewMap(o)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, m.Close()) })
	return m
}

// Restart saves one cache, and loads the file into another.
func Restart(t testing.TB, from, to *rowcache.Cache) rowcache.Loaded {
	var file bytes.Buffer
	require.NoError(t, from.Save(t.Context(), &file))
	loaded, err := to.Load(t.Context(), &file, rowcache.LoadOptions{})
	require.NoError(t, err)
	return loaded
}

// Collect returns the items of a scan, which must not fail.
func Collect[T any](t require.TestingT, all iter.Seq2[T, error]) (items []T) {
	for item, err := range all {
		require.NoError(t, err)
		items = append(items, item)
	}
	return items
}

// KeysOf returns the keys of rows.
func KeysOf[K, V any](rows []typed.Row[K, V]) (keys []K) {
	for _, row := range rows {
		keys = append(keys, row.Key)
	}
	return keys
}

// An Answer is the results of a Get, to compare in one assertion.
type Answer[V any] struct {
	Value V
	Found bool
	Err   error
}

// Got makes an Answer of the results of a Get.
func Got[V any](value V, found bool, err error) Answer[V] { return Answer[V]{value, found, err} }

// Present returns the Answer of a Get that finds value.
func Present[V any](value V) Answer[V] { return Answer[V]{Value: value, Found: true} }
