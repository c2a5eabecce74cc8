package metrics

import "github.com/prometheus/client_golang/prometheus"

// A family is a metric as Prometheus knows it.
type family struct {
	desc *prometheus.Desc
	kind prometheus.ValueType
}

// sample cannot panic on a name that has been through [label].
func (f family) sample(value float64, labels ...string) prometheus.Metric {
	return prometheus.MustNewConstMetric(f.desc, f.kind, value, labels...)
}

// families holds those of one cache. Their names and labels do not depend on
// [Options], or caches with different ones could not share a registry.
type families struct {
	info, used, shardPurpose, latency, statementInfo family
	cache, shard, feed, statement                    []family // one for each figure
	table, tableInShard                              []family // one for each of allCounts
	all                                              []*prometheus.Desc
}

func newFamilies(cache string) families {
	var f families
	add := func(prefix string, m metric, labels ...string) family {
		added := family{prometheus.NewDesc(prefix+m.name, m.help, labels, prometheus.Labels{"cache": cache}), prometheus.GaugeValue}
		if m.isCounter() {
			added.kind = prometheus.CounterValue
		}
		f.all = append(f.all, added.desc)
		return added
	}
	f.info = add("shoal_", metric{"info", "Always 1, with the eviction policy as a label."}, "policy")
	f.used = add("shoal_", metric{"used_bytes", "Memory in use, by purpose."}, "purpose")
	f.shardPurpose = add("shoal_shard_", metric{"purpose_bytes", "Memory in use in the shard, by purpose."}, "shard", "purpose")
	f.latency = add("shoal_", metric{"source_read_duration_seconds", "Time that the reads of the source took."}, "table")
	for _, figure := range cacheFigures {
		f.cache = append(f.cache, add("shoal_", figure.metric))
	}
	for _, figure := range shardFigures {
		f.shard = append(f.shard, add("shoal_shard_", figure.metric, "shard"))
	}
	for _, figure := range feedFigures {
		f.feed = append(f.feed, add("shoal_feed_", figure.metric, "feed"))
	}
	f.statementInfo = add("shoal_statement_", metric{"info", "Always 1, with the start of the statement's text as a label."}, "table", "statement", "text")
	for _, figure := range statementFigures {
		f.statement = append(f.statement, add("shoal_statement_", figure.metric, "table", "statement"))
	}
	for _, count := range allCounts {
		f.table = append(f.table, add("shoal_", count.metric, "table"))
		f.tableInShard = append(f.tableInShard, add("shoal_shard_", count.metric, "table", "shard"))
	}
	return f
}
