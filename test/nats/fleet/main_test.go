//go:build unix

package main

import (
	"errors"
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/test/harness"
)

func TestMain(m *testing.M) {
	instanceRole.PlayIfChild(serve)
	os.Exit(m.Run())
}

func TestOneServer(t *testing.T) {
	t.Parallel()
	args := []string{"-duration", "1ms"}
	if testing.Short() {
		args = append(args, "-drills", "frozen|short|purged|restart")
	}
	status, output := harness.Capture(t.Context(), new(config), args...)
	require.Zero(t, status, output)
	require.Regexp(t, "rounds: 1, .*frozen instance, short cut, .*purged stream, .*server restart", output)
}

func TestACluster(t *testing.T) {
	if testing.Short() {
		t.Skip("an election takes up to 9 s")
	}
	t.Parallel()
	status, output := harness.Capture(t.Context(), new(config), "-duration", "1ms", "-cluster", "-drills", "short|leader")
	require.Zero(t, status, output)
	require.Contains(t, output, "rounds: 1, each of: short cut, killed leader")
}

func TestEachCheckFailsWithoutABackplane(t *testing.T) {
	t.Parallel()
	status, output := harness.Capture(t.Context(), new(config), "-duration", "1ms", "-without-backplane")
	require.Equal(t, harness.Failed, status, output)
	require.Regexp(t, `FAIL cache \d: \d+ stale reads after Sync`, output)
	require.Regexp(t, `FAIL cache \d: \d+ stale reads past MaxLag`, output)
	require.Regexp(t, `FAIL .*cache \d differs from the database`, output)
}

func TestARunWithoutEvidenceFails(t *testing.T) {
	for want, spoil := range map[string]func(*outcome){
		"after Sync met a hit":  func(o *outcome) { delete(o.caches[0].Scores, afterSync) },
		"past MaxLag met a hit": func(o *outcome) { delete(o.caches[1].Scores, withinMaxLag) },
		"no write":              func(o *outcome) { o.caches[2].Counts[written] = 0 },
		"evicted":               func(o *outcome) { o.caches[0].Counts[harness.Evictions] = 1 },
		"a failed read":         func(o *outcome) { o.caches[0].Unexpected = map[string]int64{"a failed read": 1} },
		"an unfinished drill":   func(o *outcome) { o.halt = errors.New("an unfinished drill") },
	} {
		o := outcome{caches: make([]harness.Report, instances)}
		for i := range o.caches {
			o.caches[i] = harness.Report{
				Counts: map[harness.Figure]int64{written: 1},
				Scores: map[harness.Check]harness.Score{afterSync: {Cached: 1}, withinMaxLag: {Cached: 1}},
			}
		}
		require.Empty(t, o.failures())
		spoil(&o)
		require.Len(t, o.failures(), 1)
		require.Contains(t, o.failures()[0], want)
	}
}

func TestBadArguments(t *testing.T) {
	for _, args := range [][]string{{"-duration", "0s"}, {"-pause", "0s"}, {"-drills", "("}, {"-drills", "leader"}, {"extra"}} {
		status, output := harness.Capture(t.Context(), new(config), args...)
		require.Equal(t, harness.CouldNotRun, status)
		require.Contains(t, output, "-drills")
	}
}
