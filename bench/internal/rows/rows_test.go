package rows

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func key(partition, row uint64) *Key {
	var k Key
	k.Set(partition, row)
	return &k
}

func TestValidCatchesWrongValues(t *testing.T) {
	k := key(3, 7)
	right, other := NewValue(k, 100), NewValue(key(3, 8), 100)
	require.True(t, Valid(k, right, 100))
	require.True(t, Valid(k, NewValue(k, 8), 8))

	for name, value := range map[string][]byte{
		"another row's":       other,
		"another partition's": NewValue(key(4, 7), 100),
		"torn at the end":     slices.Concat(right[:50], other[50:]),
		"torn at the start":   slices.Concat(other[:50], right[50:]),
		"short":               NewValue(k, 99),
		"empty":               nil,
	} {
		assert.False(t, Valid(k, value, 100), name)
	}
	assert.False(t, Valid(key(0, 0), make([]byte, 100), 100), "zeroed")
}

func TestScanChecksOrderAndLength(t *testing.T) {
	run := func(from, to uint64) (numbers []uint64) {
		for n := from; n < to; n++ {
			numbers = append(numbers, n)
		}
		return numbers
	}
	backward := run(10, 110)
	slices.Reverse(backward)

	for name, c := range map[string]struct {
		direction Direction
		rows      []uint64
		want      Tally
	}{
		"forward":  {Forward, run(10, 110), Tally{}},
		"reverse":  {Reverse, backward, Tally{}},
		"short":    {Forward, run(10, 109), Tally{Misses: 1}},
		"gap":      {Forward, append(run(10, 50), run(51, 111)...), Tally{Misses: 1}},
		"repeated": {Forward, append(run(10, 50), run(49, 109)...), Tally{Wrong: 1}},
		"long":     {Forward, run(10, 111), Tally{Wrong: 1}},
	} {
		s := NewScan(key(2, 10), c.direction, 100)
		for _, row := range c.rows {
			s.Row(row, NewValue(key(2, row), 100))
		}
		var got Tally
		got.Scanned(&s)
		assert.Equal(t, c.want, got, name)
	}
}

func TestZipfFollowsItsLaw(t *testing.T) {
	const n, draws = 1000, 500_000
	counts := make([]float64, n)
	draw := Zipf(n)
	r := rand.New(rand.NewPCG(1, 2))
	for range draws {
		counts[draw(r)]++
	}
	var total float64
	for k := range n {
		total += math.Pow(float64(k+1), -skew)
	}
	for rank := range uint64(n) {
		want := draws * math.Pow(float64(rank+1), -skew) / total
		require.InDelta(t, want, counts[rank*scatter(n)%n], 5*math.Sqrt(want), "rank %d", rank)
	}
}

func TestDrawLeavesRoomForAScan(t *testing.T) {
	shape := Shape{Rows: 600, PartitionRows: 200, ValueSize: 8}
	keys := make([]Key, 10_000)
	Draw(shape, Uniform, ScanRows, 5000, 1).Fill(keys)

	var partition, row uint64
	for _, k := range keys {
		partition, row = max(partition, k.Partition()), max(row, k.Row())
	}
	assert.EqualValues(t, 2, partition)
	assert.EqualValues(t, 100, row)
	assert.Equal(t, keys[:5000], keys[5000:])
}

func TestFreshKeysNeverRepeat(t *testing.T) {
	unused := Unused{Shape: Shape{Rows: 30, PartitionRows: 10, ValueSize: 8}}
	streams := []Stream{unused.Stream(1), unused.Stream(1)}
	seen := map[Key]bool{}
	keys := make([]Key, 500)
	for i := range 8 {
		streams[i%2].Fill(keys)
		for _, k := range keys {
			require.GreaterOrEqual(t, k.Partition(), uint64(3))
			require.Less(t, k.Row(), uint64(10))
			seen[k] = true
		}
	}
	assert.Len(t, seen, 4000)
}
