package rowcache

import (
	"time"

	"github.com/shoal/shoal/rowcache/internal/link"
	"github.com/shoal/shoal/rowcache/internal/table"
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

// QueryStats describes a table of results that package querycache keeps.
type QueryStats struct {
	// Suspension says why every read goes to the database. It is empty while the feed is following.
	Suspension string
	// Lag is the age of the latest moment up to which the table is known to have every commit.
	Lag time.Duration
	// Transactions counts those that the feed has applied, and Suspensions the times that it stopped following.
	Transactions, Suspensions int64
	// Statements has those that were read more than once lately, the most read first.
	Statements []StatementStats
}

// StatementStats describes the SQL statements that differ only in their constants.
type StatementStats struct {
	// Text has a question mark for each constant, and no comment.
	Text string
	// Hits counts the reads that the cache answered, Misses those that it could have, and Passes the others.
	Hits, Misses, Passes int64
	// Saved is the hits times the mean time that the database took for the statement.
	Saved time.Duration
	// Invalidation says which changes drop a result: for each table, those under some columns' values, or any.
	Invalidation string
	// Reason says why the last read passed through, and what would change that. A hit clears it.
	Reason string
}

// A LatencyBucket counts the Reads that took UpTo so long, and longer than those of the bucket before it.
type LatencyBucket = table.LatencyBucket

// FeedStats describes a [Feed] or a [Backplane].
type FeedStats = link.FeedStats
