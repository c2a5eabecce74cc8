package metrics

import (
	"fmt"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

func BenchmarkScrape(b *testing.B) {
	for _, tables := range []int{10, 1000} {
		b.Run(fmt.Sprint("tables=", tables), func(b *testing.B) {
			cache := newCache(b)
			source := new(memsource.Source)
			for i := range tables {
				_, err := cache.OpenTable(fmt.Sprint(i), rowcache.TableOptions{Source: source})
				require.NoError(b, err)
			}
			registry := prometheus.NewRegistry()
			require.NoError(b, registry.Register(NewCollector(cache, Options{})))
			for b.Loop() {
				_, err := registry.Gather()
				require.NoError(b, err)
			}
		})
	}
}
