package metrics

import (
	"expvar"

	"github.com/shoal/shoal/rowcache"
)

// Var returns a variable for [expvar.Publish]: a JSON object with the figures of the
// cache and of each table, shard and feed, named as the Prometheus metrics are. It
// panics if the cache is nil.
//
// The object has policy, totals, purposes, tables, shards and feeds. Its names lack the prefix
// shoal_, and the buckets of its source_latency are not cumulative.
func Var(cache *rowcache.Cache) expvar.Var {
	if cache == nil {
		panic(errNilCache)
	}
	return newVar(cache.Stats)
}

func newVar(stats func() rowcache.Stats) expvar.Var {
	return expvar.Func(func() any { return newCacheJSON(stats()) })
}

type numbers map[string]float64

type cacheJSON struct {
	Policy string `json:"policy"`
	totalsJSON
	Tables map[string]tableJSON `json:"tables"`
	Shards []totalsJSON         `json:"shards"`
	Feeds  map[string]numbers   `json:"feeds"`
}

type totalsJSON struct {
	Totals   numbers          `json:"totals"`
	Purposes map[string]int64 `json:"purposes"`
}

type tableJSON struct {
	Totals     numbers         `json:"totals"`
	Latency    []bucketJSON    `json:"source_latency,omitempty"`
	Statements []statementJSON `json:"statements,omitempty"`
}

type statementJSON struct {
	ID           string  `json:"id"`
	Text         string  `json:"text"`
	Invalidation string  `json:"invalidation,omitempty"`
	Reason       string  `json:"reason,omitempty"`
	Totals       numbers `json:"totals"`
}

type bucketJSON struct {
	UpTo  float64 `json:"up_to_seconds,omitempty"` // the last has none
	Reads int64   `json:"reads"`
}

func newCacheJSON(stats rowcache.Stats) cacheJSON {
	out := cacheJSON{
		Policy:     stats.Policy.String(),
		totalsJSON: newTotalsJSON(cacheFigures(stats), stats.Counts, stats.Shards...),
		Tables:     map[string]tableJSON{},
		Feeds:      map[string]numbers{},
	}
	for name, t := range stats.Tables {
		table := tableJSON{Totals: withCounts(nil, t.Counts)}
		for _, bucket := range t.SourceLatency {
			if bucket.UpTo == unbounded {
				bucket.UpTo = 0
			}
			table.Latency = append(table.Latency, bucketJSON{boundSeconds(bucket.UpTo), bucket.Reads})
		}
		for _, s := range mostRead(t.Queries) {
			table.Statements = append(table.Statements, statementJSON{statementID(s.Text), s.Text, s.Invalidation, s.Reason, numbersOf(statementFigures(s))})
		}
		out.Tables[label(name)] = table
	}
	for _, shard := range stats.Shards {
		out.Shards = append(out.Shards, newTotalsJSON(shardFigures(shard), shard.Counts, shard))
	}
	for name, feed := range stats.Feeds {
		out.Feeds[label(name)] = numbersOf(feedFigures(feed))
	}
	return out
}

func newTotalsJSON(own []figure, c rowcache.Counts, shards ...rowcache.ShardStats) totalsJSON {
	out := totalsJSON{withCounts(own, c), map[string]int64{}}
	// Above a table, Bytes has the index and the policy's state too.
	delete(out.Totals, "held_bytes")
	out.Totals["used_bytes"] = float64(c.Bytes)
	for _, p := range purposesOf(shards...) {
		out.Purposes[p.Name] = p.Bytes
	}
	return out
}

func numbersOf(figures []figure) numbers {
	n := numbers{}
	for _, f := range figures {
		n[f.name] = f.value
	}
	return n
}

func withCounts(figures []figure, c rowcache.Counts) numbers {
	n := numbersOf(append(figures, countFigures(allCounts, c)...))
	n["source_read_seconds_total"] = c.SourceTime.Seconds()
	return n
}
