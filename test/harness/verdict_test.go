package harness_test

import (
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/harness"
)

func TestWhatFailsARun(t *testing.T) {
	rules := harness.Rules{Checks: []harness.Check{"lies"}, Evidence: []harness.Figure{harness.Hits}}
	tally := harness.NewTally()
	failures := func(hits int64) []string {
		var stats rowcache.Stats
		stats.Hits = hits
		return rules.Failures([]harness.Report{tally.Report(stats)})
	}
	tally.Score("lies", false, true, "")
	require.Equal(t, []string{"cache 1: no check for lies met a hit", "cache 1: no hits"}, failures(0))

	tally.Score("lies", true, true, "")
	tally.Expected(errors.New("cut off"))
	require.Empty(t, failures(1))

	tally.Unexpected(errors.New("a failed read"))
	require.Equal(t, []string{"cache 1: 1 errors: a failed read"}, failures(1))

	tally.Score("lies", false, false, "row %d", 7)
	tally.Score("lies", false, false, "row %d", 8)
	require.Regexp(t, `^cache 1: 2 lies; the first: \S+ row 7$`, failures(1)[0])
}

func TestPercentile(t *testing.T) {
	var times []time.Duration
	for ms := time.Duration(100); ms > 0; ms-- {
		times = append(times, ms*time.Millisecond)
	}
	for _, percent := range []int{50, 99, 100} {
		require.InDelta(t, percent, harness.Percentile(times, percent), 1e-9)
	}
}
