//go:build !race && !shoal_invariants

package rowcache_test

import (
	"bytes"
	"fmt"
	"os"
	"runtime/debug"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
)

// processBytes returns VmSize, the address space, or VmData, the part that a commit limit counts.
func processBytes(t *testing.T, field string) (n int64) {
	status, err := os.ReadFile("/proc/self/status")
	require.NoError(t, err)
	_, rest, _ := strings.Cut(string(status), field+":")
	_, err = fmt.Sscan(rest, &n)
	require.NoError(t, err)
	return n << 10
}

func processMappings(t *testing.T) int {
	maps, err := os.ReadFile("/proc/self/maps")
	require.NoError(t, err)
	return bytes.Count(maps, []byte("\n"))
}

func TestAddressSpaceAndCommitChargeFollowTheBudget(t *testing.T) {
	sceneAlone(t, func() {
		const memory, shards = 64 * mib, 32
		// The C library reserves 64 MiB or more for each new thread, so allow for some.
		const runtimeSlack = 400 * mib
		debug.SetGCPercent(-1)
		addresses := processBytes(t, "VmSize")
		committed := processBytes(t, "VmData")
		mappings := processMappings(t)
		c := newCache(t, rowcache.Options{Memory: memory / 2, Shards: shards})
		require.NoError(t, c.SetMemory(memory))
		table := openTable(t, c, "t", nil)
		value := make([]byte, 8<<10)
		for shard := range shards { // each in turn borrows nearly all
			partition := number(partitionOn(c, shard))
			for key := range 2 * memory / len(value) {
				require.NoError(t, table.Put(ctx, partition, number(key), value))
			}
			require.Greater(t, c.Stats().Shards[shard].Memory, int64(memory/2))
			require.NoError(t, table.DeleteRange(ctx, partition, span{}))
			require.Less(t, processBytes(t, "VmData")-committed, int64(2*memory))
			require.Eventually(t, func() bool { return processBytes(t, "VmSize")-addresses < memory+256*mib+runtimeSlack },
				scenePatience, time.Millisecond)
		}
		assert.Less(t, processMappings(t)-mappings, 8*shards)
	})
}

func TestClosedCachesDoNotUseUpMappings(t *testing.T) {
	sceneAlone(t, func() {
		debug.SetGCPercent(-1)
		before := processMappings(t)
		for n := range 200 {
			c, err := rowcache.New(rowcache.Options{Shards: 8})
			require.NoError(t, err)
			sceneFill(t, openTable(t, c, "t", nil), n, 40, 10_000)
			require.NoError(t, c.Close())
		}
		assert.Less(t, processMappings(t)-before, 200)
	})
}
