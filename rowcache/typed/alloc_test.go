//go:build !race

package typed_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache/typed"
)

func TestHitsDoNotAllocate(t *testing.T) {
	type fixed struct {
		N    int64
		When time.Time
		ID   uuid
	}
	type order struct {
		When time.Time `key:"desc"`
		ID   userID
	}
	cache := newCache(t)
	structs, blobs := open[name, order, fixed](t, cache, "structs"), newMap(t, typed.MapOptions[userID, []byte]{})
	k, value := order{noon, 1}, fixed{1, noon, uuid{1}}
	require.NoError(t, structs.Put(ctx, "p", k, value))
	require.NoError(t, blobs.Put(ctx, 1, make([]byte, 1000)))
	snapshot, err := cache.Snapshot(ctx)
	require.NoError(t, err)

	var reused []byte
	lookups := []typed.Lookup[userID, none, []byte]{{Partition: 1}, {Partition: 1}}
	for call, hit := range map[string]func() bool{
		"Get":          func() bool { return got(structs.Get(ctx, "p", k)) == present(value) },
		"GetCached":    func() bool { return got(structs.GetCached("p", k)) == present(value) },
		"snapshot Get": func() bool { return got(structs.At(snapshot).Get(ctx, "p", k)) == present(value) },
		"GetMany":      func() bool { return blobs.Table().GetMany(ctx, lookups) == nil && lookups[1].Found },
		"GetInto": func() bool {
			found, _ := blobs.GetInto(ctx, 1, &reused)
			return found
		},
		"Scan": func() (found bool) {
			for row, err := range structs.Scan(ctx, "p", typed.Range[order]{End: typed.Including(k)}) {
				found = err == nil && row.Value == value
			}
			return found
		},
	} {
		assert.True(t, hit(), call)
		assert.Zero(t, testing.AllocsPerRun(100, func() { hit() }), call)
	}
}
