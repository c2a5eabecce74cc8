//go:build !race

package rowcache_test

import (
	"encoding/binary"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
)

// sceneAllocs counts the allocations of many calls together, since AllocsPerRun
// would round a rare one down to none. Each call must report success.
func sceneAllocs(t *testing.T, calls int, call func(n int) bool) float64 {
	n, failures := 0, 0
	allocs := testing.AllocsPerRun(4, func() {
		for range calls {
			n++
			if !call(n) {
				failures++
			}
		}
	})
	require.Zero(t, failures)
	return allocs
}

func TestHitsDoNotAllocate(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy rowcache.Policy) {
		sceneEachKind(t, func(t *testing.T, kind sceneKind) {
			s := newScene(t, rowcache.Options{Memory: 2 * mib, Shards: 2, Policy: policy}, kind)
			const rows = 300
			long := []byte(strings.Repeat("p", 100))
			dst := make([]byte, 0, 100)
			var lookups []rowcache.Lookup
			for n := range rows {
				for _, l := range []rowcache.Lookup{{Partition: scenePart, Key: number(n)}, {Partition: long, Key: number(n)}, {Partition: number(n)}} {
					require.NoError(t, s.table.Put(ctx, l.Partition, l.Key, dst[:100]))
					lookups = append(lookups, l)
				}
			}
			assert.Zero(t, sceneAllocs(t, 2000, func(n int) bool {
				l := &lookups[n%len(lookups)]
				_, found, _ := s.table.Get(ctx, l.Partition, l.Key, dst)
				return found
			}), "Get")
			assert.Zero(t, sceneAllocs(t, 2000, func(n int) bool {
				partition := [1]byte{'p'}
				key := [8]byte{}
				value := [100]byte{}
				binary.BigEndian.PutUint64(key[:], uint64(n%rows))
				_, found, _ := s.table.Get(ctx, partition[:], key[:], value[:0])
				return found
			}), "Get with slices of the caller's stack")
			assert.Zero(t, sceneAllocs(t, 5, func(int) bool {
				return s.table.GetMany(ctx, lookups) == nil && lookups[len(lookups)-1].Found
			}), "GetMany")
		})
	})
}

func TestPutThatEvictsDoesNotAllocate(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy rowcache.Policy) {
		s := newScene(t, rowcache.Options{Memory: mib, Shards: 1, Policy: policy}, scenePlain)
		value := make([]byte, 20_000)
		put := func(n int) bool {
			var partition, key [8]byte
			binary.BigEndian.PutUint64(key[:], uint64(n))
			// A large row now and then makes the reclaimer compact as well.
			size := n * 37 % 300
			if n%500 == 0 {
				size = len(value)
			}
			partition[0] = byte(n % 10)
			if n%2 == 0 {
				return s.table.Put(ctx, key[:], nil, value[:size]) == nil
			}
			return s.table.Put(ctx, partition[:], key[:], value[:size]) == nil
		}
		assert.Zero(t, sceneAllocs(t, 8000, put))
		assert.Greater(t, s.cache.Stats().Evictions, int64(30_000))
	})
}
