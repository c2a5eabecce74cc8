package stats

import (
	"time"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/inflight"
	"github.com/shoal/shoal/rowcache/internal/table"
	"github.com/shoal/shoal/shard"
)

// OfShard returns the figures of a shard that has a budget, all of one moment.
func OfShard(tracker *inflight.Tracker, tables []*table.Info, budget int64) ShardStats {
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
		s.Counts = Sum(s.Counts, s.Tables[t.Name])
	}
	return s
}
