//go:build unix

package main

import (
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestMain(m *testing.M) {
	instanceRole.PlayIfChild(serve)
	os.Exit(m.Run())
}

func runWith(t *testing.T, args ...string) (status int, output string) {
	var out strings.Builder
	status = run(t.Context(), args, &out, &out)
	return status, out.String()
}

func TestOneServer(t *testing.T) {
	t.Parallel()
	args := []string{"-duration", "1ms"}
	if testing.Short() {
		args = append(args, "-drills", "frozen|short|purged|restart")
	}
	status, output := runWith(t, args...)
	require.Zero(t, status, output)
	require.Regexp(t, "rounds: 1, .*frozen instance, short cut, .*purged stream, .*server restart", output)
}

func TestACluster(t *testing.T) {
	if testing.Short() {
		t.Skip("an election takes up to 9 s")
	}
	t.Parallel()
	status, output := runWith(t, "-duration", "1ms", "-cluster", "-drills", "short|leader")
	require.Zero(t, status, output)
	require.Contains(t, output, "rounds: 1, each of: short cut, killed leader")
}

func TestEachCheckFailsWithoutABackplane(t *testing.T) {
	t.Parallel()
	status, output := runWith(t, "-duration", "1ms", "-without-backplane")
	require.Equal(t, 1, status, output)
	require.Regexp(t, `FAIL cache \d: \d+ stale reads after Sync`, output)
	require.Regexp(t, `FAIL cache \d: \d+ stale reads past MaxLag`, output)
	require.Regexp(t, `FAIL .*cache \d differs from the database`, output)
}

func TestARunWithoutEvidenceFails(t *testing.T) {
	for want, spoil := range map[string]func(*outcome){
		"after Sync met a hit":  func(o *outcome) { delete(o.caches[0].Scores, afterSync) },
		"past MaxLag met a hit": func(o *outcome) { delete(o.caches[1].Scores, withinMaxLag) },
		"no write":              func(o *outcome) { o.caches[2].Writes = 0 },
		"evicted":               func(o *outcome) { o.caches[0].Evictions = 1 },
		"a failed read":         func(o *outcome) { o.caches[0].Unexpected = map[string]int{"a failed read": 1} },
		"an unfinished drill":   func(o *outcome) { o.halt = errors.New("an unfinished drill") },
	} {
		var o outcome
		for i := range o.caches {
			o.caches[i] = report{Writes: 1, Scores: map[check]score{afterSync: {WithHits: 1}, withinMaxLag: {WithHits: 1}}}
		}
		require.Empty(t, o.failures())
		spoil(&o)
		require.Len(t, o.failures(), 1)
		require.Contains(t, o.failures()[0], want)
	}
}

func TestBadArguments(t *testing.T) {
	for _, args := range [][]string{{"-duration", "0s"}, {"-pause", "0s"}, {"-drills", "("}, {"-drills", "leader"}, {"extra"}} {
		status, output := runWith(t, args...)
		require.Equal(t, 2, status)
		require.Contains(t, output, "-drills")
	}
}
