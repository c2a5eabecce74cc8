package rowcache_test

import (
	"context"
	"encoding/binary"
	"iter"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache"
)

// An endless source has this many rows in every partition, numbered from zero.
type endless int

// endlessRowBytes is about what a row of an endless source takes in the cache.
const endlessRowBytes = 170

func (n endless) Read(_ context.Context, _ string, _ []byte, r span) iter.Seq2[rowcache.Row, error] {
	return func(yield func(rowcache.Row, error) bool) {
		first := 0
		if len(r.Start) >= 8 {
			first = int(binary.BigEndian.Uint64(r.Start)) + min(len(r.Start)-8, 1)
		}
		value := make([]byte, 100)
		for i := first; i < int(n) && (len(r.End) == 0 || string(number(i)) < string(r.End)); i++ {
			if !yield(rowcache.Row{Key: number(i), Value: value}, nil) {
				return
			}
		}
	}
}

// hitRatio makes Gets of the chosen rows.
func hitRatio(t *testing.T, c *rowcache.Cache, table *rowcache.Table, gets int, choose func() (partition, key int)) float64 {
	t.Helper()
	before := c.Stats().Hits
	for range gets {
		partition, key := choose()
		if _, found, err := table.Get(ctx, number(partition), number(key), nil); err != nil || !found {
			require.Fail(t, "a row is missing", "%v", err)
		}
	}
	return float64(c.Stats().Hits-before) / float64(gets)
}

func countRows(ctx context.Context, t *testing.T, table *rowcache.Table, partition int, r span) (n int) {
	t.Helper()
	for _, err := range table.Scan(ctx, number(partition), r) {
		n++
		if err != nil {
			require.NoError(t, err)
		}
	}
	return n
}

const smallCacheRows = 2 * mib / endlessRowBytes

func smallCache(t *testing.T, p rowcache.Policy, rows endless) (*rowcache.Cache, *rowcache.Table) {
	c := newCache(t, rowcache.Options{Memory: 2 * mib, Shards: 2, Policy: p})
	return c, openTable(t, c, "t", rows)
}

func TestAScanSparesTheHotSet(t *testing.T) {
	skipIfShort(t)
	random := rand.New(rand.NewPCG(1, 1))
	zipf := rand.NewZipf(random, 1.01, 1, 10*smallCacheRows-1)
	for name, pick := range map[string]func() int{
		"half the cache": func() int { return random.IntN(smallCacheRows / 2) },
		"zipf":           func() int { return int(zipf.Uint64()) },
	} {
		t.Run(name, func(t *testing.T) {
			// All of the scan goes through one of the shards.
			c, err := rowcache.NewSeeded(rowcache.Options{Memory: 2 * mib, Shards: 4}, mvcc.RandomSeed())
			require.NoError(t, err)
			defer func() { require.NoError(t, c.Close()) }()
			table := openTable(t, c, "t", endless(10*smallCacheRows))
			hot := func() (int, int) {
				n := pick()
				return n % 64, n / 64
			}
			hitRatio(t, c, table, 20*smallCacheRows, hot)
			before := hitRatio(t, c, table, smallCacheRows, hot)
			require.Equal(t, 10*smallCacheRows, countRows(ctx, t, table, 1000, span{}))
			after := hitRatio(t, c, table, smallCacheRows, hot)
			t.Logf("hit ratio %.3f before the scan, %.3f after", before, after)
			require.Greater(t, before, 0.6)
			require.Greater(t, after, before-0.02)
		})
	}
}

func TestAMovingHotSetIsFollowed(t *testing.T) {
	skipIfShort(t)
	c, table := smallCache(t, rowcache.Adaptive, smallCacheRows)
	random := rand.New(rand.NewPCG(1, 1))
	const hotRows = smallCacheRows * 2 / 3
	for phase := range 4 {
		hot := func() (int, int) {
			n := random.IntN(hotRows)
			return phase*64 + n%64, n / 64
		}
		hitRatio(t, c, table, 10*hotRows, hot)
		ratio := hitRatio(t, c, table, hotRows, hot)
		t.Logf("hit ratio %.3f after 10 reads a row", ratio)
		require.Greater(t, ratio, 0.95)
	}
}

// A range that is held in part still costs a source read, so a policy that
// combs ranges has many row hits and few scan hits.
func TestRangesAreKeptOrEvictedWhole(t *testing.T) {
	skipIfShort(t)
	const rows, partitions = 50, 5 * smallCacheRows / 50
	readsPerScan := func(p rowcache.Policy) float64 {
		c, table := smallCache(t, p, rows)
		zipf := rand.NewZipf(rand.New(rand.NewPCG(1, 1)), 1.01, 20, partitions)
		const scans = 5000
		var before int64
		for i := range 2 * scans {
			if i == scans {
				before = c.Stats().SourceReads
			}
			require.Equal(t, rows, countRows(ctx, t, table, int(zipf.Uint64()), span{}))
		}
		ratio := float64(c.Stats().SourceReads-before) / scans
		t.Logf("%v: %.3f source reads a scan", p, ratio)
		return ratio
	}
	require.Less(t, readsPerScan(rowcache.Adaptive), readsPerScan(rowcache.LRU)-0.03)
}

func TestBypassLeavesNoTrace(t *testing.T) {
	c, table := smallCache(t, rowcache.LRU, 100)
	bypass := rowcache.Bypass(ctx)
	require.Equal(t, 100, countRows(bypass, t, table, 1, span{}))
	_, found, err := table.Get(bypass, number(1), number(7), nil)
	require.NoError(t, err)
	require.True(t, found)
	requireEmpty(t, c)

	older, newer := 1, 2
	for c.ShardOf(number(newer)) != c.ShardOf(number(older)) {
		newer++
	}
	countRows(ctx, t, table, older, span{})
	countRows(ctx, t, table, newer, span{})
	reads := c.Stats().SourceReads
	require.Equal(t, 100, countRows(bypass, t, table, older, span{}))
	require.Equal(t, reads, c.Stats().SourceReads, "cached rows are used")
	c.Evict(50)
	require.False(t, table.Knows(number(older), number(0)), "the scan counted as use")
	require.True(t, table.Knows(number(newer), number(0)))
}

func TestARowOutlivesItsOwnPut(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy rowcache.Policy) {
		c := newCache(t, rowcache.Options{Memory: mib, Shards: 1, Policy: policy})
		table := openTable(t, c, "t", nil)
		random := rand.New(rand.NewPCG(1, 1))
		value, dst := make([]byte, mib/8-8), make([]byte, 0, mib/8)
		for i := range sceneSize(5000, 300) {
			partition, key := number(i/4), number(i)[:i%2*8]
			require.NoError(t, table.Put(ctx, partition, key, value[:random.IntN(len(value))>>random.IntN(6)]))
			_, found, err := table.Get(ctx, partition, key, dst)
			require.NoError(t, err)
			require.True(t, found, "put %d", i)
		}
	})
}

// A sink is an endless source that takes writes, and keeps none.
type sink struct{ endless }

func (sink) Write(context.Context, []rowcache.Mutation) error { return nil }

// Each row is written once and read once, a fixed number of writes later.
func TestWritesStayUntilTheyAreRead(t *testing.T) {
	skipIfShort(t)
	long := make([]byte, 40)
	for name, tc := range map[string]struct {
		source rowcache.Source
		name   func(i int) (partition, key []byte)
		delay  float64 // as a share of the rows that the cache holds
		burst  int     // writes in a row, and then as many reads
	}{
		"soon":                {nil, ownPartition, 0.05, 1},
		"late":                {nil, ownPartition, 0.75, 1},
		"in bursts":           {nil, ownPartition, 0.3, 1000},
		"long partition keys": {nil, func(i int) (_, _ []byte) { return append(number(i%4), long...), number(i) }, 0.3, 1},
		"soon, with a source": {sink{math.MaxInt32}, sharedPartition, 0.05, 1},
		"late, with a source": {sink{math.MaxInt32}, sharedPartition, 0.75, 1},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCache(t, rowcache.Options{Memory: mib, Shards: 1})
			table := openTable(t, c, "t", tc.source)
			value := make([]byte, 100)
			written := 0
			write := func(rows int) {
				for range rows {
					partition, key := tc.name(written)
					require.NoError(t, table.Put(ctx, partition, key, value))
					written++
				}
			}
			write(smallCacheRows)
			held := int(c.Stats().Rows)
			hitRatio := func(reads int) float64 {
				before := c.Stats().Hits
				for range reads / tc.burst {
					write(tc.burst)
					for i := range tc.burst {
						partition, key := tc.name(written - tc.burst + i - int(tc.delay*float64(held)))
						_, _, err := table.Get(ctx, partition, key, value[:0])
						require.NoError(t, err)
					}
				}
				return float64(c.Stats().Hits-before) / float64(reads/tc.burst*tc.burst)
			}
			hitRatio(15 * held)
			ratio := hitRatio(5 * held)
			t.Logf("hit ratio %.3f with %d rows", ratio, held)
			require.Greater(t, ratio, 0.9)
		})
	}
}

func ownPartition(i int) (partition, key []byte)    { return number(i), nil }
func sharedPartition(i int) (partition, key []byte) { return number(i % 4), number(i) }
