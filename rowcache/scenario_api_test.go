package rowcache_test

import (
	"context"
	"fmt"
	"iter"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

func TestOptionsHaveWorkingDefaults(t *testing.T) {
	stats := newCache(t, rowcache.Options{}).Stats()
	assert.EqualValues(t, 64*mib, stats.Memory)
	assert.Greater(t, len(stats.Shards), 1)
	assert.Len(t, newCache(t, rowcache.Options{Memory: mib}).Stats().Shards, 2)
	assert.Len(t, newCache(t, rowcache.Options{Shards: 3}).Stats().Shards, 3)
	assert.Equal(t, rowcache.Adaptive, rowcache.Options{}.Policy)
	assert.Equal(t, "adaptive sieve lru", fmt.Sprint(rowcache.Adaptive, rowcache.SIEVE, rowcache.LRU))
}

func TestBadOptionsAreRefusedByName(t *testing.T) {
	for _, c := range []struct {
		o       rowcache.Options
		message string
	}{
		{rowcache.Options{Memory: -1}, "less than 1 MiB"},
		{rowcache.Options{Memory: mib - 1}, "less than 1 MiB"},
		{rowcache.Options{Memory: 4*mib - 1, Shards: 4}, "less than 1 MiB for each of 4 shards"},
		{rowcache.Options{Shards: 65}, "less than 1 MiB for each of 65 shards"},
		{rowcache.Options{Memory: 1 << 50}, "more than this platform can address"},
		{rowcache.Options{Memory: 9 << 30, Shards: 1}, "more than"},
		{rowcache.Options{Shards: -1}, "Shards is -1"},
		{rowcache.Options{SourceSnapshots: -1}, "SourceSnapshots is -1"},
		{rowcache.Options{Policy: 200}, "Policy(200)"},
	} {
		cache, err := rowcache.New(c.o)
		assert.ErrorContains(t, err, c.message, "%+v", c.o)
		assert.Nil(t, cache)
	}
}

type sceneSourceFunc func() iter.Seq2[rowcache.Row, error]

func (f sceneSourceFunc) Read(context.Context, string, []byte, span) iter.Seq2[rowcache.Row, error] {
	return f()
}

func TestOpenTableGivesOneTableForANameAndItsSource(t *testing.T) {
	s := newScene(t, smallest, sceneMirror)
	plain := openTable(t, s.cache, "plain", nil)
	assert.Same(t, s.table, openTable(t, s.cache, "t", s.source))
	assert.Same(t, plain, openTable(t, s.cache, "plain", nil))
	// Comparing these with == would panic.
	incomparable := sceneSourceFunc(func() iter.Seq2[rowcache.Row, error] { return nil })
	openTable(t, s.cache, "func", incomparable)
	for _, c := range []struct {
		name   string
		source rowcache.Source
	}{{"t", nil}, {"t", new(memsource.Source)}, {"plain", s.source}, {"func", incomparable}} {
		_, err := s.cache.OpenTable(c.name, rowcache.TableOptions{Source: c.source})
		assert.ErrorContains(t, err, fmt.Sprintf("table %q: it is already open with another source", c.name))
	}

	s.write(scenePut("k", "v"))
	assert.Zero(t, sceneCount(t, plain.Scan(ctx, scenePart, span{})), "tables share no rows")
}

func TestGetAppendsAndGetManyOverwrites(t *testing.T) {
	sceneEachKind(t, func(t *testing.T, kind sceneKind) {
		s := newScene(t, smallest, kind)
		s.seed("a", "b")
		s.write(scenePut("empty", ""))
		for range 2 { // cold, and then warm
			for key, want := range map[string]string{"a": "dst:olda", "empty": "dst:", "absent": "dst:"} {
				value, found, err := s.table.Get(ctx, scenePart, []byte(key), []byte("dst:"))
				require.NoError(t, err)
				assert.Equal(t, want, string(value))
				assert.Equal(t, key != "absent", found)
			}
			for _, v := range []view{newest(s.table), s.snapshot().view} {
				buffer := []byte("left over")
				lookups := []rowcache.Lookup{
					{Partition: scenePart, Key: []byte("b"), Value: buffer},
					{Partition: scenePart, Key: []byte("none"), Value: []byte("left over"), Found: true},
				}
				require.NoError(t, v.getMany(ctx, lookups))
				assert.Equal(t, "oldb true,  false", fmt.Sprintf("%s %v, %s %v", lookups[0].Value, lookups[0].Found, lookups[1].Value, lookups[1].Found))
				assert.Same(t, &buffer[0], &lookups[0].Value[0])
				assert.NoError(t, v.getMany(ctx, nil))
			}
		}
	})
}

func TestScanRefusesANegativeLimitAndAnEndedContext(t *testing.T) {
	s := newScene(t, smallest, sceneMirror)
	_, err := collect(s.table.Scan(ctx, scenePart, span{Limit: -1}))
	assert.ErrorContains(t, err, "Limit is -1")
	ended, cancel := context.WithCancel(ctx)
	cancel()
	_, err = collect(s.table.Scan(ended, scenePart, span{}))
	assert.ErrorIs(t, err, context.Canceled)
	assert.Zero(t, s.source.Reads.Load())
}

func TestNoSliceOfTheCallerIsKept(t *testing.T) {
	sceneEachKind(t, func(t *testing.T, kind sceneKind) {
		s := newScene(t, smallest, kind)
		var lent [][]byte
		lend := func(text string) []byte {
			lent = append(lent, []byte(text))
			return lent[len(lent)-1]
		}
		scribble := func(more ...[]byte) {
			for _, b := range append(lent, more...) {
				copy(b, strings.Repeat("#", len(b)))
			}
		}
		s.seed("c", "x")
		require.NoError(t, s.table.Put(ctx, lend("p"), lend("a"), lend("put")))
		var b rowcache.Batch
		b.Put(s.table, lend("p"), lend("b"), lend("batched"))
		b.DeleteRange(s.table, lend("p"), span{Start: lend("w"), End: lend("y")})
		prefix := rowcache.Prefix(lend("b"))
		scans := []iter.Seq2[rowcache.Row, error]{
			s.table.Scan(ctx, lend("p"), span{Start: lend("a"), End: lend("z")}),
			s.table.Scan(ctx, lend("p"), span{Start: lend("a"), End: lend(strings.Repeat("z", 500))}),
		}
		scribble()
		require.NoError(t, s.cache.Apply(ctx, &b))
		b.Reset()
		b.Put(s.table, []byte("#"), []byte("#"), []byte("#######"))
		assert.Equal(t, sceneSpan("b", "c"), prefix)

		// Nor does the cache share what it hands out.
		for r, err := range s.table.Scan(ctx, scenePart, span{}) {
			require.NoError(t, err)
			scribble(r.Key, r.Value)
		}
		value, _, err := s.table.Get(ctx, scenePart, []byte("a"), nil)
		require.NoError(t, err)
		owned, err := s.snapshot().snap.ScanMany(ctx, s.table, [][]byte{scenePart}, span{})
		require.NoError(t, err)
		scribble(value, owned[0][0].Value, append(owned[0][1].Key, "grown"...))

		for _, scan := range scans {
			rows, err := collect(scan)
			require.NoError(t, err)
			assert.Equal(t, []row{{Key: "a", Value: "put"}, {Key: "b", Value: "batched"}, {Key: "c", Value: "oldc"}}, rows)
		}
		assert.Equal(t, rowcache.Row{Key: []byte("b"), Value: []byte("batched")}, owned[0][1])
	})
}

func TestStatsCountByTableAndByShard(t *testing.T) {
	s := newScene(t, rowcache.Options{Memory: 4 * mib, Shards: 4}, sceneMirror)
	plain := openTable(t, s.cache, "plain", nil)
	s.seed("a", "b", "c")
	s.get("a")
	s.get("a")
	s.scan(span{Start: []byte("a")})
	s.scan(sceneSpan("a", "c"))
	s.get("absent")
	s.snapshot()
	s.write(scenePut("a", "new"))
	wantRows := make([]int64, 4)
	wantRows[s.cache.ShardOf(scenePart)] = 4
	for n := range 50 {
		if n < 40 {
			require.NoError(t, plain.Put(ctx, number(n), nil, make([]byte, 1000)))
			wantRows[s.cache.ShardOf(number(n))]++
		}
		require.NoError(t, plain.GetMany(ctx, []rowcache.Lookup{{Partition: number(n)}}))
	}

	stats := s.cache.Stats()
	mirror, entries := stats.Tables["t"], stats.Tables["plain"]
	assert.Equal(t, rowcache.Counts{
		Rows: 4, Partitions: 1, Versions: 2, Insertions: 4, Bytes: mirror.Bytes,
		Hits: 2, Misses: 1, ScanHits: 1, ScanMisses: 1, SourceReads: 2, SourceTime: mirror.SourceTime,
	}, mirror.Counts)
	assert.Equal(t, rowcache.Counts{Rows: 40, Partitions: 40, Versions: 40, Insertions: 40, Bytes: entries.Bytes, Hits: 40, Misses: 10}, entries.Counts)
	assert.InDelta(t, 40*1040, entries.Bytes, 40*32)
	assert.Equal(t, [3]int64{44, 42, 11}, [3]int64{stats.Rows, stats.Hits, stats.Misses})

	var bytes, hits, memory int64
	for i, shard := range stats.Shards {
		assert.Equal(t, wantRows[i], shard.Rows)
		bytes, hits, memory = bytes+shard.Bytes, hits+shard.Hits, memory+shard.Memory
	}
	assert.Equal(t, [2]int64{stats.Bytes, stats.Hits}, [2]int64{bytes, hits})
	assert.GreaterOrEqual(t, stats.Bytes, mirror.Bytes+entries.Bytes)
	assert.LessOrEqual(t, memory, stats.Memory)
}

func TestAnswersAreRightWithAConstantHash(t *testing.T) {
	c, err := rowcache.NewSeeded(smallest, mvcc.RandomSeed().Colliding())
	require.NoError(t, err)
	defer func() { require.NoError(t, c.Close()) }()
	source := new(memsource.Source)
	tables := map[string]*rowcache.Table{"t": openTable(t, c, "t", source), "u": openTable(t, c, "u", source)}
	// Names that differ only in where the partition ends and the key begins, or in a long partition key.
	long := strings.Repeat("a", 40)
	partitions := []string{"", "a", "ab", "b", long, long + "b"}
	keys := slices.Concat([]string{"", "a", "ab", "b", "bb"}, sceneKeys(15))

	random := rand.New(rand.NewPCG(5, 6))
	for i := range sceneSize(10_000, 2000) {
		place := memsource.Place{Table: []string{"t", "u"}[random.IntN(2)], Partition: partitions[random.IntN(len(partitions))]}
		table := tables[place.Table]
		partition := []byte(place.Partition)
		key := []byte(keys[random.IntN(len(keys))])
		switch op := random.IntN(10); op {
		case 0:
			require.NoError(t, table.Delete(ctx, partition, key))
		case 1:
			c.Evict(4)
		case 2, 3, 4:
			require.NoError(t, table.Put(ctx, partition, key, number(i)))
		default:
			how := readKind(op % 3)
			r := pointOf(key)
			if !how.single() {
				r.End = nil
			}
			rows, err := newest(table).read(ctx, how, partition, r)
			require.NoError(t, err)
			require.Equal(t, source.Scan(place, r), rows)
		}
	}
	require.NoError(t, c.Check())
	assert.Greater(t, c.Stats().Rows, int64(50), "enough to overflow the one bucket")
	require.NoError(t, tables["t"].InvalidateAll(ctx))
	require.NoError(t, tables["u"].InvalidateAll(ctx))
	requireEmpty(t, c)
}
