package replay_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/bench/internal/replay"
	"github.com/shoal/shoal/bench/internal/trace"
)

func TestKnownMissCounts(t *testing.T) {
	for _, c := range []struct {
		name, trace string
		mode        replay.Mode
		size        string
		lru, sieve  int
	}{
		{"a loop that fits", "a b c a b c", replay.Entries, "3", 3, 3},
		{"a loop one too long", "a b c a b c", replay.Entries, "2", 6, 6},
		{"SIEVE keeps a used key through a scan", "a a b c d a", replay.Entries, "3", 5, 4},
		{"SIEVE forgets the order of hits", "a b b a c a", replay.Entries, "2", 3, 4},
		{"one large entry evicts two", "a,4 b,4 c,8 b,4 a,4", replay.Bytes, "10B", 5, 5},
		{"an exact fit evicts none", "a,4 b,6 a,4 b,6", replay.Bytes, "10B", 2, 2},
		{"an entry too large evicts none", "a,4 b,11 b,11 a,4", replay.Bytes, "10B", 3, 3},
	} {
		s := sweep(t, input(t, c.trace), c.mode, "lru sieve", c.size)
		assert.Equal(t, []int{c.lru}, misses(s, "lru"), c.name)
		assert.Equal(t, []int{c.sieve}, misses(s, "sieve"), c.name)
	}
}

// The counts are those in libCacheSim's tests.
func TestPublishedMissCounts(t *testing.T) {
	folder := os.Getenv("SHOAL_TRACES")
	if folder == "" {
		t.Skip("set SHOAL_TRACES to a folder with cloudphysics.csv.gz, which is not ours to ship")
	}
	tr, err := trace.ReadFile(filepath.Join(folder, "cloudphysics.csv.gz"), trace.Options{})
	require.NoError(t, err)
	s := sweep(t, replay.Input{Trace: tr}, replay.Bytes, "lru sieve", "128MiB 256MiB 384MiB 512MiB 640MiB 768MiB 896MiB 1024MiB")
	assert.Equal(t, []int{93374, 89783, 83572, 81722, 72494, 72104, 71972, 71704}, misses(s, "lru"))
	assert.Equal(t, []int{91699, 86720, 78578, 76707, 69945, 66221, 64445, 64376}, misses(s, "sieve"))
}
