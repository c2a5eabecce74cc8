package metrics

import (
	"bytes"
	"cmp"
	_ "embed" // for the page
	"fmt"
	"html/template"
	"maps"
	"net/http"
	"slices"
	"strconv"

	"github.com/shoal/shoal/rowcache"
)

// Handler returns a handler that serves one page about a cache, at whatever path it is
// mounted. The page loads nothing else and runs no script; with ?refresh=5 it reloads
// every five seconds. It shows the names of tables and feeds, and SQL without its
// constants, to anyone who can reach it, so mount it where net/http/pprof is. Handler
// panics if the cache is nil.
//
// The page has the budget, the snapshots, the 200 most read statements, the 200 largest tables,
// their sources, the feeds and the shards.
func Handler(cache *rowcache.Cache) http.Handler {
	if cache == nil {
		panic(errNilCache)
	}
	return handler(cache.Stats)
}

var (
	//go:embed page.html
	pageHTML string
	//go:embed page.css
	pageCSS string

	pageTemplate = template.Must(template.New("page").Funcs(template.FuncMap{
		"css": func() template.CSS { return template.CSS(pageCSS) }, "label": label,
		"bytes": formatBytes, "number": formatNumber, "duration": formatDuration, "percent": formatPercent, "width": barWidth,
		"hitRatio": formatHitRatio, "mean": formatMean, "p99": formatP99, "mostRead": mostRead, "id": statementID,
	}).Parse(pageHTML))
)

type handler func() rowcache.Stats

func (stats handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		w.Header().Set("Allow", "GET, HEAD")
		http.Error(w, "the page takes only GET and HEAD", http.StatusMethodNotAllowed)
		return
	}
	refresh, err := strconv.ParseUint(cmp.Or(r.URL.Query().Get("refresh"), "0"), 10, 16)
	if err != nil {
		http.Error(w, "refresh must be a whole number of seconds from 0 to 65535", http.StatusBadRequest)
		return
	}
	var body bytes.Buffer
	if err := pageTemplate.Execute(&body, newPage(stats(), uint16(refresh))); err != nil {
		http.Error(w, fmt.Sprint("metrics: ", err), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; img-src data:")
	w.Header().Set("Cache-Control", "no-store")
	_, _ = body.WriteTo(w) // fails only if the client has left
}

// tablesShown keeps the page of a cache with thousands of tables small.
const tablesShown = 200

type page struct {
	rowcache.Stats
	Refresh  uint16
	Purposes []purpose
	Largest  []namedTable
}

type namedTable struct {
	Name string
	rowcache.TableStats
}

func newPage(stats rowcache.Stats, refresh uint16) page {
	p := page{Stats: stats, Refresh: refresh, Purposes: purposesOf(stats.Shards...)}
	names := slices.SortedFunc(maps.Keys(stats.Tables), func(a, b string) int {
		return cmp.Or(cmp.Compare(stats.Tables[b].Bytes, stats.Tables[a].Bytes), cmp.Compare(a, b))
	})
	for _, name := range names[:min(len(names), tablesShown)] {
		p.Largest = append(p.Largest, namedTable{name, stats.Tables[name]})
	}
	return p
}

// Sourced returns the tables on the page that have a source.
func (p page) Sourced() []namedTable {
	return slices.DeleteFunc(slices.Clone(p.Largest), func(t namedTable) bool { return !hasSource(t.TableStats) })
}
