package rowcache_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
)

func TestAllAndGetCachedGiveWhatIsHeldAndNeverLoad(t *testing.T) {
	eachScene(t, sceneKinds, noOptions, func(t *testing.T, s *scene) {
		require.Empty(t, held(t, s.table))
		require.NoError(t, openTable(t, s.cache, "other", nil).Put(ctx, scenePart, []byte("foreign"), nil))
		s.source.Commit(scenePut("cold", "v"))
		s.write(scenePuts("old", "", "a", "b", "c")...)
		s.snapshot()
		s.write(sceneDelete("a"), scenePut("b", "new"), sceneDeleteRange("c", "ca"))
		require.NoError(t, s.table.Put(ctx, nil, nil, []byte("bare")))
		require.Equal(t, map[string][]row{
			"p": {{Value: "old"}, {Key: "b", Value: "new"}},
			"":  {{Value: "bare"}},
		}, held(t, s.table))
		stats := s.cache.Stats()
		require.Zero(t, stats.Hits+stats.Misses+stats.ScanHits+stats.ScanMisses)
		require.Equal(t, []string{"", "b"}, s.cached("", "a", "b", "c", "cold"))
		require.Zero(t, s.source.Reads.Load())
		_, _, err := s.table.GetCached(scenePart, make([]byte, 1<<16), nil)
		require.ErrorIs(t, err, rowcache.ErrTooLarge)
	})
}

func TestAllAndGetCachedSeeUnflushedWrites(t *testing.T) {
	withBehind(t, func(t *testing.T, b *behind) {
		b.source.Commit(scenePuts("old", "a", "b")...)
		requireRows(t, newest(b.Table), row{Key: "a", Value: "olda"}, row{Key: "b", Value: "oldb"})
		b.put(t, "c", "new")
		require.NoError(t, b.Delete(ctx, behindKey, []byte("a")))
		require.NoError(t, b.Put(ctx, []byte("q"), nil, []byte("new")))
		require.Equal(t, map[string][]row{
			"p": {{Key: "b", Value: "oldb"}, {Key: "c", Value: "new"}},
			"q": {{Value: "new"}},
		}, held(t, b.Table))
		require.Equal(t, []string{"b", "c"}, (&scene{t: t, table: b.Table}).cached("a", "b", "c"))
	})
}

func TestAllYieldsEachLastingRowOnceWhileItsBodyChangesTheTable(t *testing.T) {
	eachScene(t, sceneKinds, noOptions, func(t *testing.T, s *scene) {
		wave := sceneSize(3000, 1000)
		rows := liveRows(400)
		for _, r := range rows {
			require.NoError(t, s.table.Put(ctx, r.partition, r.key, []byte("lasting")))
		}
		seen := map[[2]string]bool{}
		lasting := 0
		for e, err := range s.table.All(ctx) {
			require.NoError(t, err)
			name := [2]string{string(e.Partition), string(e.Key)}
			require.False(t, seen[name], "%q twice", name)
			seen[name] = true
			if string(e.Value) != "lasting" {
				continue
			}
			clear(e.Partition)
			lasting++
			if lasting%100 != 50 {
				continue
			}
			// The index grows to several times its size, and then shrinks again.
			var b rowcache.Batch
			for n := range wave {
				if lasting%200 == 50 {
					b.Put(s.table, number(n), nil, nil)
				} else {
					b.Delete(s.table, number(n), nil)
				}
			}
			require.NoError(t, s.cache.Apply(ctx, &b))
		}
		require.Len(t, rows, lasting)
	})
}

func TestAllDoesNotCountAsUse(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy rowcache.Policy) {
		s := newScene(t, rowcache.Options{Memory: mib, Shards: 1, Policy: policy}, scenePlain)
		s.seed("cold", "hot")
		s.value("hot")
		require.Len(t, held(t, s.table)["p"], 2)
		require.NoError(t, s.table.Put(ctx, []byte("q"), nil, nil))
		for len(held(t, s.table)["p"]) == 2 {
			s.cache.Evict(1)
		}
		require.Equal(t, []string{"hot"}, s.cached("cold", "hot"))
	})
}

func TestAllEndsWithAnErrorIfItCannotGoOn(t *testing.T) {
	for want, end := range map[string]func(*scene, context.CancelFunc){
		"canceled": func(_ *scene, cancel context.CancelFunc) { cancel() },
		"dropped":  func(s *scene, _ context.CancelFunc) { assert.NoError(t, s.table.Drop(ctx)) },
		"closed":   func(s *scene, _ context.CancelFunc) { assert.NoError(t, s.cache.Close()) },
	} {
		s := newScene(t, smallest, scenePlain)
		s.seed(sceneKeys(1000)...)
		assert.Panics(t, func() {
			for _, err := range s.table.All(ctx) {
				assert.NoError(t, err)
				panic(errScene)
			}
		})
		ending, cancel := context.WithCancel(ctx)
		var last error
		for _, err := range s.table.All(ending) {
			require.NoError(t, last)
			last = err
			end(s, cancel)
		}
		cancel()
		assert.ErrorContains(t, last, want)
	}
}
