package rowcache_test

import (
	"bytes"
	"context"
	"io"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
)

func saved(t testing.TB, c *rowcache.Cache) []byte {
	t.Helper()
	var file bytes.Buffer
	require.NoError(t, c.Save(ctx, &file))
	return file.Bytes()
}

func (s *scene) load(file []byte) rowcache.Loaded {
	s.t.Helper()
	loaded, err := s.cache.Load(ctx, bytes.NewReader(file), rowcache.LoadOptions{ReadsPerSecond: 1e9})
	require.NoError(s.t, err)
	return loaded
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

func (s *scene) putLive(rows []liveRow) {
	for n, r := range rows {
		require.NoError(s.t, s.table.Put(ctx, r.partition, r.key, liveValue(n)))
	}
}

func TestSavedRowsComeBackUnderAnyShardsAndPolicy(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy rowcache.Policy) {
		s := newScene(t, rowcache.Options{Memory: 3 * mib, Shards: 3, Policy: policy}, scenePlain)
		s.seed("", "changed", "deleted", "range")
		s.snapshot()
		s.write(scenePut("changed", "new"), sceneDelete("deleted"), sceneDeleteRange("r", "s"))
		long := []byte(strings.Repeat("\xff", 1<<16-1))
		s.putLive(append(liveRows(200), liveRow{long, long[:100]}, liveRow{[]byte{0}, long}, liveRow{}))
		want, file := held(t, s.table), saved(t, s.cache)
		for i, shards := range []int{1, 2, 7} {
			again := newScene(t, rowcache.Options{Memory: 8 * mib, Shards: shards, Policy: policies[i]}, scenePlain)
			require.Equal(t, rowcache.Loaded{Rows: 205}, again.load(file))
			require.Equal(t, want, held(t, again.table))
		}
		require.Equal(t, len(file), len(saved(t, s.cache)), "a save leaves no trace")
	})
}

func TestConcurrentSaveMissesNoRowThatIsHeldThroughout(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy rowcache.Policy) {
		o := rowcache.Options{Memory: 8 * mib, Shards: 2, Policy: policy}
		s := newScene(t, o, scenePlain)
		rows := liveRows(sceneSize(2000, 400))
		s.putLive(rows)
		stir := func(step int) {
			n := rand.IntN(len(rows))
			r := rows[n]
			switch step % 4 {
			case 0: // a value of another length moves the row
				assert.NoError(t, s.table.Put(ctx, r.partition, r.key, liveValue(n+len(rows)*rand.IntN(7))))
			case 1:
				_, _, err := s.table.Get(ctx, r.partition, r.key, nil)
				assert.NoError(t, err)
			case 2:
				assert.NoError(t, s.table.Put(ctx, []byte("filler"), number(n), nil))
			}
			if step%500 == 0 {
				assert.NoError(t, s.table.DeleteRange(ctx, []byte("filler"), span{}))
				stirVersions(t, s.cache)
			}
		}
		defer meanwhile(stir)()
		for range 2 {
			var file bytes.Buffer
			require.NoError(t, s.cache.Save(ctx, writerFunc(func(p []byte) (int, error) {
				return len(p), s.cache.View(ctx, func(*rowcache.Snapshot) error {
					for step := range len(rows) / 8 {
						stir(step)
					}
					file.Write(p)
					return nil
				})
			})))
			again := newScene(t, o, scenePlain)
			again.load(file.Bytes())
			for n, r := range rows {
				value, _, err := again.table.Get(ctx, r.partition, r.key, nil)
				require.NoError(t, err)
				require.Equal(t, n, liveID(value)%len(rows))
			}
		}
		require.Zero(t, s.cache.Stats().Evictions)
	})
}

func TestASmallerCacheTakesTheHottest(t *testing.T) {
	skipIfShort(t)
	const rows, hotEvery, size = 8000, 10, 400
	eachPolicy(t, func(t *testing.T, policy rowcache.Policy) {
		for _, source := range []rowcache.Source{nil, sceneSeries{rows: 1, stride: 1, size: size}} {
			open := func(memory int64, shards int) *scene {
				c := newCache(t, rowcache.Options{Memory: memory, Shards: shards, Policy: policy})
				return &scene{t: t, cache: c, table: openTable(t, c, "t", source)}
			}
			hotRows := func(s *scene) (held int) {
				for n := 0; n < rows; n += hotEvery {
					if _, found, _ := s.table.GetCached(number(n), number(0), nil); found {
						held++
					}
				}
				return held
			}
			large := open(8*mib, 4)
			for n := range rows {
				require.NoError(t, large.table.Put(ctx, number(n), number(0), make([]byte, size)))
			}
			require.Equal(t, rows/hotEvery, hotRows(large))

			small := open(mib, 1)
			loaded := small.load(saved(t, large.cache))
			stats := small.cache.Stats()
			require.EqualValues(t, rows, loaded.Rows+loaded.Ranges+loaded.Skipped)
			require.Equal(t, loaded.Rows+loaded.Ranges, stats.Rows)
			require.Zero(t, stats.Evictions)
			require.Greater(t, stats.Bytes, int64(mib*3/4))

			evictRows(small.cache, 200)
			require.Equal(t, rows/hotEvery, hotRows(small), "the coldest that were taken are the first to go")
		}
	})
}

func TestASaveThatFailsLeavesTheNextWhole(t *testing.T) {
	s := newScene(t, twoShards, scenePlain)
	s.putLive(liveRows(1000))
	whole := len(saved(t, s.cache))
	for name, c := range map[string]struct {
		write func(cancel func()) (int, error)
		want  error
	}{
		"error": {func(func()) (int, error) { return 0, errScene }, errScene},
		"short": {func(func()) (int, error) { return 1, nil }, io.ErrShortWrite},
		"cancel": {func(cancel func()) (int, error) {
			cancel()
			return mib, nil
		}, context.Canceled},
		"panic": {func(func()) (int, error) { panic(errScene) }, errScene},
	} {
		for failAt := range 4 {
			ending, cancel := context.WithCancel(ctx)
			calls := 0
			err := func() (err error) {
				defer func() {
					if name == "panic" {
						err, _ = recover().(error)
					}
				}()
				return s.cache.Save(ending, writerFunc(func(p []byte) (int, error) {
					calls++
					if calls > failAt {
						return c.write(cancel)
					}
					return len(p), nil
				}))
			}()
			cancel()
			require.ErrorIs(t, err, c.want, name)
			require.Len(t, saved(t, s.cache), whole, name)
		}
	}
}

func TestAStuckSaveHoldsUpOnlyTheNextSave(t *testing.T) {
	eachBubble(t, []sceneKind{scenePlain}, noOptions, func(t *testing.T, s *scene) {
		s.putLive(liveRows(1000))
		r, w := io.Pipe()
		stuck := sceneStart(func() error { return s.cache.Save(ctx, w) })
		synctest.Wait()
		ending, cancel := context.WithCancel(ctx)
		next := sceneStart(func() error { return s.cache.Save(ending, io.Discard) })
		s.putLive(liveRows(1000))
		synctest.Wait()
		cancel()
		require.ErrorIs(t, <-next, context.Canceled)
		require.NoError(t, s.cache.Close())
		go func() { _, _ = io.Copy(io.Discard, r) }()
		require.ErrorIs(t, <-stuck, rowcache.ErrClosed)
		require.NoError(t, w.Close())
	})
}

func TestSaveAndLoadHoldLittleOfTheGoHeap(t *testing.T) {
	skipIfShort(t)
	o := rowcache.Options{Memory: 32 * mib, Shards: 2}
	s, again := newScene(t, o, scenePlain), newScene(t, o, scenePlain)
	const rows = 20_000
	for n := range rows {
		require.NoError(t, s.table.Put(ctx, number(n), nil, make([]byte, 1000)))
	}
	// The second cache starts as full, for the builds that keep arenas in the Go heap.
	again.load(saved(t, s.cache))
	require.NoError(t, again.table.Drop(ctx)) // Load would not undo an InvalidateAll
	again = sceneOn(t, again.cache, scenePlain)
	live := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	r, w := io.Pipe()
	before := live()
	most := int64(0)
	calls := 0
	saving := sceneStart(func() error {
		return s.cache.Save(ctx, writerFunc(func(p []byte) (int, error) {
			calls++
			if calls%100 == 0 {
				most = max(most, live())
			}
			return w.Write(p)
		}))
	})
	loaded, err := again.cache.Load(ctx, r, rowcache.LoadOptions{})
	require.NoError(t, err)
	require.NoError(t, <-saving)
	require.EqualValues(t, rows, loaded.Rows)
	require.Positive(t, most)
	require.Less(t, most-before, int64(mib))
}
