package metrics

import (
	"maps"
	"slices"

	"github.com/shoal/shoal/rowcache"
)

// A reading is the counts of a table at one scrape.
type reading struct {
	rowcache.TableStats
	shards []rowcache.Counts // empty unless they are reported
}

// A roster gives the first tables that it sees a label each, and sums the rest. A table
// keeps its place until it is dropped, so that no counter jumps.
type roster struct {
	most    int
	byShard bool

	listed   map[string]bool
	unlisted map[string]reading // as last seen
	others   *reading           // nil until there has been an unlisted table
}

// read returns the readings by label. They are valid until the next call.
func (r *roster) read(stats *rowcache.Stats) map[string]reading {
	maps.DeleteFunc(r.listed, func(name string, _ bool) bool {
		_, open := stats.Tables[name]
		return !open
	})
	readings, unlisted := map[string]reading{}, map[string]reading{}
	for _, name := range slices.Sorted(maps.Keys(stats.Tables)) {
		now := reading{TableStats: stats.Tables[name]}
		if r.byShard {
			for i := range stats.Shards {
				now.shards = append(now.shards, stats.Shards[i].Tables[name])
			}
		}
		if _, was := r.unlisted[name]; r.listed[name] || !was && len(r.listed) < r.most {
			r.listed[name], readings[label(name)] = true, now
		} else {
			unlisted[name] = now
		}
	}
	if r.others != nil || len(unlisted) > 0 {
		r.sumOthers(unlisted)
		readings[otherTables] = *r.others
	}
	return readings
}

// sumOthers adds up what has happened since the last scrape. A plain sum of counters
// would fall when a table is dropped, which Prometheus would take for a restart.
func (r *roster) sumOthers(unlisted map[string]reading) {
	if r.others == nil {
		r.others = new(reading)
	}
	clearGauges(&r.others.Counts)
	for i := range r.others.shards {
		clearGauges(&r.others.shards[i])
	}
	for name, now := range unlisted {
		r.others.advance(r.unlisted[name], now)
	}
	r.unlisted = unlisted
}

func (r *reading) advance(before, now reading) {
	advanceCounts(&r.Counts, before.Counts, now.Counts)
	for i, shard := range now.shards {
		if i == len(r.shards) {
			r.shards = append(r.shards, rowcache.Counts{})
		}
		advanceCounts(&r.shards[i], at(before.shards, i), shard)
	}
	for i, bucket := range now.SourceLatency {
		if i == len(r.SourceLatency) {
			r.SourceLatency = append(r.SourceLatency, rowcache.LatencyBucket{UpTo: bucket.UpTo})
		}
		r.SourceLatency[i].Reads += growth(at(before.SourceLatency, i).Reads, bucket.Reads)
	}
}

func clearGauges(sum *rowcache.Counts) {
	for _, c := range allCounts {
		if !c.isCounter() {
			*c.in(sum) = 0
		}
	}
}

func advanceCounts(sum *rowcache.Counts, before, now rowcache.Counts) {
	clearGauges(&before)
	for _, c := range allCounts {
		*c.in(sum) += growth(*c.in(&before), *c.in(&now))
	}
	sum.SourceTime += growth(before.SourceTime, now.SourceTime)
}

// growth takes a counter that has fallen for that of a new table of the same name.
func growth[T ~int64](before, now T) T {
	if now < before {
		return now
	}
	return now - before
}

// at returns the zero value past the end.
func at[T any](items []T, i int) (item T) {
	if i < len(items) {
		item = items[i]
	}
	return item
}
