package metrics_test

import (
	"context"
	"encoding/json"
	"expvar"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/metrics"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// usedCache returns a cache whose one table has had a hit and a miss.
func usedCache() *rowcache.Cache {
	cache, err := rowcache.New(rowcache.Options{})
	check(err)
	sessions, err := cache.OpenTable("sessions", rowcache.TableOptions{})
	check(err)
	check(sessions.Put(context.Background(), []byte("known"), nil, []byte("value")))
	for _, id := range []string{"known", "unknown"} {
		_, _, err := sessions.Get(context.Background(), []byte(id), nil, nil)
		check(err)
	}
	return cache
}

// printLines prints those lines of a response that begin with a prefix.
func printLines(h http.Handler, path, prefix string) {
	response := httptest.NewRecorder()
	h.ServeHTTP(response, httptest.NewRequest(http.MethodGet, path, nil))
	for line := range strings.Lines(response.Body.String()) {
		if strings.HasPrefix(line, prefix) {
			fmt.Print(line)
		}
	}
}

func ExampleNewCollector() {
	cache := usedCache()
	mux := http.NewServeMux()
	defer func() { check(cache.Close()) }()

	registry := prometheus.NewRegistry()
	registry.MustRegister(metrics.NewCollector(cache, metrics.Options{Name: "chat"}))
	mux.Handle("/metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))

	printLines(mux, "/metrics", "shoal_hits_total")
	// Output: shoal_hits_total{cache="chat",table="sessions"} 1
}

func ExampleHandler() {
	cache := usedCache()
	mux := http.NewServeMux()
	defer func() { check(cache.Close()) }()

	mux.Handle("/debug/shoal", metrics.Handler(cache))

	printLines(mux, "/debug/shoal", "<title>")
	// Output: <title>Shoal</title>
}

func ExampleVar() {
	cache := usedCache()
	defer func() { check(cache.Close()) }()

	if expvar.Get("shoal") == nil { // a name can be published only once
		expvar.Publish("shoal", metrics.Var(cache))
	}

	var shown struct{ Totals map[string]float64 }
	check(json.Unmarshal([]byte(expvar.Get("shoal").String()), &shown))
	fmt.Println(shown.Totals["hits_total"], shown.Totals["misses_total"])
	// Output: 1 1
}
