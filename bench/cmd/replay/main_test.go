package main

import (
	"encoding/xml"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func replayed(t *testing.T, args string) (string, error) {
	t.Helper()
	t.Chdir(t.TempDir())
	require.NoError(t, os.WriteFile("t.txt", []byte("a\nb\na\nb\n"), 0o600))
	var out strings.Builder
	err := run(strings.Fields(args), &out, io.Discard)
	return out.String(), err
}

func TestTable(t *testing.T) {
	out, err := replayed(t, "t.txt --mode entries --caches lru,sieve --sizes 1,100%")
	require.NoError(t, err)
	assert.Equal(t, `t.txt: 4 requests, 2 keys, 202 B with their values
read as: a key a line, no header

Hit ratio in percent at equal entries
  size  entries   lru  sieve
     1        1   0.0    0.0
  100%        2  50.0   50.0
`, out)
}

func TestJSON(t *testing.T) {
	out, err := replayed(t, "--json --mode memory --caches lru --value-size 1KiB t.txt")
	require.NoError(t, err)
	assert.JSONEq(t, `{"traces": [{
		"name": "t.txt", "format": "a key a line, no header", "requests": 4, "keys": 2, "bytes": 2050,
		"sweeps": [{"mode": "memory", "caches": ["lru"], "points": [
			{"size": "1 MiB", "capacity": 1048576, "results": {"lru": {"hits": 2, "misses": 2, "hit_ratio": 0.5}}}
		]}]
	}]}`, out)
}

// The memory panel has no point, since one entry is too little.
func TestPlot(t *testing.T) {
	_, err := replayed(t, "--caches lru --sizes 1 --plot out.svg t.txt")
	require.NoError(t, err)
	data, err := os.ReadFile("out.svg")
	require.NoError(t, err)
	var svg struct {
		Texts []string `xml:"g>text"`
	}
	require.NoError(t, xml.Unmarshal(data, &svg))
	assert.Subset(t, svg.Texts, []string{"t.txt at equal entries", "t.txt at equal resident memory", "lru"})
}

func TestALogNeedsItsColumns(t *testing.T) {
	log := filepath.Join(t.TempDir(), "log")
	require.NoError(t, os.WriteFile(log, []byte("2026-03-01T09:00:00Z user:17\n2026-03-01T09:00:01Z user:17\n"), 0o600))
	args := []string{log, "--mode", "entries", "--caches", "lru", "--sizes", "1"}
	var out strings.Builder
	require.ErrorContains(t, run(args, &out, io.Discard), "--columns _,key")
	require.NoError(t, run(append(args, "--columns", "_,key", "--separator", "space"), &out, io.Discard))
	assert.Contains(t, out.String(), " 50.0\n")
}

func TestBadArguments(t *testing.T) {
	for args, want := range map[string]string{
		"":                     "no trace",
		"absent.txt":           "absent.txt",
		"t.txt --mode size":    `"size" is not a mode`,
		"t.txt --mode bytes":   "t.txt has no sizes",
		"t.txt --caches redis": `"redis" is not a cache`,
		"t.txt --caches fastcache --mode entries": "--mode memory",
		"t.txt --sizes 10,000":                    `"000" is not a size`,
		"t.txt --value-size -1":                   `"-1" is not a size`,
		"t.txt --columns key,size":                "t.txt: line 1",
		"t.txt --separator colon":                 `"colon" is not a separator`,
		"--plot t.txt t.txt":                      "must end in .svg",
	} {
		_, err := replayed(t, args)
		assert.ErrorContains(t, err, want, args)
	}
}
