package rowcache_test

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
)

const (
	eightShardsMemory = 8 * mib
	eightShardsRows   = eightShardsMemory / endlessRowBytes
)

func eightShards(t *testing.T, fixed bool, rows endless) (*rowcache.Cache, *rowcache.Table) {
	c := newCache(t, rowcache.Options{Memory: eightShardsMemory, Shards: 8, FixedShares: fixed})
	return c, openTable(t, c, "t", rows)
}

// partitionOn returns a partition of each shard.
func partitionOn(c *rowcache.Cache, shard int) (partition int) {
	for c.ShardOf(number(partition)) != shard {
		partition++
	}
	return partition
}

func shardBudgets(t *testing.T, c *rowcache.Cache) (budgets []int64) {
	stats := c.Stats()
	sum := int64(0)
	for _, s := range stats.Shards {
		budgets, sum = append(budgets, s.Memory), sum+s.Memory
	}
	require.LessOrEqual(t, sum, stats.Memory)
	return budgets
}

func scanShards(t *testing.T, c *rowcache.Cache, table *rowcache.Table, from, to int, r span) {
	for shard := from; shard < to; shard++ {
		countRows(ctx, t, table, partitionOn(c, shard), r)
		shardBudgets(t, c)
	}
}

func TestThreeHotPartitionsUseTheWholeBudget(t *testing.T) {
	c, table := eightShards(t, false, eightShardsRows*85/100/3)
	scanShards(t, c, table, 0, 3, span{})
	reads := c.Stats().SourceReads
	scanShards(t, c, table, 0, 3, span{})
	require.Equal(t, reads, c.Stats().SourceReads)
	require.Zero(t, c.Stats().Evictions)
	require.Greater(t, c.Stats().Bytes, int64(eightShardsMemory*80/100))

	// The other five get their shares back without losing a row.
	scanShards(t, c, table, 3, 8, span{Limit: eightShardsRows / 8 * 85 / 100})
	for _, s := range c.Stats().Shards[3:] {
		require.Zero(t, s.Evictions)
	}
}

func TestFixedSharesDoNotMove(t *testing.T) {
	c, table := eightShards(t, true, eightShardsRows/4)
	scanShards(t, c, table, 0, 3, span{})
	for shard, budget := range shardBudgets(t, c) {
		require.EqualValues(t, mib, budget)
		require.LessOrEqual(t, c.Stats().Shards[shard].Bytes, budget)
	}
	require.Positive(t, c.Stats().Evictions)
}

func TestIdleMemoryGoesWhereTheLoadIs(t *testing.T) {
	skipIfShort(t)
	const hotRows = eightShardsRows * 80 / 100 / 3
	for _, emptied := range []bool{false, true} {
		t.Run(fmt.Sprint("emptied=", emptied), func(t *testing.T) {
			c, table := eightShards(t, false, hotRows)
			scanShards(t, c, table, 0, 8, span{})
			if emptied {
				require.NoError(t, table.InvalidateAll(ctx))
			}
			random := rand.New(rand.NewPCG(1, 1))
			partitions := [3]int{partitionOn(c, 0), partitionOn(c, 1), partitionOn(c, 2)}
			hot := func() (int, int) { return partitions[random.IntN(3)], random.IntN(hotRows) }
			hitRatio(t, c, table, 6*eightShardsRows, hot)
			require.Greater(t, hitRatio(t, c, table, hotRows, hot), 0.97, "%v", shardBudgets(t, c))
		})
	}
}

func TestASqueezedShardStillTakesTheLargestRow(t *testing.T) {
	c, table := eightShards(t, false, 2*eightShardsRows)
	scanShards(t, c, table, 0, 1, span{})
	require.Greater(t, shardBudgets(t, c)[0], int64(eightShardsMemory*90/100))
	plain := openTable(t, c, "plain", nil)
	partition := number(partitionOn(c, 5))
	value := make([]byte, mib/8)
	require.NoError(t, plain.Put(ctx, partition, nil, value))
	got, _, err := plain.Get(ctx, partition, nil, nil)
	require.NoError(t, err)
	require.Len(t, got, len(value))
}

// A container imitates the files of a control group whose usage is the cache's
// and that of the rest of the process.
type container struct {
	cache       *rowcache.Cache
	version     int
	limit, rest atomic.Int64
}

func (c *container) used() int64 { return c.cache.Stats().Bytes + c.rest.Load() }

func (c *container) Open(name string) (fs.File, error) {
	files := map[string]any{
		"proc/self/cgroup": "0::/", "proc/self/mountinfo": "1 1 0:1 / /cg rw - cgroup2 none rw",
		"cg/memory.max": c.limit.Load(), "cg/memory.current": c.used(),
	}
	if c.version == 1 {
		files = map[string]any{
			"proc/self/cgroup": "3:memory:/", "proc/self/mountinfo": "1 1 0:1 / /cg rw - cgroup none rw,memory",
			"cg/memory.limit_in_bytes": c.limit.Load(), "cg/memory.usage_in_bytes": c.used(),
		}
	}
	root := fstest.MapFS{}
	for name, content := range files {
		root[name] = &fstest.MapFile{Data: fmt.Appendln(nil, content)}
	}
	return root.Open(name)
}

func TestTheCacheYieldsToItsContainer(t *testing.T) {
	skipIfShort(t)
	for _, version := range []int{1, 2} {
		synctest.Test(t, func(t *testing.T) {
			c := newCache(t, rowcache.Options{Memory: 8 * mib, Shards: 2})
			table, box := openTable(t, c, "t", endless(eightShardsRows)), &container{cache: c, version: version}
			box.limit.Store(16 * mib)
			require.NoError(t, c.WatchContainerIn(box))
			refillAndWait := func() {
				scanShards(t, c, table, 0, 2, span{})
				time.Sleep(time.Second)
				synctest.Wait()
			}
			refillAndWait()
			require.EqualValues(t, 8*mib, c.Stats().Memory)

			for rest := int64(6 * mib); rest <= 11*mib; rest += mib {
				box.rest.Store(rest)
				require.Less(t, box.used(), box.limit.Load(), "the kernel would have killed it")
				refillAndWait()
			}
			require.InDelta(t, 3*mib, c.Stats().Memory, mib/4)

			require.NoError(t, c.SetMemory(7*mib))
			require.InDelta(t, 3*mib, c.Stats().Memory, mib/4, "SetMemory overrode the container")
			box.rest.Store(0)
			refillAndWait()
			require.EqualValues(t, 7*mib, c.Stats().Memory)
		})
	}
}

func TestACutTakesUnusedMemoryFirst(t *testing.T) {
	c := newCache(t, rowcache.Options{Memory: 8 * mib, Shards: 2})
	table := openTable(t, c, "t", endless(eightShardsRows*45/100))
	scanShards(t, c, table, 0, 2, span{})
	require.NoError(t, table.Invalidate(ctx, number(partitionOn(c, 1)), span{}))
	require.NoError(t, c.SetMemory(5*mib))
	shardBudgets(t, c)
	require.Zero(t, c.Stats().Evictions)
}

func TestALargePutMayRaceWithACut(t *testing.T) {
	c := newCache(t, smallest)
	table := openTable(t, c, "t", nil)
	value := make([]byte, 2*mib)
	var resizer sync.WaitGroup
	var done atomic.Bool
	resizer.Go(func() {
		defer done.Store(true)
		for range sceneSize(2000, 20) {
			assert.NoError(t, errors.Join(c.SetMemory(64*mib), c.SetMemory(mib)))
		}
	})
	for ; !done.Load(); runtime.Gosched() {
		if err := table.Put(ctx, nil, nil, value); err != nil {
			assert.ErrorIs(t, err, rowcache.ErrTooLarge)
		}
	}
	resizer.Wait()
}
