// Package stats has the figures of a cache's shards and tables, which package rowcache exports
// under aliases.
package stats

import "time"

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
	// invalidation or because their readers bypass the cache. Refreshes counts those in the background.
	LoadsNotKept, Refreshes int64
	// StaleReads counts the lookups and scans that returned something expired, as their load had failed.
	StaleReads int64
	// RowsTooLarge counts the times that a row was written or loaded, and was too large to cache.
	RowsTooLarge int64

	// Insertions = Rows + Evictions + Removals. An overwrite is one insertion and
	// one removal. Expirations counts the removals of rows that had expired.
	Insertions, Evictions, Removals, Expirations int64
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
	// Queries is nil unless the table has the results of package querycache.
	Queries *QueryStats
}

// A LatencyBucket counts the reads that took longer than those of the bucket before it.
type LatencyBucket struct {
	UpTo  time.Duration // math.MaxInt64 in the last
	Reads int64
}

// Sum adds up two sets of counts.
func Sum(c, d Counts) Counts {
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

// FeedStats describes a feed or a backplane.
type FeedStats struct {
	Suspended bool
	Lag       time.Duration // as its follower says
	// Transactions counts those applied, and Suspensions the times that it lost the cache's trust.
	// A backplane's transactions are the messages that made the cache forget something.
	Transactions, Suspensions int64
	// Gaps counts the times that a backplane's tables were emptied, since a message was lost or unreadable.
	Gaps int64
}
