package metrics

import (
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
)

// series maps each series, as the text format spells it, to its value.
type series map[string]float64

func scrape(t *testing.T, collectors ...prometheus.Collector) series {
	t.Helper()
	registry := prometheus.NewPedanticRegistry()
	for _, c := range collectors {
		require.NoError(t, registry.Register(c))
	}
	response := httptest.NewRecorder()
	promhttp.HandlerFor(registry, promhttp.HandlerOpts{}).ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/", nil))
	require.Equal(t, http.StatusOK, response.Code, response.Body.String())
	found := series{}
	for line := range strings.Lines(response.Body.String()) {
		end := strings.LastIndex(line, " ")
		if line[0] != '#' {
			value, err := strconv.ParseFloat(strings.TrimSpace(line[end:]), 64)
			require.NoError(t, err)
			found[strings.Replace(line[:end], `cache="default",`, "", 1)] = value
		}
	}
	return found
}

func (s series) of(prefix string) series {
	chosen := maps.Clone(s)
	maps.DeleteFunc(chosen, func(name string, _ float64) bool { return !strings.HasPrefix(name, prefix) })
	return chosen
}

func TestCollectorReportsEachFigure(t *testing.T) {
	want, err := os.Open("testdata/full.prom")
	require.NoError(t, err)
	defer func() { require.NoError(t, want.Close()) }()
	require.NoError(t, testutil.CollectAndCompare(newCollector(fullStats, Options{}), want))
}

func TestByShardAddsEachTableInEachShard(t *testing.T) {
	got := scrape(t, newCollector(fullStats, Options{ByShard: true}))
	assert.Subset(t, got, scrape(t, newCollector(fullStats, Options{})))
	assert.Equal(t, series{
		`shoal_shard_hits_total{shard="0",table="messages"}`: 505, `shoal_shard_hits_total{shard="0",table="sessions"}`: 605,
		`shoal_shard_hits_total{shard="1",table="messages"}`: 805, `shoal_shard_hits_total{shard="1",table="sessions"}`: 0,
	}, got.of("shoal_shard_hits_total"))
	assert.Subset(t, got, series{`shoal_shard_purpose_bytes{purpose="trees",shard="1"}`: 4000})
}

func TestEachFieldOfCountsIsReported(t *testing.T) {
	var c rowcache.Counts
	for _, count := range allCounts {
		*count.in(&c) = 1
	}
	c.SourceTime = 1 // as the histogram's sum
	for field, value := range reflect.ValueOf(c).Fields() {
		assert.False(t, value.IsZero(), field.Name)
	}
}

func TestCollectorPassesPromlint(t *testing.T) {
	problems, err := testutil.CollectAndLint(newCollector(fullStats, Options{ByShard: true}))
	require.NoError(t, err)
	assert.Empty(t, problems)
}

func TestCachesShareARegistryUnderDifferentNames(t *testing.T) {
	var collectors []prometheus.Collector
	for i, name := range awkwardNames {
		collectors = append(collectors, newCollector(fullStats, Options{Name: name, ByShard: i%2 == 0}))
	}
	assert.Len(t, scrape(t, collectors...).of("shoal_budget_bytes"), len(awkwardNames))

	registry := prometheus.NewRegistry()
	require.NoError(t, registry.Register(newCollector(fullStats, Options{Name: "same"})))
	require.ErrorAs(t, registry.Register(newCollector(fullStats, Options{Name: "same"})), new(prometheus.AlreadyRegisteredError))
}

func TestAwkwardNamesStayDistinct(t *testing.T) {
	got := scrape(t, newCollector(awkwardStats, Options{ByShard: true}))
	assert.Len(t, got.of("shoal_rows{"), len(awkwardNames))
	assert.Len(t, got.of("shoal_feed_suspended{"), len(awkwardNames))
	for _, spelled := range []string{`café`, `\"public\".\"orders\"`, `a\",b=\"c`, `(\"caf\\xe9\")`, `(\"\")`} {
		assert.Contains(t, got, `shoal_rows{table="`+spelled+`"}`)
	}
	assert.NotContains(t, got, `shoal_rows{table="(other)"}`)
}

func TestTablesPastTheCapAreSummed(t *testing.T) {
	stats := rowcache.Stats{Tables: map[string]rowcache.TableStats{}}
	for i := range 1000 {
		stats.Tables[fmt.Sprint(i)] = rowcache.TableStats{Counts: rowcache.Counts{Rows: 2}}
	}
	got := scrape(t, newCollector(func() rowcache.Stats { return stats }, Options{})).of("shoal_rows{")
	assert.Len(t, got, 101)
	assert.Subset(t, got, series{`shoal_rows{table="(other)"}`: 1800})
}

func TestNoCounterFallsAsTablesComeAndGo(t *testing.T) {
	var stats rowcache.Stats
	collector := newCollector(func() rowcache.Stats { return stats }, Options{MaxTables: 1, ByShard: true})
	type tables map[string]int64
	for _, step := range []struct {
		what             string
		open             tables
		counters, gauges tables
	}{
		{"under the cap", tables{"m": 1}, tables{"m": 1}, tables{"m": 1}},
		{"newcomers take nobody's place", tables{"m": 2, "a": 10, "z": 100}, tables{"m": 2, others: 110}, tables{"m": 2, others: 110}},
		{"one is dropped", tables{"m": 2, "a": 15}, tables{"m": 2, others: 115}, tables{"m": 2, others: 15}},
		{"one is dropped and opened", tables{"m": 2, "a": 3}, tables{"m": 2, others: 118}, tables{"m": 2, others: 3}},
		{"a free place goes to a newcomer", tables{"a": 4, "n": 7}, tables{"n": 7, others: 119}, tables{"n": 7, others: 4}},
		{"or else to one that was summed", tables{"a": 6}, tables{"a": 2, others: 119}, tables{"a": 6, others: 0}},
		{"all are dropped", nil, tables{others: 119}, tables{others: 0}},
	} {
		stats = rowcache.Stats{Tables: map[string]rowcache.TableStats{}, Shards: []rowcache.ShardStats{{Tables: map[string]rowcache.Counts{}}}}
		for name, n := range step.open {
			c := rowcache.Counts{Rows: n, Hits: n, SourceTime: time.Duration(n) * time.Second}
			stats.Tables[name], stats.Shards[0].Tables[name] = rowcache.TableStats{Counts: c, SourceLatency: latency(0, n, 0)}, c
		}
		got := scrape(t, collector)
		for prefix, values := range map[string]tables{
			`shoal_hits_total{`: step.counters, `shoal_shard_hits_total{shard="0",`: step.counters,
			`shoal_source_read_duration_seconds_count{`: step.counters, `shoal_source_read_duration_seconds_sum{`: step.counters,
			`shoal_rows{`: step.gauges, `shoal_shard_rows{shard="0",`: step.gauges,
		} {
			want := series{}
			for table, n := range values {
				want[prefix+`table="`+table+`"}`] = float64(n)
			}
			assert.Equal(t, want, got.of(prefix), step.what)
		}
	}
}
