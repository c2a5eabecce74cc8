//go:build !race && !shoal_invariants

package rowcache_test

import (
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"runtime/debug"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
)

// sceneAlone runs a test in a process of its own, where no other has left memory behind.
func sceneAlone(t *testing.T, test func()) {
	const marker = "SHOAL_TEST_CHILD"
	switch {
	case testing.Short():
		t.Skip("needs a child process")
	case runtime.GOOS != "linux":
		t.Skip("needs /proc")
	case os.Getenv(marker) != "":
		test()
		return
	}
	self, err := os.Executable()
	require.NoError(t, err)
	child := exec.CommandContext(t.Context(), self, "-test.run=^"+t.Name()+"$", "-test.v", "-test.timeout=100s")
	child.Env = append(os.Environ(), marker+"=1")
	out, err := child.CombinedOutput()
	require.NoError(t, err, "%s", out)
	require.Contains(t, string(out), "--- PASS: "+t.Name())
	t.Logf("%s", out)
}

// sceneResident returns the process's anonymous resident bytes, Go heap included.
func sceneResident(t *testing.T) int64 {
	debug.FreeOSMemory()
	maps, err := os.ReadFile("/proc/self/smaps")
	if err != nil {
		t.Skip(err)
	}
	var total int64
	for line := range strings.Lines(string(maps)) {
		if size, ok := strings.CutPrefix(line, "Anonymous:"); ok {
			var kib int64
			_, err := fmt.Sscan(size, &kib)
			require.NoError(t, err)
			total += kib << 10
		}
	}
	return total
}

// sceneResidentSlack covers the runtime's own growth, which may be a huge page.
const sceneResidentSlack = 3 * mib

// sceneFill writes rows with new keys, half of them as key-value entries.
func sceneFill(t *testing.T, table *rowcache.Table, from, rows, size int) {
	key, value := make([]byte, 8), make([]byte, size)
	for n := from; n < from+rows; n++ {
		binary.BigEndian.PutUint64(key, uint64(n))
		partition, rowKey := key[7:], key
		if n%2 == 0 {
			partition, rowKey = key, nil
		}
		if err := table.Put(ctx, partition, rowKey, value); err != nil {
			require.NoError(t, err)
		}
	}
}

func TestResidentMemoryHoldsTheBudgetAsRowSizesShift(t *testing.T) {
	sceneAlone(t, func() {
		const memory, large = 32 * mib, 16 << 10
		base := sceneResident(t)
		s := newScene(t, rowcache.Options{Memory: memory, Shards: 2}, scenePlain)
		written := 0
		fill := func(rows, size int) (held int64) {
			for range 4 {
				sceneFill(t, s.table, written, rows/4, size)
				written += rows / 4
				require.LessOrEqual(t, sceneResident(t)-base, int64(memory+sceneResidentSlack), "rows of %d bytes", size)
			}
			stats := s.cache.Stats()
			t.Logf("rows of %d bytes: %d held, %.1f%% of the budget live, %.1f%% resident",
				size, stats.Rows, 100*float64(stats.Bytes)/memory, 100*float64(sceneResident(t)-base)/memory)
			assert.Greater(t, stats.Bytes, int64(memory*85/100), "rows of %d bytes", size)
			return stats.Rows
		}
		fill(6000, large)
		s.snapshot()
		assert.Greater(t, fill(1_500_000, 4), int64(memory/100), "the tiny rows have replaced the large ones")
		fill(6000, large)
		fill(100_000, 1000)
		fill(400, 300_000)
		fill(500_000, 100)
	})
}

func TestMemoryGoesBackToTheSystem(t *testing.T) {
	sceneAlone(t, func() {
		const memory = 32 * mib
		base := sceneResident(t)
		full := func() *rowcache.Cache {
			c, err := rowcache.New(rowcache.Options{Memory: memory, Shards: 2})
			require.NoError(t, err)
			sceneFill(t, openTable(t, c, "t", nil), 0, 10_000, 4000)
			require.Greater(t, sceneResident(t)-base, int64(memory*3/4))
			return c
		}
		c := full()
		require.NoError(t, c.SetMemory(8*mib))
		assert.LessOrEqual(t, sceneResident(t)-base, int64(8*mib+sceneResidentSlack), "after SetMemory")
		require.NoError(t, c.Close())
		assert.LessOrEqual(t, sceneResident(t)-base, int64(sceneResidentSlack), "after Close")
		runtime.KeepAlive(c)

		full()
		assert.Eventually(t, func() bool { return sceneResident(t)-base <= sceneResidentSlack }, scenePatience, time.Millisecond, "once dropped")
	})
}

func TestGoHeapDoesNotGrowWithRowsOrPartitions(t *testing.T) {
	sceneAlone(t, func() {
		heap := func() int64 {
			var stats runtime.MemStats
			runtime.GC()
			runtime.GC() // pools take two
			runtime.ReadMemStats(&stats)
			return int64(stats.HeapAlloc)
		}
		c := newCache(t, rowcache.Options{})
		plain, mirror := openTable(t, c, "plain", nil), openTable(t, c, "mirror", sceneSeries{rows: 2, stride: 1})
		grow := func(from, n int) {
			sceneFill(t, plain, from, 4*n, 4)
			for p := from; p < from+n; p++ {
				sceneCount(t, mirror.Scan(ctx, number(p), span{}))
				require.NoError(t, mirror.Delete(ctx, number(p), number(5)))
			}
		}
		grow(0, 1000)
		before := heap()
		grow(10_000, 50_000)
		require.Greater(t, c.Stats().Rows, int64(300_000))
		assert.Less(t, heap()-before, int64(64<<10))

		// Under a snapshot the cache also notes which partitions change, up to a bound.
		snap, err := c.Snapshot(ctx)
		require.NoError(t, err)
		for p := range 300_000 {
			require.NoError(t, mirror.Delete(ctx, number(p), nil))
		}
		assert.Less(t, heap()-before, int64(6*mib))
		require.NoError(t, snap.Close())
	})
}
