package sourcetest

import (
	"slices"
	"strings"
)

func bothWays(spans []span) []span {
	for _, r := range spans {
		r.reverse = true
		spans = append(spans, r)
	}
	return spans
}

func startSpans(m model, p place) (spans []span) {
	for _, r := range m.notableRows(p) {
		spans = append(spans, span{start: r.key})
	}
	return bothWays(spans)
}

func endSpans(m model, p place) (spans []span) {
	for _, r := range m.notableRows(p) {
		spans = append(spans, upTo(m[p], r.key))
	}
	return bothWays(spans)
}

func keySpans(m model, p place) []span {
	spans := []span{{end: "\x00"}}
	for _, r := range m.notableRows(p) {
		spans = append(spans, span{start: r.key, end: r.key + "\x00"})
	}
	return bothWays(spans)
}

func oddSpans(m model, p place) (spans []span) {
	bounds := oddBounds(m.notableRows(p))
	for i, b := range bounds {
		spans = append(spans, from(m[p], b), upTo(m[p], b), span{start: b, end: b + "\x00"})
		if i%4 == 1 {
			spans = append(spans, span{start: bounds[i-1], end: b}, span{start: b, end: b}, span{start: b, end: bounds[i-1]})
		}
	}
	return bothWays(spans)
}

func limitSpans(m model, p place) (spans []span) {
	n := len(m[p])
	for _, limit := range []int{1, 2, n - 1, n, n + 1, 1 << 14} {
		spans = append(spans, span{limit: limit})
	}
	// A source that widens the bounds and then filters must not count what it drops.
	for _, r := range m.notableRows(p) {
		for _, b := range []string{r.key, r.key + "\x00"} {
			spans = append(spans, span{start: b, limit: 2}, span{end: b, limit: 2}, span{start: r.key, end: b + "\x00", limit: 1})
		}
	}
	return bothWays(spans)
}

// oddBounds returns bounds of the kinds that the cache and its callers make, most of
// which are no key.
func oddBounds(rows []row) []string {
	const longestKey = 1<<16 - 1
	bounds := []string{"\x00", "\x01", "\x80", "\xff", strings.Repeat("\xff", 20), `'%_\"`}
	for _, r := range rows {
		bounds = append(bounds, near(r.key)...)
	}
	middle := rows[len(rows)/2].key
	bounds = append(bounds, middle+strings.Repeat("z", max(1, longestKey+1-len(middle))))
	return distinct(slices.DeleteFunc(bounds, func(s string) bool { return s == "" }))
}

// from returns the range that starts at a bound. It is open unless that would be long.
func from(rows []row, bound string) span {
	if i, _ := search(rows, bound); i+rowsNearBound < len(rows) {
		return span{start: bound, end: rows[i+rowsNearBound].key}
	}
	return span{start: bound}
}

// upTo is like from, for the end.
func upTo(rows []row, bound string) span {
	if i, _ := search(rows, bound); i > rowsNearBound {
		return span{start: rows[i-rowsNearBound].key, end: bound}
	}
	return span{end: bound}
}
