package rowcache

import (
	"time"

	"github.com/shoal/shoal/rowcache/internal/stats"
	"github.com/shoal/shoal/rowcache/internal/table"
)

// The parts of [Stats].
type (
	// Counts describes a cache, a shard or a table.
	Counts = stats.Counts
	// ShardStats describes a shard.
	ShardStats = stats.ShardStats
	// Purposes divides a shard's bytes by what they hold.
	Purposes = stats.Purposes
	// TableStats describes a table.
	TableStats = stats.TableStats
	// A LatencyBucket counts the reads that took longer than those of the bucket before it.
	LatencyBucket = stats.LatencyBucket
	// FeedStats describes a [Feed] or a [Backplane].
	FeedStats = stats.FeedStats
	// QueryStats describes a table of results that package querycache keeps.
	QueryStats = stats.QueryStats
	// StatementStats describes the SQL statements that differ only in their constants.
	StatementStats = stats.StatementStats
)

// Stats describes a cache. Each shard's part is of one moment; the whole is not.
type Stats struct {
	Counts
	// Memory is the budget in force, in bytes.
	Memory int64
	Policy Policy
	// Snapshots and SourceSnapshots count those open, and OldestSnapshot is the greatest age.
	Snapshots, SourceSnapshots int
	OldestSnapshot             time.Duration
	// LostEvictions counts the rows that a table's OnEvict was too slow to hear of.
	LostEvictions int64
	// UnflushedWrites counts the writes of write-behind tables that their source
	// does not have yet. UnflushedBytes is their memory, with that of flushed ones
	// that snapshots hold, and is not part of Bytes. FlushFailures counts the
	// attempts that have failed.
	UnflushedWrites, UnflushedBytes, FlushFailures int64
	// RefusedWrites counts the writes of those tables that were given up: see [ErrRefused].
	RefusedWrites int64

	Shards []ShardStats
	Tables map[string]TableStats
	Feeds  map[string]FeedStats
}

// Stats returns the counts of the cache, its shards and its tables. A closed cache holds
// nothing, and keeps only its counts of reads. A dropped table takes its counts with it.
func (c *Cache) Stats() Stats {
	tables, budgets := c.openTables(), c.pool.Budgets()
	all := Stats{
		Memory: c.budget.Memory(), Policy: c.options.Policy, LostEvictions: c.lostEvictions.Load(),
		Tables: map[string]TableStats{}, Feeds: c.links.Stats(),
	}
	all.UnflushedWrites, all.UnflushedBytes, all.FlushFailures = c.buffers.Counts()
	all.RefusedWrites = c.buffers.Refused()
	all.Snapshots, _, all.OldestSnapshot = c.snapshots.Snapshots()
	for _, b := range c.backends.Load() {
		if b.snapshots != nil {
			all.SourceSnapshots += b.snapshots.Open()
		}
	}
	infos := infosOf(tables)
	for i, budget := range budgets {
		all.Shards = append(all.Shards, stats.OfShard(&c.ops.Trackers[i], infos, budget))
		all.Counts = stats.Sum(all.Counts, all.Shards[i].Counts)
	}
	for _, t := range tables {
		total := TableStats{SourceLatency: t.reads.Latency.Buckets(), Suspension: t.link.Suspension()}
		for _, s := range all.Shards {
			total.Counts = stats.Sum(total.Counts, s.Tables[t.Name()])
		}
		if t.queries != nil {
			q := t.queries()
			total.Queries = &q
			total.Suspension = q.Suspension
			all.Feeds[t.Name()+" (querycache)"] = FeedStats{Suspended: q.Suspension != "", Lag: q.Lag, Transactions: q.Transactions, Suspensions: q.Suspensions}
		}
		all.Tables[t.Name()] = total
	}
	return all
}

// reads returns the rows that a shard has served, and its misses, in all tables.
func (c *Cache) reads(shard int) (hits, misses int64) {
	c.tablesMu.Lock()
	defer c.tablesMu.Unlock()
	for _, t := range c.tables {
		hits += t.info.Sum(shard, table.Hit) + t.info.Sum(shard, table.ScannedRow)
		misses += t.info.Sum(shard, table.Miss)
	}
	return hits, misses
}

func infosOf(tables []*Table) (all []*table.Info) {
	for _, t := range tables {
		all = append(all, &t.info)
	}
	return all
}
