package main

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
)

func TestFlags(t *testing.T) {
	for args, want := range map[string]config{
		"":                 {memory: 16 << 20, duration: 12 * time.Second},
		"--db f --table t": {db: "f", table: "t", memory: 64 << 20, duration: 12 * time.Second},
		"-memory=1GiB --duration 2m --policy LRU --json": {
			memory: 1 << 30, duration: 2 * time.Minute, policy: rowcache.LRU, json: true,
		},
	} {
		got, err := parseFlags(strings.Fields(args))
		require.NoError(t, err, args)
		assert.Equal(t, want, got, args)
	}
}

func TestMemorySizes(t *testing.T) {
	for text, want := range map[string]int64{
		"64MiB": 64 << 20, "64 mib": 64 << 20, "1.5GiB": 3 << 29, "500MB": 500e6, "2G": 2e9, "1048576": 1 << 20,
	} {
		got, err := parseMemory(text)
		require.NoError(t, err, text)
		assert.Equal(t, want, got, text)
	}
}

func TestBadFlags(t *testing.T) {
	for args, want := range map[string]string{
		"--memory lots":     `"lots" is not a size`,
		"--memory -5MiB":    "is not a size",
		"--memory 1,5GB":    "is not a size",
		"--memory 9EiB":     "is not a size",
		"--memory=":         "is not a size",
		"--memory 64":       "is 64 bytes; the least is 1MiB",
		"--memory 1MB":      "is 1,000,000 bytes; the least is 1MiB",
		"--memory 1EiB":     "more than this platform can address",
		"--duration 5":      "with a unit",
		"--duration -1s":    "too short",
		"--policy fifo":     "none of adaptive, sieve and lru",
		"--table t":         "--table needs --db",
		"--db=":             "--db is empty",
		"--db":              "needs an argument",
		"--verbose":         "the flags are --db",
		"app.db --table=tt": `unexpected argument "app.db"`,
	} {
		t.Run(args, func(t *testing.T) {
			shoal(t.Context(), nil, strings.Fields(args)...).assertRefused(t, want)
		})
	}
}
