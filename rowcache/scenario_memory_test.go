package rowcache_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
)

// sceneMaxRow is the largest row, key and value, of the smallest cache.
const sceneMaxRow = mib / 8

func TestEveryValueSizeIsStoredWholeOrRefused(t *testing.T) {
	var sizes []int
	for size := 0; size < sceneMaxRow; size += 1 + size/sceneSize(300, 20) {
		sizes = append(sizes, size)
	}
	for size := sceneMaxRow - 12; size < sceneMaxRow+4; size++ {
		sizes = append(sizes, size)
	}
	sizes = append(sizes, mib, 2*mib)
	noise := make([]byte, 2*mib+len(sizes))
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise) // never fails

	for _, kind := range []sceneKind{scenePlain, sceneMirror} {
		t.Run(string(kind), func(t *testing.T) {
			s := newScene(t, smallest, kind)
			for i, size := range sizes {
				for _, key := range [][]byte{nil, number(i % 20)} {
					partition, value := number(i%3), noise[i:i+size]
					fits := len(key)+size <= sceneMaxRow
					refused := !fits && kind == scenePlain
					err := s.table.Put(ctx, partition, key, value)
					if refused {
						require.ErrorIs(t, err, rowcache.ErrTooLarge)
					} else {
						require.NoError(t, err, "size %d", size)
					}
					before := s.source.Reads.Load()
					got, found, err := s.table.Get(ctx, partition, key, nil)
					require.NoError(t, err)
					require.Equal(t, !refused, found, "size %d", size)
					require.True(t, refused || bytes.Equal(value, got), "size %d", size)
					require.Equal(t, !fits && !refused, s.source.Reads.Load() > before, "size %d", size)
				}
			}
		})
	}
}

func TestOversizeRowIsReadThroughAndTheRangeAroundItStaysCached(t *testing.T) {
	sceneEachDirection(t, func(t *testing.T, reverse bool) {
		s := newScene(t, smallest, sceneMirror)
		s.seed("a", "k", "z")
		s.scan(span{})
		s.write(scenePut("k", strings.Repeat("x", sceneMaxRow)))
		for range 2 { // as written, and then as loaded
			assert.Equal(t, 1, s.scan(span{Reverse: reverse}))
			assert.Equal(t, []string{"a", "j", "k\x00", "z"}, s.known("a", "j", "k", "k\x00", "z"))
			assert.Equal(t, 1, s.get("k"))
			evictAll(s.cache)
		}
	})
}

func TestOversizeRowRefusesItsBatchAndLeavesNoStaleValue(t *testing.T) {
	s := newScene(t, smallest, scenePlain)
	s.seed("a", "k")
	var b rowcache.Batch
	addTo(&b, s.table, scenePut("a", "new"))
	addTo(&b, s.table, scenePut("k", strings.Repeat("x", sceneMaxRow)))
	require.ErrorIs(t, s.cache.Apply(ctx, &b), rowcache.ErrTooLarge)
	s.source.Commit(sceneDelete("k"))
	s.scan(span{})
}

func TestKeysMayBe65535BytesAndNoLonger(t *testing.T) {
	longest := bytes.Repeat([]byte{0xFF}, 65535)
	tooLong := make([]byte, 65536)
	sceneEachKind(t, func(t *testing.T, kind sceneKind) {
		s := newScene(t, smallest, kind)
		views := []view{newest(s.table), s.snapshot().view}
		for _, c := range []struct{ partition, key []byte }{{tooLong, nil}, {tooLong, scenePart}, {scenePart, tooLong}} {
			assert.ErrorIs(t, s.table.Put(ctx, c.partition, c.key, nil), rowcache.ErrTooLarge)
			assert.ErrorIs(t, s.table.Delete(ctx, c.partition, c.key), rowcache.ErrTooLarge)
			for _, v := range views {
				for how := range readKinds {
					if how.single() || len(c.partition) > len(longest) {
						_, err := v.read(ctx, how, c.partition, pointOf(c.key))
						assert.ErrorIs(t, err, rowcache.ErrTooLarge, how)
					}
				}
			}
		}
		assert.ErrorIs(t, s.table.DeleteRange(ctx, tooLong, span{}), rowcache.ErrTooLarge)
		assert.ErrorIs(t, s.table.Invalidate(ctx, tooLong, span{}), rowcache.ErrTooLarge)
		assert.Empty(t, s.source.Data())

		require.NoError(t, s.table.Put(ctx, longest, longest, []byte("v")))
		for how := range readKinds {
			// The end of this range is longer than any key.
			rows, err := newest(s.table).read(ctx, how, longest, pointOf(longest))
			require.NoError(t, err)
			assert.Equal(t, []row{{Key: string(longest), Value: "v"}}, rows)
		}
	})
}

func TestInsertionsAreRowsPlusEvictionsPlusRemovals(t *testing.T) {
	sceneEachKind(t, func(t *testing.T, kind sceneKind) {
		s := newScene(t, smallest, kind)
		expect := func(insertions, rows, evictions, removals int64) {
			t.Helper()
			got := s.cache.Stats()
			require.Equal(t, [4]int64{insertions, rows, evictions, removals}, [4]int64{got.Insertions, got.Rows, got.Evictions, got.Removals})
		}
		s.seed("", "a", "b", "c", "d", "e")
		s.scan(span{})
		expect(6, 6, 0, 0)
		s.write(scenePut("a", "new"))
		expect(7, 6, 0, 1)
		s.write(sceneDelete("a"), sceneDelete("absent"))
		expect(7, 5, 0, 2)
		v := s.snapshot()
		s.write(scenePut("b", "new"), sceneDeleteRange("c", "d"))
		expect(8, 6, 0, 2)
		require.NoError(t, v.snap.Close())
		s.cache.MergeAll()
		expect(8, 4, 0, 4)
		require.NoError(t, s.table.Invalidate(ctx, scenePart, sceneSpan("e", "")))
		expect(8, 3, 0, 5)
		evictAll(s.cache)
		expect(8, 0, 3, 5)

		random := rand.New(rand.NewPCG(3, 4))
		value := strings.Repeat("x", 20_000)
		for i := range sceneSize(3000, 500) {
			n := random.IntN(300)
			key := sceneKey(n)
			switch random.IntN(10) {
			case 0:
				s.write(sceneDeleteRange(key, sceneKey(n+3)))
			case 1:
				sceneCount(t, s.table.Scan(ctx, scenePart, span{Start: []byte(key), Limit: 5}))
			case 2:
				require.NoError(t, v.snap.Close())
				v = s.snapshot()
			default:
				s.write(scenePut(key, value[:random.IntN(len(value))]))
			}
			got := s.cache.Stats()
			require.Equal(t, got.Insertions, got.Rows+got.Evictions+got.Removals, "step %d", i)
		}
		assert.Greater(t, s.cache.Stats().Evictions, int64(3))
	})
}

func TestKeyValueEntryCostsNoMoreThanARow(t *testing.T) {
	sceneEachKind(t, func(t *testing.T, kind sceneKind) {
		for _, size := range []int{0, 3, 100} {
			const n = 1000
			// Both have eight bytes of key; the rows share a partition with an empty one.
			entries, rows := newScene(t, smallest, kind), newScene(t, smallest, kind)
			for i := range n {
				require.NoError(t, entries.table.Put(ctx, number(i), nil, make([]byte, size)))
				require.NoError(t, rows.table.Put(ctx, nil, number(i), make([]byte, size)))
			}
			require.EqualValues(t, n, entries.cache.Stats().Rows)
			assert.LessOrEqual(t, entries.cache.Stats().Tables["t"].Bytes, rows.cache.Stats().Tables["t"].Bytes, "values of %d bytes", size)
		}
	})
}

func TestScanMayBeLargerThanTheCache(t *testing.T) {
	sceneEachDirection(t, func(t *testing.T, reverse bool) {
		c := newCache(t, smallest)
		source := sceneSeries{rows: sceneSize(50_000, 4000), stride: 1, size: 400}
		table := openTable(t, c, "t", source)
		for range 2 {
			seen := 0
			for r, err := range table.Scan(ctx, scenePart, span{Reverse: reverse}) {
				want := uint64(seen)
				seen++
				if reverse {
					want = uint64(source.rows - seen)
				}
				if err != nil || binary.BigEndian.Uint64(r.Key) != want || binary.BigEndian.Uint64(r.Value) != want {
					require.Failf(t, "wrong row", "%x for %d, error %v", r.Key, want, err)
				}
			}
			assert.Equal(t, source.rows, seen)
		}
		stats := c.Stats()
		assert.Positive(t, stats.Evictions)
		assert.LessOrEqual(t, stats.Bytes, stats.Memory)
		assert.Less(t, stats.SourceReads, int64(source.rows/500))
	})
}

func TestBatchMayBeLargerThanTheCache(t *testing.T) {
	sceneEachKind(t, func(t *testing.T, kind sceneKind) {
		s := newScene(t, smallest, kind)
		keys := sceneKeys(250)
		s.seed(keys...)
		s.scan(span{})
		old := s.snapshot()
		s.write(scenePuts(strings.Repeat("x", 8000), keys...)...)
		assert.Greater(t, s.cache.Stats().Rows, int64(60))
		s.requireEvictedView(s.now(), keys[0], keys[len(keys)-1])
		s.requireEvictedView(old, keys[0], keys[len(keys)-1])
	})
}

func TestSetMemoryShrinksAndGrows(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy rowcache.Policy) {
		c := newCache(t, rowcache.Options{Memory: 4 * mib, Shards: 2, Policy: policy})
		table := openTable(t, c, "t", nil)
		value := func(n int) []byte { return fmt.Appendf(make([]byte, 1000, 1010), "%d", n) }
		written := 0
		for _, memory := range []int64{8 * mib, 2 * mib, 3 * mib} {
			before := c.Stats()
			require.NoError(t, c.SetMemory(memory))
			stats := c.Stats()
			assert.Equal(t, memory, stats.Memory)
			assert.LessOrEqual(t, stats.Shards[0].Memory+stats.Shards[1].Memory, memory)
			assert.LessOrEqual(t, stats.Bytes, memory)
			if memory > before.Memory {
				assert.Equal(t, before.Rows, stats.Rows)
			} else {
				assert.Greater(t, stats.Bytes, memory*3/4, "it evicts no more than it must")
			}
			var found int64
			for n := range written {
				got, ok, err := table.Get(ctx, number(n%64), number(n), nil)
				require.NoError(t, err)
				if ok {
					found++
					require.Equal(t, value(n), got)
				}
			}
			assert.Equal(t, stats.Rows, found)

			for range memory / 800 {
				require.NoError(t, table.Put(ctx, number(written%64), number(written), value(written)))
				written++
			}
			assert.LessOrEqual(t, c.Stats().Bytes, memory)
			assert.Greater(t, c.Stats().Bytes, memory*3/4)
		}
		for _, memory := range []int64{2*mib - 1, 0, -1, 1 << 60} {
			assert.ErrorContains(t, c.SetMemory(memory), "bytes of memory")
			assert.EqualValues(t, 3*mib, c.Stats().Memory)
		}
	})
}

func TestTablesShareOneEvictionOrder(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy rowcache.Policy) {
		c := newCache(t, rowcache.Options{Memory: mib, Shards: 1, Policy: policy})
		hot, cold, busy := openTable(t, c, "hot", nil), openTable(t, c, "cold", nil), openTable(t, c, "busy", nil)
		value := make([]byte, 1000)
		require.NoError(t, hot.Put(ctx, scenePart, nil, value))
		for n := range 800 {
			require.NoError(t, cold.Put(ctx, number(n), nil, value))
		}
		// Adaptive gives the first rows twelve turnovers to come back, for the sake of loops.
		for n := range 20_000 {
			_, found, err := hot.Get(ctx, scenePart, nil, nil)
			require.NoError(t, err)
			require.True(t, found, "after %d writes", n)
			require.NoError(t, busy.Put(ctx, number(n), nil, value))
		}
		assert.Greater(t, c.Stats().Tables["cold"].Evictions, int64(700))
	})
}
