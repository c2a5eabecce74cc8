package metrics

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"sync"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/shoal/shoal/rowcache"
)

// Options configures a collector. The zero value works.
type Options struct {
	// Name is the label "cache" of every series, and must differ among the caches of
	// one registry. Empty means "default".
	Name string
	// MaxTables caps the tables that have series of their own. The rest are summed
	// under table="(other)", whose counters never fall. The first tables that the collector sees
	// keep their series until they are dropped, when another takes the place. Zero means 100.
	MaxTables int
	// MaxStatements caps the statements of each query cache that have series of their own. The rest are
	// summed under statement="(other)". Zero means 100.
	MaxStatements int
	// ByShard adds the counts of each table in each shard, and each shard's memory by
	// purpose: up to 18 series more for every pair of a table and a shard.
	ByShard bool
}

const defaultMaxTables, defaultMaxStatements = 100, 100

var errNilCache = errors.New("metrics: the cache is nil")

// NewCollector returns a Prometheus collector of a cache. If the cache is nil or the
// options are bad, registering it fails with the reason.
//
// A cache has 18 series, plus 3 for each shard, 5 for each feed or statement, and 14 for each
// table, or 40 if it has a source. A table with no source gets the counts of its loads, without their
// latency, once GetOrLoad has loaded. The latency's buckets double from 25 µs to 6.6 s. The label
// "statement" is a hash of the text, of which the label "text" has the first 200 bytes.
func NewCollector(cache *rowcache.Cache, o Options) prometheus.Collector {
	switch {
	case cache == nil:
		return invalidCollector{errNilCache}
	case o.MaxTables < 0:
		return invalidCollector{fmt.Errorf("metrics: MaxTables is %d, and must not be negative", o.MaxTables)}
	case o.MaxStatements < 0:
		return invalidCollector{fmt.Errorf("metrics: MaxStatements is %d, and must not be negative", o.MaxStatements)}
	}
	return newCollector(cache.Stats, o)
}

type invalidCollector struct{ err error }

func (c invalidCollector) Describe(out chan<- *prometheus.Desc) {
	out <- prometheus.NewInvalidDesc(c.err)
}

func (c invalidCollector) Collect(out chan<- prometheus.Metric) {
	out <- prometheus.NewInvalidMetric(prometheus.NewInvalidDesc(c.err), c.err)
}

type collector struct {
	Options
	stats func() rowcache.Stats

	mu         sync.Mutex // scrapes take turns, so that the rosters see time go forward
	descs      map[string]*prometheus.Desc
	tables     roster[reading]
	statements map[string]*roster[rowcache.StatementStats] // by table
}

func newCollector(stats func() rowcache.Stats, o Options) *collector {
	o.Name = label(cmp.Or(o.Name, "default"))
	o.MaxTables = cmp.Or(o.MaxTables, defaultMaxTables)
	o.MaxStatements = cmp.Or(o.MaxStatements, defaultMaxStatements)
	return &collector{Options: o, stats: stats, descs: map[string]*prometheus.Desc{}}
}

// Describe collects from a cache that has one of everything. So the descriptions do not depend on
// [Options], and caches with different ones can share a registry.
func (c *collector) Describe(out chan<- *prometheus.Desc) {
	queries := &rowcache.QueryStats{Statements: make([]rowcache.StatementStats, 1)}
	everything := rowcache.Stats{
		Shards: make([]rowcache.ShardStats, 1),
		Feeds:  map[string]rowcache.FeedStats{"": {}},
		Tables: map[string]rowcache.TableStats{"": {SourceLatency: make([]rowcache.LatencyBucket, 1), Queries: queries}},
	}
	model := newCollector(func() rowcache.Stats { return everything }, Options{ByShard: true})
	model.Name = c.Name
	prometheus.DescribeByCollect(model, out)
}

func (c *collector) desc(name, help string, labels ...string) *prometheus.Desc {
	if c.descs[name] == nil {
		c.descs[name] = prometheus.NewDesc("shoal_"+name, help, labels, prometheus.Labels{"cache": c.Name})
	}
	return c.descs[name]
}

// send takes labels as pairs of a name and a value. It cannot panic on a value that has been through [label].
func (c *collector) send(out chan<- prometheus.Metric, prefix string, figures []figure, labels ...string) {
	var names, values []string
	for pair := range slices.Chunk(labels, 2) {
		names = append(names, pair[0])
		values = append(values, pair[1])
	}
	for _, f := range figures {
		kind := prometheus.GaugeValue
		if isCounter(f.name) {
			kind = prometheus.CounterValue
		}
		out <- prometheus.MustNewConstMetric(c.desc(prefix+f.name, f.help, names...), kind, f.value, values...)
	}
}

func (c *collector) Collect(out chan<- prometheus.Metric) {
	c.mu.Lock()
	defer c.mu.Unlock()
	stats := c.stats()
	c.send(out, "", []figure{{"info", "Always 1, with the eviction policy as a label.", 1}}, "policy", stats.Policy.String())
	c.send(out, "", cacheFigures(stats))
	for _, p := range purposesOf(stats.Shards...) {
		c.send(out, "", []figure{{"used_bytes", "Memory in use, by purpose.", float64(p.Bytes)}}, "purpose", p.Name)
	}
	for i, shard := range stats.Shards {
		c.send(out, "shard_", shardFigures(shard), "shard", strconv.Itoa(i))
		for _, p := range purposesOf(shard) {
			if c.ByShard {
				c.send(out, "shard_", []figure{{"purpose_bytes", "Memory in use in the shard, by purpose.", float64(p.Bytes)}}, "shard", strconv.Itoa(i), "purpose", p.Name)
			}
		}
	}
	for name, feed := range stats.Feeds {
		c.send(out, "feed_", feedFigures(feed), "feed", label(name))
	}
	c.collectTables(out, stats)
	c.collectStatements(out, stats)
}

func (c *collector) collectTables(out chan<- prometheus.Metric, stats rowcache.Stats) {
	var readings []named[reading]
	for _, name := range slices.Sorted(maps.Keys(stats.Tables)) {
		r := reading{TableStats: stats.Tables[name]}
		for i := 0; c.ByShard && i < len(stats.Shards); i++ {
			r.shards = append(r.shards, stats.Shards[i].Tables[name])
		}
		readings = append(readings, named[reading]{label(name), r})
	}
	for _, r := range c.tables.totals {
		r.clearGauges()
	}
	for table, r := range c.tables.read(readings, c.MaxTables, (*reading).advance) {
		reported := counts
		if hasSource(r.TableStats) || r.SourceReads > 0 { // GetOrLoad loads with no source
			reported = allCounts
		}
		c.send(out, "", countFigures(reported, r.Counts), "table", table)
		for i, shard := range r.shards {
			c.send(out, "shard_", countFigures(reported, shard), "table", table, "shard", strconv.Itoa(i))
		}
		if hasSource(r.TableStats) {
			out <- c.latencyOf(table, r.TableStats)
		}
	}
}

func (c *collector) latencyOf(table string, t rowcache.TableStats) prometheus.Metric {
	var reads uint64
	within := map[float64]uint64{}
	for _, bucket := range t.SourceLatency {
		reads += uint64(bucket.Reads)
		if bucket.UpTo != unbounded { // which Prometheus adds as +Inf
			within[boundSeconds(bucket.UpTo)] = reads
		}
	}
	desc := c.desc("source_read_duration_seconds", "Time that the reads of the source took.", "table")
	return prometheus.MustNewConstHistogram(desc, reads, t.SourceTime.Seconds(), within, table)
}

func (c *collector) collectStatements(out chan<- prometheus.Metric, stats rowcache.Stats) {
	rosters := map[string]*roster[rowcache.StatementStats]{}
	for name, t := range stats.Tables {
		if t.Queries == nil {
			continue
		}
		var readings []named[rowcache.StatementStats]
		for _, s := range t.Queries.Statements {
			readings = append(readings, named[rowcache.StatementStats]{statementID(s.Text), s})
		}
		rosters[name] = cmp.Or(c.statements[name], &roster[rowcache.StatementStats]{totals: map[string]*rowcache.StatementStats{others: {}}})
		for id, s := range rosters[name].read(readings, c.MaxStatements, advanceStatement) {
			c.send(out, "statement_", statementFigures(*s), "table", label(name), "statement", id)
			if id != others {
				info := []figure{{"info", "Always 1, with the start of the statement's text as a label.", 1}}
				c.send(out, "statement_", info, "table", label(name), "statement", id, "text", textLabel(s.Text))
			}
		}
	}
	c.statements = rosters
}
