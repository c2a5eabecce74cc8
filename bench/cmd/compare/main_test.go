package main

import (
	"encoding/json"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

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
	out, err := compare(t, dir, "--workloads=op=get/rows=2M --caches=shoal-kv|otter --rounds=2")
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
		assert.Len(t, res.Samples, 2)
	}
}

const oneMeasurement = "--workloads=op=get/rows=32K --caches=shoal-kv --rounds=1"

func TestWritesProfiles(t *testing.T) {
	dir := t.TempDir()
	_, err := compare(t, dir, oneMeasurement+" --profile=cpu,heap,mutex,block")
	require.NoError(t, err)
	for _, kind := range profiles {
		data, err := os.ReadFile(filepath.Join(dir, "profiles", "op=get_rows=32K_keys=zipf.shoal-kv.1."+string(kind)+".pprof"))
		require.NoError(t, err)
		assert.NotEmpty(t, data, kind)
	}
}

func TestReportsAChildThatFails(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, "profiles"), nil, 0o644)) // where it needs a directory
	out, err := compare(t, dir, oneMeasurement+" --profile=cpu")
	require.ErrorContains(t, err, "shoal-kv, op=get/rows=32K/keys=zipf, round 1")
	assert.Contains(t, out, "## Failures")
}

func TestRefusesBadFlags(t *testing.T) {
	for args, want := range map[string]string{
		"--caches=redis":  "nothing is selected",
		"--workloads=(":   "missing closing )",
		"--suite=some":    "headline, extras or all",
		"--rounds=0":      "above zero",
		"--profile=trace": "none of [cpu heap mutex block]",
		"get":             "unexpected argument",
	} {
		_, err := compare(t, t.TempDir(), args)
		assert.ErrorContains(t, err, want, args)
	}
}
