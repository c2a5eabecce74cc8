package metrics

import (
	"time"

	"github.com/shoal/shoal/rowcache"
)

// awkwardNames would collide, or break out of their place, if they were handled carelessly.
var awkwardNames = []string{
	"", `("")`, others, `("(other)")`, "caf\xe9", "caf\xe8", "caf\ufffd", `caf\xe9`, `("caf\xe9")`, "café",
	`"public"."orders"`, `a",b="c`, `back\slash`, "two\nlines", "nul\x00", "\u202eevil", "<script>alert(1)</script>", "{{.}}",
}

// countsFrom gives each field its own value, so that no two can be swapped unseen.
func countsFrom(n int64) rowcache.Counts {
	return rowcache.Counts{
		Rows: n + 1, Partitions: n + 2, Versions: n + 3, Bytes: n + 4, Hits: n + 5, Misses: n + 6, ScanHits: n + 7, ScanMisses: n + 8,
		Insertions: n + 9, Evictions: n + 10, Removals: n + 11, Expirations: n + 12, RowsTooLarge: n + 18, StaleReads: n + 19,
		SourceReads: n + 13, SourceErrors: n + 14, LoadsNotKept: n + 15, Refreshes: n + 16, SourceTime: time.Duration(n+17) * time.Second,
	}
}

func latency(fast, slow, slower int64) []rowcache.LatencyBucket {
	return []rowcache.LatencyBucket{{UpTo: time.Millisecond, Reads: fast}, {UpTo: time.Second, Reads: slow}, {UpTo: unbounded, Reads: slower}}
}

func fullStats() rowcache.Stats {
	sessions := countsFrom(300)
	sessions.SourceReads = 0 // it has no source
	return rowcache.Stats{
		Counts: countsFrom(100), Memory: 1 << 20, Policy: rowcache.SIEVE,
		UnflushedWrites: 21, UnflushedBytes: 22, FlushFailures: 23, LostEvictions: 24, RefusedWrites: 25,
		Snapshots: 25, SourceSnapshots: 26, OldestSnapshot: 27500 * time.Millisecond,
		Tables: map[string]rowcache.TableStats{
			"messages": {Counts: countsFrom(200), SourceLatency: latency(5, 3, 1)},
			"sessions": {Counts: sessions},
		},
		Shards: []rowcache.ShardStats{{
			Counts: countsFrom(400), Memory: 31, MailboxWaits: 32,
			Tables:   map[string]rowcache.Counts{"messages": countsFrom(500), "sessions": countsFrom(600)},
			Purposes: rowcache.Purposes{Rows: 41, Partitions: 42, Versions: 43, Trees: 44, Index: 45, Policy: 46},
		}, {
			Counts: countsFrom(700), Memory: 33, MailboxWaits: 34,
			Tables:   map[string]rowcache.Counts{"messages": countsFrom(800)},
			Purposes: rowcache.Purposes{Rows: 1000, Partitions: 2000, Versions: 3000, Trees: 4000, Index: 5000, Policy: 6000},
		}},
		Feeds: map[string]rowcache.FeedStats{
			"east": {Lag: 250 * time.Millisecond, Transactions: 51, Suspensions: 52},
			"west": {Suspended: true, Lag: time.Minute, Transactions: 53, Suspensions: 54, Gaps: 55},
		},
	}
}

func awkwardStats() rowcache.Stats {
	stats := fullStats()
	clear(stats.Tables)
	clear(stats.Feeds)
	for _, name := range awkwardNames {
		stats.Tables[name] = rowcache.TableStats{SourceLatency: latency(0, 0, 0)}
		stats.Feeds[name] = rowcache.FeedStats{Suspended: true}
	}
	return stats
}
