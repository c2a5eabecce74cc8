package main

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/dustin/go-humanize"
)

func plural(n int64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return humanize.Comma(n) + " " + noun
}

func size(bytes int64) string { return humanize.IBytes(uint64(bytes)) }

func rate(perSecond float64) string { return humanize.Comma(int64(math.Round(perSecond))) }

// percent rounds down, so that 100% means all.
func percent(ratio float64) string { return fmt.Sprintf("%.1f%%", math.Floor(ratio*1000+1e-9)/10) }

func times(factor float64) string {
	if factor < 10 {
		return fmt.Sprintf("%.2fx", factor)
	}
	return fmt.Sprintf("%.0fx", factor)
}

func latency(d time.Duration) string {
	if d == 0 {
		return "-"
	}
	n := float64(d)
	for _, unit := range []string{"ns", "µs", "ms"} {
		if n < 999.5 {
			return fmt.Sprintf("%.3g %s", n, unit)
		}
		n /= 1000
	}
	return fmt.Sprintf("%.3g s", n)
}

// listed returns names for an error message of one line.
func listed(names []string) string {
	const most = 20
	var quoted []string
	for _, name := range names[:min(len(names), most)] {
		quoted = append(quoted, strconv.Quote(name))
	}
	if len(names) > most {
		quoted = append(quoted, "and more")
	}
	return strings.Join(quoted, ", ")
}

// oneLine escapes the control characters that a path or a name may hold.
func oneLine(s string) string {
	var b strings.Builder
	for _, r := range s {
		if unicode.IsControl(r) || r == '\ufeff' { // Go source cannot have a byte-order mark
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}

func shorten(s string, width int) string {
	if runes := []rune(s); len(runes) > width {
		return string(runes[:width-3]) + "..."
	}
	return s
}

// wrap breaks text at spaces, or within a word that is longer than a line.
func wrap(text string, width int) (lines []string) {
	rest := []rune(text)
	for len(rest) > width {
		end := width
		for end > 0 && rest[end] != ' ' {
			end--
		}
		next := end + 1
		if end == 0 {
			end, next = width, width
		}
		lines, rest = append(lines, string(rest[:end])), rest[next:]
	}
	return append(lines, string(rest))
}
