package metrics

import (
	"slices"
	"strings"

	"github.com/shoal/shoal/rowcache"
)

// A metric has the same name in Prometheus, after a prefix, and in expvar.
type metric struct{ name, help string }

func (m metric) isCounter() bool { return strings.HasSuffix(m.name, "_total") }

// A figure is a metric of a T.
type figure[T any] struct {
	metric
	of func(*T) float64
}

var cacheFigures = []figure[rowcache.Stats]{
	{metric{"budget_bytes", "The memory budget in force."}, func(s *rowcache.Stats) float64 { return float64(s.Memory) }},
	{metric{"tables", "Open tables."}, func(s *rowcache.Stats) float64 { return float64(len(s.Tables)) }},
	{metric{"suspended_tables", "Tables that their feed does not follow, and whose reads go to the source."}, func(s *rowcache.Stats) (n float64) {
		for _, t := range s.Tables {
			if t.Suspension != "" {
				n++
			}
		}
		return n
	}},
	{metric{"snapshots", "Open snapshots."}, func(s *rowcache.Stats) float64 { return float64(s.Snapshots) }},
	{metric{"source_snapshots", "Snapshots that the cache holds open on its sources."}, func(s *rowcache.Stats) float64 { return float64(s.SourceSnapshots) }},
	{metric{"oldest_snapshot_age_seconds", "Age of the oldest open snapshot, or 0."}, func(s *rowcache.Stats) float64 { return s.OldestSnapshot.Seconds() }},
	{metric{"unflushed_writes", "Writes of write-behind tables that their source does not have yet."}, func(s *rowcache.Stats) float64 { return float64(s.UnflushedWrites) }},
	{metric{"unflushed_bytes", "Go heap held by writes of write-behind tables."}, func(s *rowcache.Stats) float64 { return float64(s.UnflushedBytes) }},
	{metric{"flush_failures_total", "Attempts to flush write-behind tables that failed."}, func(s *rowcache.Stats) float64 { return float64(s.FlushFailures) }},
	{metric{"refused_writes_total", "Writes of write-behind tables that their source refused, and that are lost."}, func(s *rowcache.Stats) float64 { return float64(s.RefusedWrites) }},
	{metric{"lost_evictions_total", "Evictions that OnEvict was too slow to be told of."}, func(s *rowcache.Stats) float64 { return float64(s.LostEvictions) }},
}

var shardFigures = []figure[rowcache.ShardStats]{
	{metric{"budget_bytes", "The part of the budget that the shard has."}, func(s *rowcache.ShardStats) float64 { return float64(s.Memory) }},
	{metric{"used_bytes", "Memory in use in the shard."}, func(s *rowcache.ShardStats) float64 { return float64(s.Bytes) }},
	{metric{"mailbox_waits_total", "Messages that found the shard busy for long enough to queue."}, func(s *rowcache.ShardStats) float64 { return float64(s.MailboxWaits) }},
}

var feedFigures = []figure[rowcache.FeedStats]{
	{metric{"suspended", "1 while the feed is suspended and reads of its tables go to the source, else 0."}, func(f *rowcache.FeedStats) float64 {
		if f.Suspended {
			return 1
		}
		return 0
	}},
	{metric{"lag_seconds", "How far the feed is behind its source."}, func(f *rowcache.FeedStats) float64 { return f.Lag.Seconds() }},
	{metric{"transactions_total", "Transactions that the feed has applied."}, func(f *rowcache.FeedStats) float64 { return float64(f.Transactions) }},
	{metric{"suspensions_total", "Times that the feed was suspended."}, func(f *rowcache.FeedStats) float64 { return float64(f.Suspensions) }},
	{metric{"gaps_total", "Times that the tables of a backplane were emptied, since a message was lost or unreadable."}, func(f *rowcache.FeedStats) float64 { return float64(f.Gaps) }},
}

var statementFigures = []figure[rowcache.StatementStats]{
	{metric{"hits_total", "Reads of the statement that the cache answered."}, func(s *rowcache.StatementStats) float64 { return float64(s.Hits) }},
	{metric{"misses_total", "Reads of the statement that can be cached, and went to the database."}, func(s *rowcache.StatementStats) float64 { return float64(s.Misses) }},
	{metric{"passes_total", "Reads of the statement that could not be cached."}, func(s *rowcache.StatementStats) float64 { return float64(s.Passes) }},
	{metric{"saved_seconds_total", "Time that the database would have taken for the hits."}, func(s *rowcache.StatementStats) float64 { return s.Saved.Seconds() }},
}

// A count is a metric that tables have, and that adds up across tables and shards.
type count struct {
	metric
	in func(*rowcache.Counts) *int64
}

var counts = []count{
	{metric{"rows", "Rows held, once for each version that has them."}, func(c *rowcache.Counts) *int64 { return &c.Rows }},
	{metric{"partitions", "Partitions held."}, func(c *rowcache.Counts) *int64 { return &c.Partitions }},
	{metric{"versions", "Versions of partitions held."}, func(c *rowcache.Counts) *int64 { return &c.Versions }},
	{metric{"held_bytes", "Memory in use by the table, without the index and the policy's state."}, func(c *rowcache.Counts) *int64 { return &c.Bytes }},
	{metric{"hits_total", "Lookups of one key that the cache answered by itself."}, func(c *rowcache.Counts) *int64 { return &c.Hits }},
	{metric{"misses_total", "Lookups of one key that needed the source, or found no row in a table with none."}, func(c *rowcache.Counts) *int64 { return &c.Misses }},
	{metric{"scan_hits_total", "Scans of one partition that needed no source."}, func(c *rowcache.Counts) *int64 { return &c.ScanHits }},
	{metric{"scan_misses_total", "Scans of one partition that needed the source."}, func(c *rowcache.Counts) *int64 { return &c.ScanMisses }},
	{metric{"insertions_total", "Rows stored, by a write or a load."}, func(c *rowcache.Counts) *int64 { return &c.Insertions }},
	{metric{"evictions_total", "Rows evicted to make room."}, func(c *rowcache.Counts) *int64 { return &c.Evictions }},
	{metric{"removals_total", "Rows overwritten, deleted, invalidated or expired."}, func(c *rowcache.Counts) *int64 { return &c.Removals }},
	{metric{"expirations_total", "Rows removed because they had expired."}, func(c *rowcache.Counts) *int64 { return &c.Expirations }},
	{metric{"stale_reads_total", "Lookups and scans that returned something expired, as their load had failed."}, func(c *rowcache.Counts) *int64 { return &c.StaleReads }},
	{metric{"rows_too_large_total", "Rows written or loaded that were too large to cache."}, func(c *rowcache.Counts) *int64 { return &c.RowsTooLarge }},
}

// sourceCounts would always be zero for a table with no source.
var sourceCounts = []count{
	{metric{"source_reads_total", "Calls of the source's Read."}, func(c *rowcache.Counts) *int64 { return &c.SourceReads }},
	{metric{"source_errors_total", "Reads of the source that failed without being cancelled."}, func(c *rowcache.Counts) *int64 { return &c.SourceErrors }},
	{metric{"loads_not_kept_total", "Loads whose rows were not all stored."}, func(c *rowcache.Counts) *int64 { return &c.LoadsNotKept }},
	{metric{"refreshes_total", "Loads started in the background, before expiry."}, func(c *rowcache.Counts) *int64 { return &c.Refreshes }},
}

var allCounts = slices.Concat(counts, sourceCounts)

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
