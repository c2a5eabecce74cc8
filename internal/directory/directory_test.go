package directory_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/directory"
)

func TestAnswersAsAModelWhileItGrowsAndShrinks(t *testing.T) {
	d, random := directory.New(2), rand.New(rand.NewPCG(1, 2))
	defer d.Close()
	hashes := []directory.Hash{0, ^directory.Hash(0)}
	for range 3000 {
		hashes = append(hashes, directory.Hash(random.Uint64()))
	}
	model := map[directory.Hash][]int{}
	for _, addPercent := range []int{90, 5, 0, 70} {
		for range 10_000 {
			h := hashes[random.IntN(len(hashes))]
			if random.IntN(100) < addPercent {
				shard := random.IntN(3) * (directory.MaxShards - 1) / 2
				d.Add(h, shard)
				model[h] = append(model[h], shard)
			} else if len(model[h]) > 0 {
				d.Remove(h, model[h][0])
				model[h] = model[h][1:]
			}
		}
		for _, h := range hashes {
			shards, complete := d.AppendShards(nil, h)
			require.True(t, complete)
			require.Equal(t, slices.Sorted(slices.Values(model[h])), slices.Sorted(slices.Values(shards)))
		}
	}
}

func TestItsMemoryFollowsTheRows(t *testing.T) {
	const rows, stripes = 200_000, 16
	d := directory.New(stripes)
	defer d.Close()
	each := func(do func(directory.Hash, int)) {
		random := rand.New(rand.NewPCG(1, 2))
		for range rows {
			do(directory.Hash(random.Uint64()), 0)
		}
	}
	assert.Zero(t, d.Demand())
	each(d.Add)
	assert.True(t, d.Resized())
	assert.InDelta(t, 14, float64(d.Demand())/rows, 4)
	assert.False(t, d.Resized())
	each(d.Remove)
	assert.EqualValues(t, (stripes+2)*4096, d.Demand())
}

// A closed directory gets no memory, as one that the system refuses.
func TestWithNoMemoryAnyShardMayHoldARow(t *testing.T) {
	d := directory.New(1)
	d.Close()
	d.Add(1, 3)
	_, complete := d.AppendShards(nil, 1)
	assert.False(t, complete)
	d.Remove(1, 3)
	_, complete = d.AppendShards(nil, 1)
	assert.True(t, complete)
}
