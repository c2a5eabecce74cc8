package typed_test

import (
	"errors"
	"go/build"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/typedtest"
)

func TestSingleRows(t *testing.T) {
	table := typedtest.Open[name, userID, string](t, typedtest.NewCache(t), "t")
	assert.Equal(t, "t", table.Name())
	for i, want := range []bool{true, false} {
		stored, err := table.PutIfAbsent(ctx, "p", 1, []string{"first", "second"}[i])
		require.NoError(t, err)
		assert.Equal(t, want, stored)
	}
	assert.Equal(t, typedtest.Present("first"), typedtest.Got(table.GetCached("p", 1)))

	lookups := []typed.Lookup[name, userID, string]{{Partition: "p", Key: 1}, {Partition: "q", Key: 1, Value: "old", Found: true}}
	require.NoError(t, table.GetMany(ctx, lookups))
	assert.Equal(t, []typed.Lookup[name, userID, string]{{Partition: "p", Key: 1, Value: "first", Found: true}, {Partition: "q", Key: 1}}, lookups)

	require.NoError(t, table.Delete(ctx, "p", 1))
	assert.Zero(t, typedtest.Got(table.Get(ctx, "p", 1)))
	require.NoError(t, table.Drop(ctx))
	assert.ErrorIs(t, typedtest.Got(table.Get(ctx, "p", 1)).Err, rowcache.ErrClosed)
}

func TestUpdate(t *testing.T) {
	table := typedtest.Open[int, int, int](t, typedtest.NewCache(t), "t")
	update := func(op rowcache.Op, err error) error {
		return table.Update(ctx, 1, 2, func(n int, _ bool) (typed.Edit[int], error) {
			return typed.Edit[int]{Op: op, Value: n + 1}, err
		})
	}
	var writers sync.WaitGroup
	for range 200 {
		writers.Go(func() { assert.NoError(t, update(rowcache.OpPut, nil)) })
	}
	writers.Wait()
	refused := errors.New("refused")
	assert.ErrorIs(t, update(rowcache.OpPut, refused), refused)
	require.NoError(t, update(0, nil))
	assert.Equal(t, typedtest.Present(200), typedtest.Got(table.Get(ctx, 1, 2)))
	require.NoError(t, update(rowcache.OpDelete, nil))
	assert.Zero(t, typedtest.Got(table.Get(ctx, 1, 2)))
}

func TestASnapshotSeesAllOfABatchOrNone(t *testing.T) {
	cache := typedtest.NewCache(t)
	messages, counts := typedtest.Open[string, int, string](t, cache, "messages"), typedtest.Open[string, none, int](t, cache, "counts")
	for id := range 3 {
		require.NoError(t, messages.Put(ctx, "p", id, "old"))
	}
	require.NoError(t, counts.Put(ctx, "p", none{}, 3))
	before, err := cache.Snapshot(ctx)
	require.NoError(t, err)

	var b typed.Batch
	messages.In(&b).DeleteRange("p", typed.Range[int]{End: typed.Including(1)})
	messages.In(&b).Delete("p", 2)
	messages.In(&b).Put("p", 3, "new")
	counts.In(&b).Put("p", none{}, 1)
	require.NoError(t, b.Apply(ctx, cache))

	for reader, ids := range map[typed.Reader][]int{before: {0, 1, 2}, nil: {3}} {
		assert.Equal(t, ids, typedtest.KeysOf(typedtest.Collect(t, messages.At(reader).Scan(ctx, "p", typed.Range[int]{}))))
		assert.Equal(t, typedtest.Present(len(ids)), typedtest.Got(counts.At(reader).Get(ctx, "p", none{})))
		lookups := []typed.Lookup[string, none, int]{{Partition: "p"}}
		require.NoError(t, counts.At(reader).GetMany(ctx, lookups))
		assert.Equal(t, len(ids), lookups[0].Value)
	}
	require.NoError(t, before.Close())
	_, _, err = messages.At(before).Page(ctx, "p", typed.Range[int]{})
	assert.ErrorIs(t, err, rowcache.ErrClosed)
}

func TestEveryKindOfWriteExpiresAndIsReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cache := typedtest.NewCache(t)
		evicted := make(chan typed.Eviction[string, int, int], 4)
		table, err := typed.Open(cache, "t", typed.Options[string, int, int]{
			TTL: time.Hour, OnEvict: func(e typed.Eviction[string, int, int]) { evicted <- e },
		})
		require.NoError(t, err)
		require.NoError(t, table.Put(ctx, "p", 0, 0))
		require.NoError(t, table.PutFor(ctx, "p", 1, 10, time.Minute))
		require.NoError(t, table.Update(ctx, "p", 2, func(int, bool) (typed.Edit[int], error) {
			return typed.Edit[int]{Op: rowcache.OpPut, Value: 20, TTL: time.Minute}, nil
		}))
		var b typed.Batch
		table.In(&b).PutFor("p", 3, 30, time.Minute)
		require.NoError(t, b.Apply(ctx, cache))
		assert.Len(t, typedtest.Collect(t, table.All(ctx)), 4)

		time.Sleep(2 * time.Minute)
		assert.Equal(t, []int{0}, typedtest.KeysOf(typedtest.Collect(t, table.Scan(ctx, "p", typed.Range[int]{}))))
		var want, heard []typed.Eviction[string, int, int]
		for i := range 4 {
			want = append(want, typed.Eviction[string, int, int]{Entry: typed.Entry[string, int, int]{Partition: "p", Key: i, Value: 10 * i}, Expired: true})
			heard = append(heard, <-evicted)
		}
		assert.ElementsMatch(t, want, heard)
	})
}

func TestItImportsNoSourceAndNoDriver(t *testing.T) {
	for _, dir := range []string{".", "../../internal/convert", "../../internal/sqltable"} {
		pkg, err := build.ImportDir(dir, 0)
		require.NoError(t, err)
		require.NotEmpty(t, pkg.Imports)
		for _, path := range pkg.Imports {
			if first, _, _ := strings.Cut(path, "/"); strings.Contains(first, ".") {
				assert.Regexp(t, `^golang\.org/x/|/shoal/rowcache(/key|(/typed)?/internal/\w+)?$|/shoal/internal/(element|convert|sqltable|relation|extension|keyspan|percpu|rowbuf|sealed)$`, path, dir)
			}
		}
	}
}
