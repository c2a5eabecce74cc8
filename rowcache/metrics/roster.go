package metrics

import (
	"cmp"
	"time"

	"github.com/shoal/shoal/rowcache"
)

// others is the label of the tables or statements past the cap. No name has it.
const others = "(other)"

// A roster gives the first tables or statements that it sees a label each, and sums the rest. Each keeps
// its place for as long as it exists.
//
// It adds up what the counters have grown by between scrapes. A plain sum would fall when one of its
// parts goes, which Prometheus would take for a restart.
type roster[T any] struct {
	last   map[string]T
	totals map[string]*T
}

type named[T any] struct {
	label   string
	figures T
}

// read returns the totals by label. They are valid until the next call.
func (r *roster[T]) read(all []named[T], most int, advance func(total *T, before, now T)) map[string]*T {
	totals, last := map[string]*T{}, map[string]T{}
	for _, n := range all {
		last[n.label] = n.figures
		if total := r.totals[n.label]; total != nil {
			totals[n.label] = total
		}
	}
	// Free places go to newcomers first, since their series then have their whole counts.
	for _, known := range []bool{false, true} {
		for _, n := range all {
			if _, seen := r.last[n.label]; seen == known && totals[n.label] == nil && len(totals) < most {
				totals[n.label] = new(T)
			}
		}
	}
	if r.totals[others] != nil || len(totals) < len(last) {
		totals[others] = cmp.Or(r.totals[others], new(T))
	}
	for _, n := range all {
		advance(cmp.Or(totals[n.label], totals[others]), r.last[n.label], n.figures)
	}
	r.totals = totals
	r.last = last
	return totals
}

// advanceStatement ignores counts that fall, as they do when the query cache forgets some of the texts
// that differ only in their constants.
func advanceStatement(total *rowcache.StatementStats, before, now rowcache.StatementStats) {
	hits := max(0, now.Hits-before.Hits)
	total.Text = now.Text
	total.Hits += hits
	total.Misses += max(0, now.Misses-before.Misses)
	total.Passes += max(0, now.Passes-before.Passes)
	// Saved goes by the mean time, and a new mean must not count for the earlier hits.
	total.Saved += time.Duration(hits) * (now.Saved / time.Duration(max(1, now.Hits)))
}

// A reading is the counts of a table at one scrape.
type reading struct {
	rowcache.TableStats
	shards []rowcache.Counts // empty unless they are reported
}

func (r *reading) clearGauges() {
	clearGauges(&r.Counts)
	for i := range r.shards {
		clearGauges(&r.shards[i])
	}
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
		if !isCounter(c.name) {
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

// growth returns how much a counter has risen. One that has fallen belongs to a new table of the same name.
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
