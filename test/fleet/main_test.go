package main

import (
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/test/harness"
	"github.com/shoal/shoal/test/pgtest"
)

func TestMain(m *testing.M) {
	memberRole.PlayIfChild(play)
	os.Exit(m.Run())
}

func runWith(t *testing.T, args ...string) (harness.Status, string) {
	status, output := harness.Capture(t.Context(), new(config), args...)
	if strings.Contains(output, pgtest.ErrNoBinaries.Error()) {
		pgtest.New(t, pgtest.Options{}) // skips or fails, as in every other test
	}
	return status, output
}

func TestFleet(t *testing.T) {
	if testing.Short() {
		t.Skip("the drills take half a minute")
	}
	t.Run("passes through kills, a restart and the drills", func(t *testing.T) {
		t.Parallel()
		status, output := runWith(t, "-duration", "4s")
		require.Zero(t, status, output)
		require.Contains(t, output, "restarts: 1;")
		for _, d := range drills {
			require.Regexp(t, d.name+`: [1-9]`, output)
		}
		require.Contains(t, output, "PASS")
	})
	t.Run("fails without a feed", func(t *testing.T) {
		t.Parallel()
		status, output := runWith(t, "-duration", "500ms", "-without-feed")
		require.Equal(t, harness.Failed, status, output)
		require.Regexp(t, `FAIL cache 1: \d+ torn snapshots`, output)
		require.Regexp(t, `FAIL cache 1: \d+ paths that disagree`, output)
		require.Regexp(t, `FAIL cache 1: \d+ stale reads after Sync`, output)
		require.Regexp(t, `FAIL cache 1: \d+ reads past MaxLag`, output)
		require.Regexp(t, `FAIL cache 1: \d+ wrong rows of a migrated table`, output)
	})
}

func TestADrillThatNeverHappenedFailsTheRun(t *testing.T) {
	o := outcome{killed: 1, drills: map[string]int{}}
	for _, d := range drills {
		o.drills[d.name] = 1
	}
	require.Empty(t, o.failures())
	for _, d := range drills {
		o.drills[d.name] = 0
		require.Equal(t, []string{"no " + d.name + " with a cache trusted"}, o.failures())
		o.drills[d.name] = 1
	}
}

func TestABrokenWriterFailsTheRun(t *testing.T) {
	o := outcome{writer: harness.Report{Unexpected: map[string]int64{"a step hung": 1}}}
	require.Contains(t, o.failures(), "the writer: a step hung")
}

func TestBadArguments(t *testing.T) {
	for _, args := range [][]string{{"-duration", "0s"}, {"-duration", "soon"}, {"extra"}} {
		status, output := runWith(t, args...)
		require.Equal(t, harness.CouldNotRun, status)
		require.Contains(t, output, "-duration")
	}
}
