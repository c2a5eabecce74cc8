package lru

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAGhostSetIsAQueueOfTheNewest(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	prints := []ghost{1, 2, 3, 1 << 12, 1<<12 + 1, ghostMask >> fingerprintShift}
	var set ghostSet
	var model [ways]ghost
	for range 5000 {
		want := prints[random.IntN(len(prints))]
		way := slices.IndexFunc(model[:], func(g ghost) bool { return g>>fingerprintShift == want })
		if way < 0 {
			require.GreaterOrEqual(t, set.find(want), uint(ways))
		} else {
			require.Equal(t, uint(way), set.find(want))
		}
		if way >= 0 && random.IntN(2) == 0 {
			set.remove(uint(way))
			copy(model[way:], model[way+1:])
			model[ways-1] = 0
		} else {
			copy(model[1:], model[:])
			model[0] = want<<fingerprintShift | ghost(random.IntN(1<<fingerprintShift))
			set.push(model[0])
		}
		for way, g := range model {
			require.Equal(t, g, set.get(uint(way)))
		}
	}
}
