package rowcache

import (
	"time"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/table"
	"github.com/shoal/shoal/shard"
)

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
		all.Shards = append(all.Shards, shardStats(&c.ops.Trackers[i], infos, budget))
		all.Counts = sumCounts(all.Counts, all.Shards[i].Counts)
	}
	for _, t := range tables {
		total := TableStats{SourceLatency: t.reads.Latency.Buckets(), Suspension: t.link.Suspension()}
		for _, s := range all.Shards {
			total.Counts = sumCounts(total.Counts, s.Tables[t.Name()])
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

// shardStats returns the figures of a shard that has a budget, all of one moment.
func shardStats(tracker *inflight.Tracker, tables []*table.Info, budget int64) ShardStats {
	s, held := ShardStats{Tables: make(map[string]Counts, len(tables))}, make([]mvcc.Counts, len(tables))
	tracker.Do(shard.Func(func(o *shard.Owner) {
		used := func(p arena.Purpose) int64 { return int64(o.Arena().Used(p)) }
		s.Memory = budget
		s.Bytes = int64(o.Store().SharedBytes())
		s.MailboxWaits = o.MailboxWaits()
		s.Purposes = Purposes{
			Rows: used(arena.Row), Partitions: used(arena.Partition), Versions: used(arena.Version), Trees: used(arena.Tree),
			Index: s.Bytes - used(arena.Policy), Policy: used(arena.Policy),
		}
		for i, t := range tables {
			held[i] = o.Store().Counts(t.ID)
		}
	}))
	for i, t := range tables {
		h := held[i]
		sum := func(e table.Event) int64 { return t.Sum(tracker.Number, e) }
		s.Tables[t.Name] = Counts{
			Rows: h.Rows, Partitions: h.Partitions, Versions: h.Versions, Bytes: h.Bytes,
			Insertions: h.Insertions, Evictions: h.Evictions, Removals: h.Removals, Expirations: h.Expirations,
			Hits: sum(table.Hit), Misses: sum(table.Miss), ScanHits: sum(table.ScanHit), ScanMisses: sum(table.ScanMiss),
			SourceReads: sum(table.SourceRead), SourceErrors: sum(table.SourceError), SourceTime: time.Duration(sum(table.SourceNanos)),
			LoadsNotKept: sum(table.LoadNotKept), Refreshes: sum(table.Refresh), RowsTooLarge: sum(table.RowTooLarge), StaleReads: sum(table.StaleRead),
		}
		s.Counts = sumCounts(s.Counts, s.Tables[t.Name])
	}
	return s
}

func sumCounts(c, d Counts) Counts {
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
