package metrics

import (
	"slices"
	"strings"

	"github.com/shoal/shoal/rowcache"
)

// A figure has the same name in Prometheus, after a prefix, and in expvar.
type figure struct {
	name, help string
	value      float64
}

func isCounter(name string) bool { return strings.HasSuffix(name, "_total") }

func cacheFigures(s rowcache.Stats) []figure {
	suspended := 0.0
	for _, t := range s.Tables {
		if t.Suspension != "" {
			suspended++
		}
	}
	return []figure{
		{"budget_bytes", "The memory budget in force.", float64(s.Memory)},
		{"tables", "Open tables.", float64(len(s.Tables))},
		{"suspended_tables", "Tables that their feed does not follow, and whose reads go to the source.", suspended},
		{"snapshots", "Open snapshots.", float64(s.Snapshots)},
		{"source_snapshots", "Snapshots that the cache holds open on its sources.", float64(s.SourceSnapshots)},
		{"oldest_snapshot_age_seconds", "Age of the oldest open snapshot, or 0.", s.OldestSnapshot.Seconds()},
		{"unflushed_writes", "Writes of write-behind tables that their source does not have yet.", float64(s.UnflushedWrites)},
		{"unflushed_bytes", "Go heap held by writes of write-behind tables.", float64(s.UnflushedBytes)},
		{"flush_failures_total", "Attempts to flush write-behind tables that failed.", float64(s.FlushFailures)},
		{"refused_writes_total", "Writes of write-behind tables that their source refused, and that are lost.", float64(s.RefusedWrites)},
		{"lost_evictions_total", "Evictions that OnEvict was too slow to be told of.", float64(s.LostEvictions)},
	}
}

func shardFigures(s rowcache.ShardStats) []figure {
	return []figure{
		{"budget_bytes", "The part of the budget that the shard has.", float64(s.Memory)},
		{"used_bytes", "Memory in use in the shard.", float64(s.Bytes)},
		{"mailbox_waits_total", "Messages that found the shard busy for long enough to queue.", float64(s.MailboxWaits)},
	}
}

func feedFigures(f rowcache.FeedStats) []figure {
	return []figure{
		{"suspended", "1 while the feed is suspended and reads of its tables go to the source, else 0.", map[bool]float64{true: 1}[f.Suspended]},
		{"lag_seconds", "How far the feed is behind its source.", f.Lag.Seconds()},
		{"transactions_total", "Transactions that the feed has applied.", float64(f.Transactions)},
		{"suspensions_total", "Times that the feed was suspended.", float64(f.Suspensions)},
		{"gaps_total", "Times that the tables of a backplane were emptied, since a message was lost or unreadable.", float64(f.Gaps)},
	}
}

func statementFigures(s rowcache.StatementStats) []figure {
	return []figure{
		{"hits_total", "Reads of the statement that the cache answered.", float64(s.Hits)},
		{"misses_total", "Reads of the statement that can be cached, and went to the database.", float64(s.Misses)},
		{"passes_total", "Reads of the statement that could not be cached.", float64(s.Passes)},
		{"saved_seconds_total", "Time that the database would have taken for the hits.", s.Saved.Seconds()},
	}
}

// A count is a metric that tables have, and that adds up across tables and shards.
type count struct {
	name, help string
	in         func(*rowcache.Counts) *int64
}

var counts = []count{
	{"rows", "Rows held, once for each version that has them.", func(c *rowcache.Counts) *int64 { return &c.Rows }},
	{"partitions", "Partitions held.", func(c *rowcache.Counts) *int64 { return &c.Partitions }},
	{"versions", "Versions of partitions held.", func(c *rowcache.Counts) *int64 { return &c.Versions }},
	{"held_bytes", "Memory in use by the table, without the index and the policy's state.", func(c *rowcache.Counts) *int64 { return &c.Bytes }},
	{"hits_total", "Lookups of one key that the cache answered by itself.", func(c *rowcache.Counts) *int64 { return &c.Hits }},
	{"misses_total", "Lookups of one key that needed the source, or found no row in a table with none.", func(c *rowcache.Counts) *int64 { return &c.Misses }},
	{"scan_hits_total", "Scans of one partition that needed no source.", func(c *rowcache.Counts) *int64 { return &c.ScanHits }},
	{"scan_misses_total", "Scans of one partition that needed the source.", func(c *rowcache.Counts) *int64 { return &c.ScanMisses }},
	{"insertions_total", "Rows stored, by a write or a load.", func(c *rowcache.Counts) *int64 { return &c.Insertions }},
	{"evictions_total", "Rows evicted to make room.", func(c *rowcache.Counts) *int64 { return &c.Evictions }},
	{"removals_total", "Rows overwritten, deleted, invalidated or expired.", func(c *rowcache.Counts) *int64 { return &c.Removals }},
	{"expirations_total", "Rows removed because they had expired.", func(c *rowcache.Counts) *int64 { return &c.Expirations }},
	{"stale_reads_total", "Lookups and scans that returned something expired, as their load had failed.", func(c *rowcache.Counts) *int64 { return &c.StaleReads }},
	{"rows_too_large_total", "Rows written or loaded that were too large to cache.", func(c *rowcache.Counts) *int64 { return &c.RowsTooLarge }},
}

// sourceCounts would always be zero for a table with no source.
var sourceCounts = []count{
	{"source_reads_total", "Calls of the source's Read.", func(c *rowcache.Counts) *int64 { return &c.SourceReads }},
	{"source_errors_total", "Reads of the source that failed without being cancelled.", func(c *rowcache.Counts) *int64 { return &c.SourceErrors }},
	{"loads_not_kept_total", "Loads whose rows were not all stored.", func(c *rowcache.Counts) *int64 { return &c.LoadsNotKept }},
	{"refreshes_total", "Loads started in the background, before expiry.", func(c *rowcache.Counts) *int64 { return &c.Refreshes }},
}

var allCounts = slices.Concat(counts, sourceCounts)

func countFigures(counts []count, of rowcache.Counts) (figures []figure) {
	for _, c := range counts {
		figures = append(figures, figure{c.name, c.help, float64(*c.in(&of))})
	}
	return figures
}

func hasSource(t rowcache.TableStats) bool { return t.SourceLatency != nil }

// A purpose is what some memory is used for.
type purpose struct {
	Name  string
	Bytes int64
}

func purposesOf(shards ...rowcache.ShardStats) []purpose {
	sums := []purpose{{Name: "rows"}, {Name: "partitions"}, {Name: "versions"}, {Name: "trees"}, {Name: "index"}, {Name: "policy"}}
	for _, shard := range shards {
		p := shard.Purposes
		for i, bytes := range []int64{p.Rows, p.Partitions, p.Versions, p.Trees, p.Index, p.Policy} {
			sums[i].Bytes += bytes
		}
	}
	return sums
}
