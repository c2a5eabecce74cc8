//go:build !race && !shoal_invariants

package rowcache_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/shoal/shoal/rowcache"
)

func TestCacheFillsAgainWhenTinyRowsGiveWayToLargeOnes(t *testing.T) {
	skipIfShort(t)
	const memory, large = 32 * mib, 16 << 10
	// A policy that favours no old rows, so that each size replaces the last.
	s := newScene(t, rowcache.Options{Memory: memory, Shards: 2, Policy: rowcache.SIEVE}, scenePlain)
	sceneFill(t, s.table, 0, 1_000_000, 4)
	sceneFill(t, s.table, 1_000_000, 6000, large)
	assert.InDelta(t, memory/large, s.cache.Stats().Rows, memory/large/10)
}
