package metrics

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/cespare/xxhash/v2"
	"github.com/dustin/go-humanize"

	"github.com/shoal/shoal/rowcache"
)

// label returns valid, visible text that differs for every name. Prometheus refuses
// bad UTF-8, JSON would replace it, and an empty label counts as none.
func label(name string) string {
	hidden := func(r rune) bool { return !strconv.IsPrint(r) }
	if name == "" || name[0] == '(' || !utf8.ValidString(name) || strings.ContainsFunc(name, hidden) {
		return "(" + strconv.Quote(name) + ")"
	}
	return name
}

// statementID is the same in every process, so that a fleet's series can be summed.
func statementID(text string) string { return fmt.Sprintf("%016x", xxhash.Sum64String(text)) }

func textLabel(text string) string {
	const most = 200
	if len(text) > most {
		text = text[:most] + "…"
	}
	return strings.ToValidUTF8(text, "")
}

// statementsShown keeps the page and expvar small.
const statementsShown = 200

// mostRead returns the statements to show. q may be nil.
func mostRead(q *rowcache.QueryStats) []rowcache.StatementStats {
	if q == nil {
		return nil
	}
	return q.Statements[:min(len(q.Statements), statementsShown)]
}

// unbounded is the bound of the last latency bucket.
const unbounded time.Duration = math.MaxInt64

// boundSeconds avoids [time.Duration.Seconds], which makes 1.6383999999999999 of 1.6384.
func boundSeconds(d time.Duration) float64 { return float64(d) / float64(time.Second) }

// none stands for a ratio or a mean of nothing.
const none = "–"

func formatBytes(n int64) string {
	if n < 1<<10 {
		return fmt.Sprint(n, " B")
	}
	return humanize.IBytesN(uint64(n), 3)
}

func formatNumber(n int64) string {
	if n < 1e7 {
		return humanize.Comma(n)
	}
	return humanize.SIWithDigits(float64(n), 1, "")
}

// formatDuration keeps three digits, or whole seconds.
func formatDuration(d time.Duration) string {
	unit := time.Nanosecond
	for unit < time.Second && d/unit >= 1000 {
		unit *= 10
	}
	return d.Round(unit).String()
}

// formatPercent rounds down, so that 100% means all.
func formatPercent(part, whole int64) string {
	if whole == 0 {
		return none
	}
	return fmt.Sprintf("%.1f%%", math.Floor(1000*float64(part)/float64(whole))/10)
}

func formatHitRatio(hits, misses int64) string { return formatPercent(hits, hits+misses) }

// barWidth returns a percentage for a style.
func barWidth(part, whole int64) string {
	return fmt.Sprintf("%.2f", 100*min(float64(part)/float64(max(whole, 1)), 1))
}

// finishedReads leaves out the reads under way, which SourceReads has.
func finishedReads(t rowcache.TableStats) (reads int64) {
	for _, bucket := range t.SourceLatency {
		reads += bucket.Reads
	}
	return reads
}

func formatMean(t rowcache.TableStats) string {
	reads := finishedReads(t)
	if reads == 0 {
		return none
	}
	return formatDuration(t.SourceTime / time.Duration(reads))
}

// formatP99 names the bucket that holds the 99th percentile.
func formatP99(t rowcache.TableStats) string {
	reads := finishedReads(t)
	if reads == 0 {
		return none
	}
	var passed time.Duration
	slower := reads
	for _, bucket := range t.SourceLatency {
		slower -= bucket.Reads
		if bucket.UpTo == unbounded {
			break
		}
		passed = bucket.UpTo
		if slower <= reads/100 {
			return "≤ " + formatDuration(passed)
		}
	}
	return "> " + formatDuration(passed)
}
