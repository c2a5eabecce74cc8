package main

import (
	"net/http"
	"net/http/pprof"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/shoal/shoal/rowcache/metrics"
)

func mountDebug(mux *http.ServeMux, s *store) {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		metrics.NewCollector(s.cache, metrics.Options{Name: "chat"}),
		collectors.NewGoCollector(),
		prometheus.NewCounterFunc(
			prometheus.CounterOpts{Name: "chat_unread_computations_total", Help: "Times that an unread count was computed."},
			func() float64 { return float64(s.memo.Stats().Computations) }),
	)
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	mux.Handle("GET /debug/shoal", metrics.Handler(s.cache))

	// pprof.Cmdline is left out, since --db may have a password.
	mux.HandleFunc("GET /debug/pprof/", pprof.Index)
	mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	mux.HandleFunc("GET /debug/pprof/trace", pprof.Trace)
}
