//go:build unix

package main

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func runWith(t *testing.T, args ...string) (status int, output string) {
	var out strings.Builder
	status = run(t.Context(), args, &out, &out)
	return status, out.String()
}

func TestEveryFigureIsPrinted(t *testing.T) {
	status, output := runWith(t, "-caches", "1,4", "-duration", "20ms", "-max-lag", "1m")
	require.Zero(t, status, output)
	require.Regexp(t, `(?s)caches: 1;.*caches: 4;.*idle.*all have +\d`, output)
	for _, l := range loads {
		require.Regexp(t, l.name+` +\d`, output)
	}
	require.NotRegexp(t, `NaN|Inf`, output)
}

func TestPercentiles(t *testing.T) {
	var times []time.Duration
	for ms := time.Duration(100); ms > 0; ms-- {
		times = append(times, ms*time.Millisecond)
	}
	require.Equal(t, "50.000\t99.000\t100.000", percentiles(times))
}

func TestBadArguments(t *testing.T) {
	for _, args := range [][]string{{"-duration", "0s"}, {"-max-lag", "0s"}, {"-caches", "3,0"}, {"-caches", "many"}, {"extra"}} {
		status, output := runWith(t, args...)
		require.Equal(t, 2, status)
		require.Contains(t, output, "-duration")
	}
}
