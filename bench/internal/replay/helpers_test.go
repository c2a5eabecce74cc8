package replay_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/bench/internal/replay"
	"github.com/shoal/shoal/bench/internal/trace"
)

func TestMain(m *testing.M) {
	replay.ServeProbe()
	m.Run()
}

// input makes a trace with a line for each word.
func input(t *testing.T, words string) replay.Input {
	t.Helper()
	o := trace.Options{Columns: trace.Columns{trace.KeyColumn}}
	if strings.Contains(words, ",") {
		o.Columns = append(o.Columns, trace.SizeColumn)
	}
	tr, err := trace.Read(strings.NewReader(strings.Join(strings.Fields(words), "\n")), o)
	require.NoError(t, err)
	return replay.Input{Name: "made-up", Trace: tr}
}

// loop asks for the keys from 0 on, several times over.
func loop(t *testing.T, format string, keys, times int) replay.Input {
	t.Helper()
	var b strings.Builder
	for i := range keys * times {
		fmt.Fprintf(&b, format+" ", i%keys)
	}
	return input(t, b.String())
}

func options(t *testing.T, m replay.Mode, caches, sizes string) replay.Options {
	t.Helper()
	o := replay.Options{Modes: []replay.Mode{m}, Caches: strings.Fields(caches), ValueSize: 4000}
	for text := range strings.FieldsSeq(sizes) {
		s, err := replay.ParseSize(text)
		require.NoError(t, err)
		o.Sizes = append(o.Sizes, s)
	}
	return o
}

func sweep(t *testing.T, in replay.Input, m replay.Mode, caches, sizes string) replay.Sweep {
	t.Helper()
	report, err := replay.Run([]replay.Input{in}, options(t, m, caches, sizes))
	require.NoError(t, err)
	return report.Traces[0].Sweeps[0]
}

func misses(s replay.Sweep, cache string) []int {
	var counts []int
	for _, p := range s.Points {
		counts = append(counts, p.Results[cache].Misses)
	}
	return counts
}
