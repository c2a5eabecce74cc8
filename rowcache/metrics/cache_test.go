package metrics

import (
	"context"
	"errors"
	"fmt"
	"os"
	"regexp"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/memsource"
)

func newCache(t testing.TB) *rowcache.Cache {
	t.Helper()
	cache, err := rowcache.New(rowcache.Options{Memory: 4 << 20, Shards: 2})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, cache.Close()) })
	return cache
}

func TestLoadsOfATableWithNoSourceAreReported(t *testing.T) {
	cache := newCache(t)
	table, err := cache.OpenTable("t", rowcache.TableOptions{})
	require.NoError(t, err)
	_, _, err = table.GetOrLoad(t.Context(), nil, nil, nil, func(context.Context) ([]byte, bool, error) { return nil, false, errors.New("down") })
	require.Error(t, err)
	assert.Equal(t, series{`shoal_source_errors_total{table="t"}`: 1}, scrape(t, newCollector(cache.Stats, Options{})).of("shoal_source_errors"))
}

func TestReadsOfARealCacheAreReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cache := newCache(t)
		source := new(memsource.Source)
		source.Commit(rowcache.Mutation{Op: rowcache.OpPut, Table: "t", Partition: []byte("secret"), Key: []byte("secret"), Value: []byte("secret")})
		source.SetHook(func(_ context.Context, m memsource.Moment) error {
			if m == memsource.BeforeRead {
				time.Sleep(250 * time.Millisecond)
			}
			return nil
		})
		table, err := cache.OpenTable("t", rowcache.TableOptions{Source: source})
		require.NoError(t, err)
		for range 3 {
			_, found, err := table.Get(t.Context(), []byte("secret"), []byte("secret"), nil)
			require.NoError(t, err)
			require.True(t, found)
		}
		source.SetHook(func(context.Context, memsource.Moment) error { return errors.New("down") })
		_, _, err = table.Get(t.Context(), []byte("other"), nil, nil)
		require.Error(t, err)
		snapshot, err := cache.Snapshot(t.Context())
		require.NoError(t, err)
		time.Sleep(time.Minute)

		got := scrape(t, NewCollector(cache, Options{ByShard: true}))
		assert.Subset(t, got, series{
			`shoal_hits_total{table="t"}`: 2, `shoal_misses_total{table="t"}`: 2, `shoal_rows{table="t"}`: 1,
			`shoal_source_reads_total{table="t"}`: 2, `shoal_source_errors_total{table="t"}`: 1,
			`shoal_source_read_duration_seconds_count{table="t"}`: 2, `shoal_source_read_duration_seconds_sum{table="t"}`: 0.25,
			`shoal_source_read_duration_seconds_bucket{table="t",le="0.2048"}`: 1, `shoal_source_read_duration_seconds_bucket{table="t",le="1.6384"}`: 2,
			`shoal_snapshots{cache="default"}`: 1, `shoal_oldest_snapshot_age_seconds{cache="default"}`: 60,
		})
		assert.EqualValues(t, cache.Stats().Bytes, got.of("shoal_used_bytes").sum())
		assert.EqualValues(t, 2, got.of("shoal_shard_hits_total").sum())
		assert.NotContains(t, fmt.Sprint(got, Var(cache), get(t, Handler(cache), "/")), "secret")

		problems, err := testutil.CollectAndLint(NewCollector(cache, Options{ByShard: true}))
		require.NoError(t, err)
		assert.Empty(t, problems)
		require.NoError(t, snapshot.Close())
	})
}

func (s series) sum() (sum float64) {
	for _, value := range s {
		sum += value
	}
	return sum
}

type laggard struct{}

func (laggard) Sync(context.Context) error { return nil }
func (laggard) Lag() time.Duration         { return 1500 * time.Millisecond }

func TestAFeedIsReported(t *testing.T) {
	cache := newCache(t)
	feed, err := cache.OpenFeed("f", new(memsource.Source), laggard{})
	require.NoError(t, err)
	want := func(suspended, suspensions float64) series {
		return series{
			`shoal_feed_suspended{feed="f"}`: suspended, `shoal_feed_suspensions_total{feed="f"}`: suspensions, `shoal_feed_gaps_total{feed="f"}`: 0,
			`shoal_feed_lag_seconds{feed="f"}`: 1.5, `shoal_feed_transactions_total{feed="f"}`: 0,
		}
	}
	collector := NewCollector(cache, Options{})
	assert.Equal(t, want(1, 0), scrape(t, collector).of("shoal_feed_"))
	require.NoError(t, feed.Resume(t.Context()))
	assert.Equal(t, want(0, 0), scrape(t, collector).of("shoal_feed_"))
	feed.Suspend()
	assert.Equal(t, want(1, 1), scrape(t, collector).of("shoal_feed_"))
}

func TestScrapesMayRaceWithDropsAndClose(t *testing.T) {
	cache := newCache(t)
	registry := prometheus.NewPedanticRegistry()
	require.NoError(t, registry.Register(NewCollector(cache, Options{MaxTables: 2, ByShard: true})))
	var group errgroup.Group
	for range 2 {
		group.Go(func() error {
			for range 20 {
				if _, err := registry.Gather(); err != nil {
					return err
				}
			}
			return nil
		})
	}
	for i, name := range awkwardNames {
		table, err := cache.OpenTable(name, rowcache.TableOptions{})
		require.NoError(t, err)
		require.NoError(t, table.Put(t.Context(), []byte("p"), nil, nil))
		assert.Contains(t, visible(get(t, Handler(cache), "/")), label(name))
		if i%2 == 0 {
			require.NoError(t, table.Drop(t.Context()))
		}
	}
	require.NoError(t, cache.Close())
	require.NoError(t, group.Wait())
	assert.Zero(t, scrape(t, NewCollector(cache, Options{})).of("shoal_rows").sum())
	assert.Zero(t, decode(t, cache.Stats).Totals["rows"])
}

func TestBadArgumentsAreNamed(t *testing.T) {
	registry := prometheus.NewRegistry()
	require.ErrorContains(t, registry.Register(NewCollector(nil, Options{})), "the cache is nil")
	require.ErrorContains(t, registry.Register(NewCollector(newCache(t), Options{MaxTables: -1})), "MaxTables is -1")
	assert.PanicsWithError(t, "metrics: the cache is nil", func() { Handler(nil) })
	assert.PanicsWithError(t, "metrics: the cache is nil", func() { Var(nil) })
}

func TestTheManualHasEachMetricAndNoOther(t *testing.T) {
	manual, err := os.ReadFile("../../docs/metrics.md")
	require.NoError(t, err)
	names := func(text string) map[string]bool {
		found := map[string]bool{}
		for _, name := range regexp.MustCompile(`shoal_\w+`).FindAllString(text, -1) {
			found[regexp.MustCompile(`_(bucket|sum|count)$`).ReplaceAllString(name, "")] = true
		}
		return found
	}
	fullStats := func() rowcache.Stats {
		stats := fullStats()
		stats.Tables["queries"] = rowcache.TableStats{Queries: &rowcache.QueryStats{Statements: make([]rowcache.StatementStats, 1)}}
		return stats
	}
	documented := names(string(manual))
	assert.Subset(t, documented, names(fmt.Sprint(scrape(t, newCollector(fullStats, Options{})))))
	assert.Subset(t, names(fmt.Sprint(scrape(t, newCollector(fullStats, Options{ByShard: true})))), documented)
}
