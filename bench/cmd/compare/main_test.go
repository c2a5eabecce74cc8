//go:build unix

package main

import (
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/bench/internal/report"
)

// TestMain lets the test binary stand in for the command as a child.
func TestMain(m *testing.M) {
	if os.Getenv(childVariable) != "" {
		main()
		return
	}
	m.Run()
}

func compare(t *testing.T, dir, args string) (stdout string, _ error) {
	var out strings.Builder
	err := run(t.Context(), append([]string{"--out", dir, "--scale=0.001", "--duration=1ms"}, strings.Fields(args)...), &out, io.Discard)
	return out.String(), err
}

func TestWritesTablesChartsAndJSON(t *testing.T) {
	dir := t.TempDir()
	out, err := compare(t, dir, "--workloads=op=get/rows=2M --caches=shoal-kv|otter")
	require.NoError(t, err)
	assert.Contains(t, out, "| Get, 2M rows, Zipf | otter, the best peer | ≥ 1.2x |")
	assert.FileExists(t, filepath.Join(dir, "results.md"))
	assert.FileExists(t, filepath.Join(dir, "reads.svg"))

	data, err := os.ReadFile(filepath.Join(dir, "results.json"))
	require.NoError(t, err)
	var r report.Report
	require.NoError(t, json.Unmarshal(data, &r))
	require.Len(t, r.Results, 4)
	for _, res := range r.Results {
		assert.Positive(t, res.Ops)
	}
}

const oneMeasurement = "--workloads=op=get/rows=32K --caches=shoal-kv"

func TestWritesProfiles(t *testing.T) {
	dir := t.TempDir()
	_, err := compare(t, dir, oneMeasurement+" --profile=cpu,heap,mutex,block")
	require.NoError(t, err)
	for _, kind := range profiles {
		data, err := os.ReadFile(filepath.Join(dir, "profiles", "op=get_rows=32K_keys=zipf.shoal-kv."+string(kind)+".pprof"))
		require.NoError(t, err)
		assert.NotEmpty(t, data, kind)
	}
}

func TestReportsAChildThatFails(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, "profiles"), nil, 0o644)) // where it needs a directory
	out, err := compare(t, dir, oneMeasurement+" --profile=cpu")
	require.ErrorContains(t, err, "shoal-kv, op=get/rows=32K/keys=zipf")
	assert.Contains(t, out, "## Failures")
}

func TestMeasuresABaseline(t *testing.T) {
	self, err := os.Executable()
	require.NoError(t, err)
	out, err := compare(t, t.TempDir(), oneMeasurement+" --baseline="+self)
	require.NoError(t, err)
	assert.Contains(t, out, "| Get, 32K rows, Zipf | the baseline |")
	assert.Contains(t, out, "| Work | shoal-kv | baseline-kv |")
}

func TestAPlayerThatRanOverSitsOut(t *testing.T) {
	var order []int
	takeTurns(t.Context(), 2, 5*turn, func(i int, d time.Duration) time.Duration {
		order = append(order, i)
		return d * time.Duration(1+2*i)
	})
	assert.Equal(t, []int{0, 1, 0, 0, 0, 1, 0}, order)
}

func TestRefusesBadFlags(t *testing.T) {
	for args, want := range map[string]string{
		"--caches=redis":  "nothing is selected",
		"--workloads=(":   "missing closing )",
		"--suite=some":    "headline, extras or all",
		"--duration=0":    "above zero",
		"--profile=trace": "none of [cpu heap mutex block]",
		"get":             "unexpected argument",
	} {
		_, err := compare(t, t.TempDir(), args)
		assert.ErrorContains(t, err, want, args)
	}
}
