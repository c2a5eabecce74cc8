package replay_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/bench/internal/replay"
)

func TestPeersLoseNoWriteAndKeepTheirLimit(t *testing.T) {
	for _, mode := range []replay.Mode{replay.Entries, replay.Bytes} {
		s := sweep(t, loop(t, "%d,50", 1000, 2), mode, "otter theine ristretto", "10% 200%")
		require.Len(t, s.Caches, 3)
		for _, name := range s.Caches {
			assert.LessOrEqual(t, s.Points[0].Results[name].Hits, 100, "%s, %s", name, mode)
			assert.Equal(t, 1000, s.Points[1].Results[name].Hits, "%s, %s", name, mode)
		}
	}
}

func TestEqualMemory(t *testing.T) {
	s := sweep(t, loop(t, "k%d", 1000, 2), replay.Memory, "adaptive sieve lru otter theine ristretto fastcache freecache", "512KiB 2MiB 128MiB")
	require.Equal(t, replay.Caches(), s.Caches)
	for _, name := range s.Caches {
		assert.Less(t, s.Points[1].Results[name].Hits, 2<<20/4000, name)
		assert.Equal(t, 1000, s.Points[2].Results[name].Hits, name)
	}
	assert.Len(t, s.Overheads, 5)
	for name, overhead := range s.Overheads {
		assert.Positive(t, overhead, name)
	}
	assert.NotContains(t, s.Points[0].Results, "sieve")
	assert.NotContains(t, s.Points[1].Results, "fastcache")
	assert.Contains(t, s.Notes, "sieve needs more memory: at least 1 MiB")
	assert.Contains(t, s.Notes, "freecache refused entries that were too large for it")
}

func TestLargeValuesAtEqualMemory(t *testing.T) {
	s := sweep(t, loop(t, "k%d,200000", 10, 2), replay.Memory, "lru otter fastcache", "1MiB 1GiB")
	assert.Equal(t, replay.Result{Misses: 20, Refused: 20}, s.Points[0].Results["lru"])
	assert.LessOrEqual(t, s.Points[0].Results["otter"].Hits, 5)
	for _, name := range s.Caches {
		assert.Equal(t, 10, s.Points[1].Results[name].Hits, name)
	}
}

func TestSizes(t *testing.T) {
	in := loop(t, "%04d,1996", 1000, 1)
	for _, c := range []struct {
		mode  replay.Mode
		sizes string
		want  []int64
	}{
		{replay.Entries, "30 0.7% 0.01% 100kB 30", []int64{1, 7, 30, 50}},
		{replay.Entries, "", []int64{10, 20, 50, 100, 200, 500}},
		{replay.Bytes, "10 50% 1KiB", []int64{1024, 19_960, 998_000}},
		{replay.Memory, "10 50% 1.5MiB", []int64{20_000, 1_000_000, 3 << 19}},
		{replay.Memory, "", []int64{2_000_000, 4_000_000}},
	} {
		var got []int64
		for _, p := range sweep(t, in, c.mode, "lru", c.sizes).Points {
			got = append(got, p.Capacity)
		}
		assert.Equal(t, c.want, got, "%s %s", c.mode, c.sizes)
	}
	for _, text := range []string{"", "0", "000", "-1", "0%", "1.5", "10k", "NaN", "2TiB"} {
		_, err := replay.ParseSize(text)
		assert.ErrorContains(t, err, "is not a size", text)
	}
}

func TestMeansWeighTracesAlike(t *testing.T) {
	inputs := []replay.Input{input(t, "a a"), input(t, "a b a b a b a b")}
	report, err := replay.Run(inputs, options(t, replay.Entries, "lru", "1 2"))
	require.NoError(t, err)
	mean := func(size string, ratio float64) replay.Mean {
		return replay.Mean{Mode: replay.Entries, Size: size, HitRatios: map[string]float64{"lru": ratio}}
	}
	assert.Equal(t, []replay.Mean{mean("1", 0.25), mean("2", 0.625), mean("all", 0.4375)}, report.Means)
	assert.Contains(t, report.Table(), "Mean of 2 traces at equal entries\n  size   lru\n     1  25.0\n     2  62.5\n   all  43.8\n")
}

func TestACacheWithAGapHasNoMean(t *testing.T) {
	inputs := []replay.Input{input(t, "a a"), loop(t, "k%d", 1000, 1)}
	report, err := replay.Run(inputs, options(t, replay.Memory, "lru", "100%"))
	require.NoError(t, err)
	require.Len(t, report.Means, 1)
	assert.Empty(t, report.Means[0].HitRatios)
}
