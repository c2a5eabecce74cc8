//go:build shoal_invariants

package rowcache_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/rowcache"
)

// It needs the hook of the simulation, which sees each message to a shard.
func TestSimulationOfAChangeSendsAsManyMessagesOn256ShardsAsOn8(t *testing.T) {
	messages := func(withFeed bool, shards int) (n int) {
		f := newForum(t, withFeed, rowcache.Options{Memory: 256 << 20, Shards: shards}, "0Apsy", "1Cpuy")
		f.load("group", groupKey('A'))
		f.load("name", "s")
		defer invariants.Install(invariants.Hooks{Reach: func(p invariants.Point) {
			if p == invariants.BeforeMessage {
				n++
			}
		}})()
		f.write("0Bpty")
		f.write("1Dpuy") // which no path holds
		return n
	}
	for _, withFeed := range []bool{true, false} {
		few := messages(withFeed, 8)
		assert.Positive(t, few)
		assert.Equal(t, few, messages(withFeed, 256))
	}
}
