package metrics

import (
	"fmt"
	"html"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
)

func request(h http.Handler, method, target string) *httptest.ResponseRecorder {
	response := httptest.NewRecorder()
	h.ServeHTTP(response, httptest.NewRequest(method, target, nil))
	return response
}

func get(t *testing.T, h http.Handler, target string) string {
	t.Helper()
	response := request(h, http.MethodGet, target)
	require.Equal(t, http.StatusOK, response.Code, response.Body.String())
	return response.Body.String()
}

var markup = regexp.MustCompile(`(?s)<style>.*</style>|<[^>]*>`)

// visible returns the text of a page, with one space between its pieces.
func visible(page string) string {
	return strings.Join(strings.Fields(html.UnescapeString(markup.ReplaceAllString(page, " "))), " ")
}

func TestPageShowsEachPart(t *testing.T) {
	page := get(t, handler(fullStats), "/")
	assert.NotContains(t, page, "ZgotmplZ", "html/template refused a value")
	for _, want := range []string{
		"Policy: sieve", "Feed west is suspended", "Memory in use 104 B 0.0% of 1.00 MiB",
		"Open snapshots 25 oldest 27.5s 26 on sources", "Unflushed writes 21 22 B, failures: 23", "index 4.93 KiB",
		"Expired Stale reads Too large sessions 304 B 301 302 303 305 49.9% 307 49.9% 310 312 319 318 messages 204 B", "told of: 24",
		"Refreshes messages 213 214 24.1s > 1s 215 216 Feeds",
		"east following 250ms 51 52 0 west suspended 1m0s 53 54 55",
		"0 404 B 31 B 401 405 410 32 1 704 B 33 B 701 705 710 34",
	} {
		assert.Contains(t, visible(page), want)
	}
	assert.NotContains(t, visible(page), "Feed east is suspended")
}

func TestASuspendedTableIsReportedWithItsCause(t *testing.T) {
	stats := fullStats()
	stats.Tables["messages"] = rowcache.TableStats{Suspension: "column <b> has gone"}
	page := visible(get(t, handler(func() rowcache.Stats { return stats }), "/"))
	assert.Contains(t, page, "Table messages is suspended, so its reads go to the source: column <b> has gone")
	assert.NotContains(t, page, "Table sessions is suspended")
	assert.EqualValues(t, 1, numbersOf(cacheFigures(stats))["suspended_tables"])
}

func TestPageOfNothingDividesByNothing(t *testing.T) {
	page := get(t, handler(func() rowcache.Stats { return rowcache.Stats{} }), "/")
	assert.Contains(t, page, "No table is open")
	assert.NotRegexp(t, "NaN|Inf", page)
}

func TestPageKeepsNamesText(t *testing.T) {
	page := get(t, handler(awkwardStats), "/")
	assert.NotContains(t, page, "<script")
	for _, name := range awkwardNames {
		assert.Contains(t, visible(page), "Feed "+label(name)+" is suspended")
	}
}

func TestPageIsTheSameAtAnyPathAndLoadsNothing(t *testing.T) {
	page := get(t, handler(fullStats), "/")
	assert.Equal(t, page, get(t, handler(fullStats), "/debug/shoal/any/"))
	references := regexp.MustCompile(`(href|src|action)="[^"]*"|url\(|@import`)
	assert.Equal(t, []string{`href="data:,"`, `href="?refresh=5"`}, references.FindAllString(page, -1))
}

func TestPageShowsOnlyTheLargestTables(t *testing.T) {
	stats := rowcache.Stats{Tables: map[string]rowcache.TableStats{}}
	for i := range int64(1000) {
		stats.Tables[fmt.Sprint("t", i)] = rowcache.TableStats{Counts: rowcache.Counts{Bytes: i}}
	}
	page := get(t, handler(func() rowcache.Stats { return stats }), "/")
	assert.Contains(t, page, ">t800<")
	assert.NotContains(t, page, ">t799<")
	assert.Contains(t, page, "the largest 200 of 1000 tables")
}

func TestPageRefreshesOnlyIfAsked(t *testing.T) {
	assert.NotContains(t, get(t, handler(fullStats), "/?refresh=0"), "http-equiv")
	assert.Contains(t, get(t, handler(fullStats), "/?refresh=7"), `<meta http-equiv="refresh" content="7">`)
	for _, bad := range []string{"-1", "soon", "70000", "1%3Burl=elsewhere"} {
		response := request(handler(fullStats), http.MethodGet, "/?refresh="+bad)
		assert.Equal(t, http.StatusBadRequest, response.Code, bad)
		assert.Contains(t, response.Body.String(), "refresh must be")
	}
}

func TestPageTakesOnlyGetAndHead(t *testing.T) {
	assert.Equal(t, http.StatusOK, request(handler(fullStats), http.MethodHead, "/").Code)
	response := request(handler(fullStats), http.MethodPost, "/")
	assert.Equal(t, http.StatusMethodNotAllowed, response.Code)
	assert.Equal(t, "GET, HEAD", response.Header().Get("Allow"))
}

func TestFormats(t *testing.T) {
	p99 := func(fast, slow, slower int64) string {
		return formatP99(rowcache.TableStats{SourceLatency: latency(fast, slow, slower)})
	}
	assert.Equal(t, []string{none, "≤ 1ms", "≤ 1s", "> 1s"}, []string{p99(0, 0, 0), p99(99, 0, 1), p99(98, 1, 1), p99(98, 0, 2)})
	assert.Equal(t, "99.9%", formatHitRatio(1e6, 1))
	assert.Equal(t, "9,999,999", formatNumber(1e7-1))
	assert.Equal(t, "12.3 G", formatNumber(12_345_678_901))
	assert.Equal(t, "1.23ms", formatDuration(1234567))
	assert.Equal(t, "2h0m1s", formatDuration(2*time.Hour+1234*time.Millisecond))
}
