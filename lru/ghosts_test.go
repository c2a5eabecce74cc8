package lru

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAGhostSetIsSearchedAsIfWayByWay(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	prints := []ghost{0, 1, 2, 1 << 12, ghostMask >> fingerprintShift}
	for range 5000 {
		var set ghostSet
		want, now := prints[random.IntN(len(prints))], random.Uint64()
		has, oldest := false, 0
		for way := range ways {
			g := prints[random.IntN(len(prints))]<<fingerprintShift | ghost(random.IntN(1<<fingerprintShift))
			set.put(way, g)
			has = has || g>>fingerprintShift == want
			if g.age(now) > set.get(oldest).age(now) {
				oldest = way
			}
		}
		require.Equal(t, has, set.has(want))
		require.Equal(t, oldest, set.oldest(now))
	}
}
