package main

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
)

func TestFigures(t *testing.T) {
	one, total := newTally(), newTally()
	for i := range 100 {
		one.record(&op{kind: opGet}, time.Duration(i+1)*time.Microsecond)
	}
	one.record(&op{kind: opSnapshot, partitions: make([][]byte, 7)}, time.Hour)
	one.record(&op{kind: opWrite}, 0)
	total.add(one)
	total.elapsed = 2 * time.Second

	r := total.report()
	assert.EqualValues(t, 107, total.sourceReads)
	assert.EqualValues(t, 51, r.PerSecond)
	assert.InEpsilon(t, 50_000, int64(r.Kinds["get"].P50), 0.01)
	assert.InEpsilon(t, 99_000, int64(r.Kinds["get"].P99), 0.01)
	assert.InEpsilon(t, int64(slowest), int64(r.Kinds["snapshot"].P50), 0.01)
}

func TestCacheReportLeavesOutTheWarmUp(t *testing.T) {
	before := rowcache.Stats{Counts: rowcache.Counts{Hits: 5, Misses: 50, ScanMisses: 10, SourceReads: 60, Evictions: 1}}
	after := rowcache.Stats{Counts: rowcache.Counts{Hits: 95, Misses: 60, ScanHits: 50, ScanMisses: 60, SourceReads: 130, Evictions: 3}}
	assert.Equal(t, cacheReport{
		HitRatio: 0.7, GetHitRatio: 0.9, ScanHitRatio: 0.5, SourceReads: 70, SourceReadsSaved: 130, Evictions: 2,
	}, newCacheReport(before, after, 200))
}

func TestTextReport(t *testing.T) {
	slow := figures{PerSecond: 1234.5, P50: 999_700 * time.Nanosecond, P99: 12 * time.Second}
	fast := figures{PerSecond: 123_450_000, P50: 45, P99: 1500}
	r := report{
		Database: strings.Repeat("long/", 40), Table: strings.Repeat("é ", 60), Rows: 1e6, Partitions: 1,
		Uncached: runReport{figures: slow, Kinds: map[string]figures{"get": slow}},
		Cached:   runReport{figures: fast, Kinds: map[string]figures{"get": fast}},
		Cache: cacheReport{
			HitRatio: 0.99999, SourceReads: 250, SourceReadsSaved: 750,
			Shards: []shardReport{{Bytes: 1 << 20, Memory: 8 << 30, Rows: 1e8, Partitions: 1e8}},
		},
		Check: checkReport{Verdict: failed, Compared: 9, Differences: 1, Examples: []string{strings.Repeat("word ", 50)}},
	}
	var text strings.Builder
	require.NoError(t, r.writeText(&text))
	assertFits(t, text.String())
	for _, want := range []string{
		"get 1,235 1 ms 12 s 123,450,000 45 ns 1.5 µs 22216x", "write 0 - - 0 - - -",
		"sampled: only 1,000,000 rows in 1 partition are read", "Hit ratio 99.9%",
		"75.0% saved: 250 instead of 1,000", "0 1.0 MiB 8.0 GiB 100,000,000", "FAILED: 1 wrong answer in 9",
	} {
		assert.Contains(t, strings.Join(strings.Fields(text.String()), " "), want)
	}
}

func TestProgressOnATerminalLeavesABlankLine(t *testing.T) {
	var out strings.Builder
	screen := func() string {
		line := []byte(strings.Repeat(" ", 80))
		for part := range strings.SplitSeq(out.String(), "\r") {
			copy(line, part)
		}
		return strings.TrimRight(string(line), " ")
	}
	p := &progress{w: &out, terminal: true}
	p.step("A long step")
	p.advance(0.5)
	assert.Regexp(t, `^A long step +\[={10} {10}\]$`, screen())
	p.step("Next")
	assert.Equal(t, "Next", screen())
	p.clear()
	assert.Empty(t, screen())
	assert.NotContains(t, out.String(), "\n")
}
