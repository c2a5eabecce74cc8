package rowcache_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/shard"
)

func needBorrowing(t *testing.T) {
	if !shard.CanBorrow {
		t.Skip("shares are fixed on this platform")
	}
}

// putEntries writes key-value entries with the keys from, from+1 and so on.
func putEntries(t *testing.T, table *rowcache.Table, from, n, size int) {
	value := make([]byte, size)
	for key := from; key < from+n; key++ {
		if err := table.Put(ctx, number(key), nil, value); err != nil {
			require.NoError(t, err)
		}
	}
}

func holdsEntry(t *testing.T, table *rowcache.Table, partition []byte) bool {
	_, found, err := table.Get(ctx, partition, nil, nil)
	require.NoError(t, err)
	return found
}

func TestTheLargestRowDoesNotDependOnCores(t *testing.T) {
	needBorrowing(t)
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	for _, c := range []struct {
		options rowcache.Options
		largest int
	}{
		{rowcache.Options{Memory: mib}, mib / 8},
		{rowcache.Options{Memory: 8 * mib}, mib},
		{rowcache.Options{Memory: 64 * mib, Shards: 64}, 8 * mib},
		{rowcache.Options{Memory: 256 * mib}, 32 * mib},
		{rowcache.Options{Memory: 8 * mib, FixedShares: true}, mib},
		{rowcache.Options{Memory: 256 * mib, FixedShares: true}, 8 * mib},
		{rowcache.Options{Memory: 8 * mib, Shards: 8, FixedShares: true}, mib / 2},
	} {
		for _, cores := range []int{1, 64} {
			t.Run(fmt.Sprintf("%+v on %d cores", c.options, cores), func(t *testing.T) {
				runtime.GOMAXPROCS(cores)
				cache := newCache(t, c.options)
				runtime.GOMAXPROCS(2)
				table := openTable(t, cache, "t", nil)
				value := make([]byte, c.largest+1)
				require.ErrorIs(t, table.Put(ctx, scenePart, nil, value), rowcache.ErrTooLarge)
				require.NoError(t, table.Put(ctx, scenePart, nil, value[1:]))
				require.True(t, holdsEntry(t, table, scenePart))
			})
		}
	}
}

func TestAFullCacheTakesItsLargestRow(t *testing.T) {
	needBorrowing(t)
	longest := bytes.Repeat([]byte{1}, 65535)
	for _, c := range []struct {
		options         rowcache.Options
		memory, largest int
	}{
		{rowcache.Options{Memory: 8 * mib}, mib, mib / 8},
		{rowcache.Options{Memory: 8 * mib, Shards: 8}, 8 * mib, mib},
		{rowcache.Options{Memory: 4 * mib, Shards: 4, FixedShares: true}, 4 * mib, mib / 2},
	} {
		cache := newCache(t, c.options)
		require.NoError(t, cache.SetMemory(int64(c.memory)))
		table := openTable(t, cache, "t", nil)
		value := make([]byte, c.largest-1)
		putEntries(t, table, 0, c.memory/sceneSize(40, 200), sceneSize(0, 200))
		for n := range 30 {
			partition := longest[:len(longest)-n]
			require.NoError(t, table.Put(ctx, partition, []byte{1}, value))
			got, _, err := table.Get(ctx, partition, []byte{1}, nil)
			require.NoError(t, err)
			require.Len(t, got, len(value), "%+v, row %d", c.options, n)
			shardBudgets(t, cache)
		}
	}
}

func TestALargeRowStaysWhileItIsRead(t *testing.T) {
	needBorrowing(t)
	const memory, size = 16 * mib, 1000
	for _, first := range []bool{true, false} {
		c := newCache(t, rowcache.Options{Memory: memory, Shards: 16})
		table := openTable(t, c, "t", nil)
		if !first {
			putEntries(t, table, 1<<20, 2*memory/size, size)
		}
		require.NoError(t, table.Put(ctx, scenePart, nil, make([]byte, memory/8)))
		for n := 0; n < 3*memory/size; n += 200 {
			putEntries(t, table, n, 200, size)
			require.True(t, holdsEntry(t, table, scenePart), "after %d writes", n)
			require.True(t, holdsEntry(t, table, number(n+199)))
		}
		require.Greater(t, c.Stats().Bytes, int64(memory*85/100))

		// Its memory goes back to the other shards once it has gone.
		require.NoError(t, table.Delete(ctx, scenePart, nil))
		putEntries(t, table, 2<<20, 2*memory/size, size)
		require.Less(t, shardBudgets(t, c)[c.ShardOf(scenePart)], int64(3*mib/2))
	}
}

func TestLargeRowsFillMostOfTheBudget(t *testing.T) {
	needBorrowing(t)
	const memory = 16 * mib
	for _, shards := range []int{4, 16} {
		for _, rows := range []int{8, 12, 20, 40, 100} {
			c := newCache(t, rowcache.Options{Memory: memory, Shards: shards})
			table := openTable(t, c, "t", nil)
			held := int64(0)
			putEntries(t, table, 0, 2*rows, memory/rows)
			for n := range 2 * rows {
				putEntries(t, table, 2*rows+n, 1, memory/rows)
				held += c.Stats().Rows
			}
			share := float64(held) / float64(2*rows*rows)
			t.Logf("%d shards, rows of 1/%d: %.2f of the budget", shards, rows, share)
			assert.Greater(t, share, 0.6)
		}
	}
}

func TestLargeRowsMayRaceWithEachOtherAndWithCuts(t *testing.T) {
	needBorrowing(t)
	const memory = 8 * mib
	c := newCache(t, rowcache.Options{Memory: 2 * memory, Shards: 8})
	table := openTable(t, c, "t", nil)
	filler := bytes.Repeat([]byte("0123456789"), memory/8/10)
	var all sync.WaitGroup
	for writer := range 6 {
		all.Go(func() {
			random := rand.New(rand.NewPCG(uint64(writer), 1))
			for range sceneSize(600, 60) {
				partition := number(random.IntN(100))
				assert.NoError(t, table.Put(ctx, partition, nil, filler[:random.IntN(len(filler))>>(writer/2*4)]))
				got, _, err := table.Get(ctx, number(random.IntN(100)), nil, nil)
				assert.NoError(t, err)
				assert.True(t, bytes.HasPrefix(filler, got))
				if writer == 0 && random.IntN(10) == 0 {
					assert.NoError(t, c.SetMemory(memory+random.Int64N(memory)))
					shardBudgets(t, c)
				}
			}
		})
	}
	all.Wait()
}

func TestSmallCachesHaveShardsAndStillShrinkToOneMiB(t *testing.T) {
	needBorrowing(t)
	for memory, least := range map[int64]int64{mib: mib, 4 * mib: mib, 16*mib - 1: mib, 16 * mib: 2 * mib} {
		c := newCache(t, rowcache.Options{Memory: memory})
		require.Greater(t, len(c.Stats().Shards), 1)
		table := openTable(t, c, "t", nil)
		putEntries(t, table, 0, int(memory/1000), 1000)
		require.ErrorContains(t, c.SetMemory(least-1), "less than")
		require.NoError(t, c.SetMemory(least))
		putEntries(t, table, 0, 4000, 1000)
		require.Greater(t, c.Stats().Bytes, least*3/4)
		shardBudgets(t, c)
	}
}
