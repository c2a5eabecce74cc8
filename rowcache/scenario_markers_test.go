package rowcache_test

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
)

// A sceneHot is a partition of a few rows, with room for millions of keys between them.
type sceneHot struct {
	t     testing.TB
	cache *rowcache.Cache
	table *rowcache.Table
}

const (
	sceneHotRows   = 4
	sceneHotStride = 1 << 24
)

func newSceneHot(t testing.TB, kind sceneKind) sceneHot {
	h := sceneHot{t: t, cache: newCache(t, smallest)}
	if kind != scenePlain {
		h.table = openTable(t, h.cache, "t", sceneSeries{rows: sceneHotRows, stride: sceneHotStride})
		return h
	}
	h.table = openTable(t, h.cache, "t", nil)
	for i := range sceneHotRows {
		require.NoError(t, h.table.Put(ctx, scenePart, number(i*sceneHotStride), nil))
	}
	return h
}

// scanAll returns the bytes held afterwards. Each marker is some, and a scan
// takes time for each marker that it passes.
func (h sceneHot) scanAll() int64 {
	require.Equal(h.t, sceneHotRows, sceneCount(h.t, h.table.Scan(ctx, scenePart, span{})))
	stats := h.cache.Stats()
	return stats.Bytes - stats.Shards[0].Purposes.Policy
}

func (h sceneHot) scanEmpty(from, to int) {
	if n := sceneCount(h.t, h.table.Scan(ctx, scenePart, span{Start: number(from), End: number(to)})); n != 0 {
		require.Zero(h.t, n)
	}
}

func (h sceneHot) putAndDelete(n int) {
	key := number(n)
	for _, err := range [...]error{h.table.Put(ctx, scenePart, key, key), h.table.Delete(ctx, scenePart, key)} {
		if err != nil {
			require.NoError(h.t, err)
		}
	}
}

func TestEmptyScansLeaveNoPileOfMarkers(t *testing.T) {
	const slack = 512 // a wider leaf, and the two outer bounds
	clean := newSceneHot(t, sceneMirror).scanAll()

	t.Run("in a continuous range", func(t *testing.T) {
		h := newSceneHot(t, sceneMirror)
		h.scanAll()
		for i := range sceneSize(1_000_000, 20_000) {
			h.scanEmpty(4*i+1, 4*i+3)
		}
		assert.Equal(t, clean, h.cache.Stats().Bytes)
		assert.EqualValues(t, 1, h.cache.Stats().SourceReads)
	})
	t.Run("end to end", func(t *testing.T) {
		h := newSceneHot(t, sceneMirror)
		for i := range sceneSize(100_000, 5000) {
			h.scanEmpty(2*i+1, 2*i+3)
		}
		assert.LessOrEqual(t, h.cache.Stats().Bytes, clean+slack)
	})
	// These markers each say something, so only the budget bounds them, until a scan joins them.
	t.Run("separate", func(t *testing.T) {
		h := newSceneHot(t, sceneMirror)
		for i := range sceneSize(200_000, 15_000) {
			h.scanEmpty(4*i+1, 4*i+3)
		}
		before := h.cache.Stats()
		assert.LessOrEqual(t, before.Bytes, before.Memory)
		assert.LessOrEqual(t, h.scanAll(), clean+slack)
		assert.LessOrEqual(t, h.cache.Stats().SourceReads-before.SourceReads, int64(3))
	})
}

func TestPutsAndDeletesLeaveNoPileOfMarkers(t *testing.T) {
	const slack = 512
	for name, c := range map[string]struct {
		kind           sceneKind
		warm, snapshot bool
		pairs          int
	}{
		"plain":                   {scenePlain, true, false, 1_000_000},
		"plain, under a snapshot": {scenePlain, true, true, 100_000},
		"in a continuous range":   {sceneMirror, true, false, 100_000},
		"in a gap":                {sceneMirror, false, false, 100_000},
	} {
		t.Run(name, func(t *testing.T) {
			clean := newSceneHot(t, c.kind).scanAll()
			h := newSceneHot(t, c.kind)
			if c.warm {
				h.scanAll()
			}
			if c.snapshot {
				snap, err := h.cache.Snapshot(ctx)
				require.NoError(t, err)
				defer func() { require.NoError(t, snap.Close()) }()
			}
			for i := range sceneSize(c.pairs, 5000) {
				h.putAndDelete(i + 1)
			}
			if c.warm {
				assert.LessOrEqual(t, h.cache.Stats().Bytes, clean+slack)
			}
			assert.LessOrEqual(t, h.scanAll(), clean+slack)
		})
	}
}

const sceneAgedPartitions, sceneAgedKeys = 20, 200

// sceneAge churns a mirrored table, under snapshots and with rows of many sizes.
func sceneAge(s *scene, operations int) {
	random := rand.New(rand.NewPCG(1, 2))
	value := make([]byte, 2000)
	var snap *rowcache.Snapshot
	for i := range operations {
		partition, n := number(random.IntN(sceneAgedPartitions)), random.IntN(sceneAgedKeys)
		r := span{Start: number(n), End: number(n + random.IntN(8))}
		var err error
		switch op := random.IntN(20); {
		case i%200 == 0:
			snap, err = s.cache.Snapshot(ctx)
		case i%100 == 0:
			err = snap.Close()
		case op == 0:
			err = s.table.DeleteRange(ctx, partition, r)
		case op == 1:
			err = s.table.Invalidate(ctx, partition, r)
		case op == 2:
			s.cache.Evict(5)
		case op < 5:
			err = s.table.Delete(ctx, partition, r.Start)
		case op < 9:
			_, err = collect(s.table.Scan(ctx, partition, r))
		default:
			err = s.table.Put(ctx, partition, r.Start, value[:random.IntN(1+len(value)>>random.IntN(10))])
		}
		require.NoError(s.t, err)
	}
	require.NoError(s.t, snap.Close())
	s.cache.MergeAll()
}

func sceneScanAged(t testing.TB, table *rowcache.Table) (rows int) {
	for p := range sceneAgedPartitions {
		rows += sceneCount(t, table.Scan(ctx, number(p), span{}))
	}
	return rows
}

// What a read costs is the versions, markers, nodes and buckets on its way.
func TestAgedCacheIsAsLeanAsAFreshOne(t *testing.T) {
	o := rowcache.Options{Memory: 2 * mib, Shards: 1}
	s := newScene(t, o, sceneMirror)
	sceneAge(s, sceneSize(100_000, 10_000))
	fresh := newCache(t, o)
	require.Equal(t, sceneScanAged(t, openTable(t, fresh, "t", s.source)), sceneScanAged(t, s.table))

	got, want := s.cache.Stats(), fresh.Stats()
	assert.Equal(t, want.Rows, got.Rows)
	assert.Equal(t, want.Versions, got.Versions)
	// Only a cache that has evicted has the policy's history, and no read passes that.
	history := got.Shards[0].Purposes.Policy - want.Shards[0].Purposes.Policy
	assert.Less(t, history, 12*want.Rows)
	assert.Less(t, got.Bytes-want.Bytes-history, 8*want.Rows, "a marker alone is over 32 bytes")
	sceneScanAged(t, s.table)
	assert.Equal(t, got.SourceReads, s.cache.Stats().SourceReads)
}

func BenchmarkScanByAge(b *testing.B) {
	o := rowcache.Options{Memory: 2 * mib, Shards: 1}
	s := newScene(b, o, sceneMirror)
	sceneAge(s, 1_000_000)
	for name, table := range map[string]*rowcache.Table{"aged": s.table, "fresh": openTable(b, newCache(b, o), "t", s.source)} {
		sceneScanAged(b, table)
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				sceneScanAged(b, table)
			}
		})
	}
}
