package metrics

import (
	"cmp"
	"errors"
	"fmt"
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
	// under table="(other)". Zero means 100.
	MaxTables int
	// MaxStatements caps the statements of each query cache that have series of their own. The rest are
	// summed under statement="(other)". Zero means 100.
	MaxStatements int
	// ByShard adds the counts of each table in each shard, and each shard's memory by
	// purpose: up to 16 series more for every pair of a table and a shard.
	ByShard bool
}

const defaultMaxTables, defaultMaxStatements = 100, 100

var errNilCache = errors.New("metrics: the cache is nil")

// NewCollector returns a Prometheus collector of a cache. If the cache is nil or the
// options are bad, registering it fails with the reason.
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
	stats func() rowcache.Stats
	families

	mu     sync.Mutex // scrapes take turns, so that the roster sees time go forward
	roster roster

	maxStatements int
	statements    map[string]*statementRoster // by table
}

func newCollector(stats func() rowcache.Stats, o Options) *collector {
	return &collector{
		stats:    stats,
		families: newFamilies(label(cmp.Or(o.Name, "default"))),
		roster:   roster{most: cmp.Or(o.MaxTables, defaultMaxTables), byShard: o.ByShard, listed: map[string]bool{}},

		maxStatements: cmp.Or(o.MaxStatements, defaultMaxStatements),
	}
}

func (c *collector) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range c.all {
		out <- desc
	}
}

func (c *collector) Collect(out chan<- prometheus.Metric) {
	c.mu.Lock()
	defer c.mu.Unlock()
	stats := c.stats()
	out <- c.info.sample(1, stats.Policy.String())
	collectFigures(out, c.cache, cacheFigures, &stats)
	for _, p := range purposesOf(stats.Shards...) {
		out <- c.used.sample(float64(p.Bytes), p.Name)
	}
	for i := range stats.Shards {
		collectFigures(out, c.shard, shardFigures, &stats.Shards[i], strconv.Itoa(i))
		if c.roster.byShard {
			for _, p := range purposesOf(stats.Shards[i]) {
				out <- c.shardPurpose.sample(float64(p.Bytes), strconv.Itoa(i), p.Name)
			}
		}
	}
	for name, feed := range stats.Feeds {
		collectFigures(out, c.feed, feedFigures, &feed, label(name))
	}
	for table, r := range c.roster.read(&stats) {
		c.collectTable(out, table, r)
	}
	c.collectStatements(out, stats.Tables)
}

func (c *collector) collectStatements(out chan<- prometheus.Metric, tables map[string]rowcache.TableStats) {
	rosters := map[string]*statementRoster{}
	for name, t := range tables {
		if t.Queries == nil {
			continue
		}
		rosters[name] = cmp.Or(c.statements[name], &statementRoster{most: c.maxStatements})
		for id, totals := range rosters[name].read(t.Queries.Statements) {
			collectFigures(out, c.statement, statementFigures, totals, label(name), id)
			if id != otherStatements {
				out <- c.statementInfo.sample(1, label(name), id, textLabel(totals.Text))
			}
		}
	}
	c.statements = rosters
}

func collectFigures[T any](out chan<- prometheus.Metric, families []family, figures []figure[T], of *T, labels ...string) {
	for i, f := range figures {
		out <- families[i].sample(f.of(of), labels...)
	}
}

func (c *collector) collectTable(out chan<- prometheus.Metric, table string, r reading) {
	reported := counts
	if hasSource(r.TableStats) || r.SourceReads > 0 { // GetOrLoad loads with no source
		reported = allCounts
	}
	if hasSource(r.TableStats) {
		out <- c.latencyOf(table, r.TableStats)
	}
	for i, count := range reported {
		out <- c.table[i].sample(float64(*count.in(&r.Counts)), table)
		for shard := range r.shards {
			out <- c.tableInShard[i].sample(float64(*count.in(&r.shards[shard])), table, strconv.Itoa(shard))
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
	return prometheus.MustNewConstHistogram(c.latency.desc, reads, t.SourceTime.Seconds(), within, table)
}
