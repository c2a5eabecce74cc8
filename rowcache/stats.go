package rowcache

import (
	"math"
	"math/bits"
	"time"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/percpu"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/table"
	"github.com/shoal/shoal/shard"
)

// Counts describes a cache, a shard or a table.
type Counts struct {
	// What is held now. A row counts once for each version that has it, and a
	// partition has at least one version.
	Rows, Partitions, Versions int64
	// Bytes is the memory in use. A table's leaves out the index and the policy's
	// state, which tables share.
	Bytes int64

	// Hits counts the lookups of one key that the cache answered by itself, and
	// Misses the others. With no source, a hit is a row found.
	Hits, Misses int64
	// ScanHits counts the scans of one partition that needed no source, and
	// ScanMisses the others.
	ScanHits, ScanMisses int64
	// SourceReads counts the calls of a source's Read, SourceErrors those that failed
	// without being cancelled, and SourceTime is how long they all took.
	SourceReads, SourceErrors int64
	SourceTime                time.Duration
	// LoadsNotKept counts the loads whose rows were not all stored, mostly because of an
	// invalidation or because their readers bypass the cache. Refreshes counts those ahead of expiry.
	LoadsNotKept, Refreshes int64
	// StaleReads counts the lookups and scans that returned something expired, as their load had failed.
	StaleReads int64
	// RowsTooLarge counts the times that a row was written or loaded, and was too large to cache.
	RowsTooLarge int64

	// Insertions = Rows + Evictions + Removals. An overwrite is one insertion and
	// one removal. Expirations counts the removals of rows that had expired.
	Insertions, Evictions, Removals, Expirations int64
}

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

	Shards []ShardStats
	Tables map[string]TableStats
	Feeds  map[string]FeedStats
}

// ShardStats describes a shard.
type ShardStats struct {
	Counts
	// Memory is the part of the budget that the shard has at the moment, in bytes.
	Memory   int64
	Purposes Purposes
	// MailboxWaits counts the messages that found the shard busy for long enough to queue.
	MailboxWaits int64
	Tables       map[string]Counts
}

// Purposes divides a shard's bytes by what they hold.
type Purposes struct {
	Rows                                       int64 // and the markers of absent keys and of ranges
	Partitions, Versions, Trees, Index, Policy int64
}

// TableStats describes a table.
type TableStats struct {
	Counts
	// SourceLatency counts the finished reads of its source by how long they took, in
	// ascending order. It is nil with no source.
	SourceLatency []LatencyBucket
	// Suspension says why its feed does not follow this table, whose reads then go through
	// to the source. It is empty if there is no such reason.
	Suspension string
}

// A LatencyBucket counts the reads that took longer than those of the bucket before it.
type LatencyBucket struct {
	UpTo  time.Duration // math.MaxInt64 in the last
	Reads int64
}

// FeedStats describes a [Feed] or a [Backplane].
type FeedStats struct {
	Suspended bool
	Lag       time.Duration // as its follower says
	// Transactions counts those applied, and Suspensions the times that it lost the cache's trust.
	// A backplane's transactions are the messages that made the cache forget something.
	Transactions, Suspensions int64
	// Gaps counts the times that a backplane's tables were emptied, since a message was lost or unreadable.
	Gaps int64
}

// Stats returns the counts of the cache, its shards and its tables. A closed cache holds
// nothing, and keeps only its counts of reads. A dropped table takes its counts with it.
func (c *Cache) Stats() Stats {
	tables, budgets := c.openTables(), c.pool.Budgets()
	stats := Stats{
		Memory: c.budget.Memory(), Policy: c.options.Policy, LostEvictions: c.lostEvictions.Load(),
		Tables: map[string]TableStats{}, Feeds: map[string]FeedStats{},
	}
	stats.UnflushedWrites, stats.UnflushedBytes, stats.FlushFailures = c.buffers.Counts()
	stats.Snapshots, _, stats.OldestSnapshot = c.snapshots.Snapshots()
	for _, b := range c.backends.Load() {
		if b.snapshots != nil {
			stats.SourceSnapshots += b.snapshots.Open()
		}
	}
	for name, s := range c.links.Stats() {
		stats.Feeds[name] = FeedStats(s)
	}
	for i, budget := range budgets {
		stats.Shards = append(stats.Shards, shardStats(&c.ops.Trackers[i], tables, budget))
		stats.Counts = stats.plus(stats.Shards[i].Counts)
	}
	for _, t := range tables {
		total := TableStats{SourceLatency: t.latency.buckets(), Suspension: t.link.Suspension()}
		for _, s := range stats.Shards {
			total.Counts = total.plus(s.Tables[t.Name()])
		}
		stats.Tables[t.Name()] = total
	}
	return stats
}

func shardStats(tracker *inflight.Tracker, tables []*Table, budget int64) ShardStats {
	s, held := ShardStats{Tables: make(map[string]Counts, len(tables))}, make([]mvcc.Counts, len(tables))
	tracker.Do(shard.Func(func(o *shard.Owner) {
		used := func(p arena.Purpose) int64 { return int64(o.Arena().Used(p)) }
		s.Memory, s.Bytes, s.MailboxWaits = budget, int64(o.Store().SharedBytes()), o.MailboxWaits()
		s.Purposes = Purposes{
			Rows: used(arena.Row), Partitions: used(arena.Partition), Versions: used(arena.Version), Trees: used(arena.Tree),
			Index: s.Bytes - used(arena.Policy), Policy: used(arena.Policy),
		}
		for i, t := range tables {
			held[i] = o.Store().Counts(t.info.ID)
		}
	}))
	for i, t := range tables {
		h, sum := held[i], func(e table.Event) int64 { return t.info.Sum(tracker.Number, e) }
		s.Tables[t.Name()] = Counts{
			Rows: h.Rows, Partitions: h.Partitions, Versions: h.Versions, Bytes: h.Bytes,
			Insertions: h.Insertions, Evictions: h.Evictions, Removals: h.Removals, Expirations: h.Expirations,
			Hits: sum(table.Hit), Misses: sum(table.Miss), ScanHits: sum(table.ScanHit), ScanMisses: sum(table.ScanMiss),
			SourceReads: sum(table.SourceRead), SourceErrors: sum(table.SourceError), SourceTime: time.Duration(sum(table.SourceNanos)),
			LoadsNotKept: sum(table.LoadNotKept), Refreshes: sum(table.Refresh), RowsTooLarge: sum(table.RowTooLarge), StaleReads: sum(table.StaleRead),
		}
		s.Counts = s.plus(s.Tables[t.Name()])
	}
	return s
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

// latencies counts a table's reads of its source. The bounds of the buckets double.
type latencies struct{ percpu.Counters }

const latencyBuckets, firstLatency = 20, 25 * time.Microsecond

func (l *latencies) add(took time.Duration) {
	if l != nil {
		l.Inc(min(bits.Len64(uint64(max(took-1, 0)/firstLatency)), latencyBuckets-1))
	}
}

func (l *latencies) buckets() []LatencyBucket {
	if l == nil {
		return nil
	}
	buckets := make([]LatencyBucket, latencyBuckets)
	for i := range buckets {
		buckets[i] = LatencyBucket{UpTo: firstLatency << i, Reads: l.Sum(i)}
	}
	buckets[latencyBuckets-1].UpTo = math.MaxInt64
	return buckets
}

func (c Counts) plus(d Counts) Counts {
	return Counts{
		Rows: c.Rows + d.Rows, Partitions: c.Partitions + d.Partitions, Versions: c.Versions + d.Versions,
		Bytes: c.Bytes + d.Bytes,
		Hits:  c.Hits + d.Hits, Misses: c.Misses + d.Misses,
		ScanHits: c.ScanHits + d.ScanHits, ScanMisses: c.ScanMisses + d.ScanMisses,
		SourceReads: c.SourceReads + d.SourceReads, SourceErrors: c.SourceErrors + d.SourceErrors, SourceTime: c.SourceTime + d.SourceTime,
		LoadsNotKept: c.LoadsNotKept + d.LoadsNotKept, Refreshes: c.Refreshes + d.Refreshes, Expirations: c.Expirations + d.Expirations,
		RowsTooLarge: c.RowsTooLarge + d.RowsTooLarge, StaleReads: c.StaleReads + d.StaleReads,
		Insertions: c.Insertions + d.Insertions, Evictions: c.Evictions + d.Evictions, Removals: c.Removals + d.Removals,
	}
}
