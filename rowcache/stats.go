package rowcache

import (
	"maps"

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
	// SourceReads counts the calls of a source's Read.
	SourceReads int64

	// Insertions = Rows + Evictions + Removals. An overwrite is one insertion and
	// one removal.
	Insertions, Evictions, Removals int64
}

// Stats describes a cache. Each shard's part is of one moment; the whole is not.
type Stats struct {
	Counts
	// Memory is the budget in force, in bytes.
	Memory int64
	// UnflushedWrites counts the writes of write-behind tables that their source
	// does not have yet. UnflushedBytes is their memory, with that of flushed ones
	// that snapshots hold, and is not part of Bytes. FlushFailures counts the
	// attempts that have failed.
	UnflushedWrites, UnflushedBytes, FlushFailures int64

	Shards []ShardStats
	Tables map[string]Counts
}

// ShardStats describes a shard.
type ShardStats struct {
	Counts
	// Memory is the part of the budget that the shard has at the moment, in bytes.
	Memory int64
}

// An event is something that a table counts for each shard. Each miss follows its hit.
type event int

const (
	hit event = iota
	miss
	scanHit
	scanMiss
	sourceRead
	scannedRow // from the cache
	eventKinds
)

func (h *home) counter(e event) int { return h.number*int(eventKinds) + int(e) }

func (t *Table) count(h *home, e event) { t.events.Inc(h.counter(e)) }

// Stats returns the counts of the cache, its shards and its tables. A closed
// cache holds nothing, and keeps only its counts of reads.
func (c *Cache) Stats() Stats {
	tables, budgets := c.openTables(), c.pool.Budgets()
	stats := Stats{Memory: c.memory.Load(), Shards: make([]ShardStats, len(c.homes)), Tables: map[string]Counts{}}
	stats.UnflushedWrites, stats.UnflushedBytes, stats.FlushFailures = c.history.spoolCounts()
	for i := range c.homes {
		h, inShard := &c.homes[i], &stats.Shards[i]
		add := func(name string, counts Counts) {
			inShard.Counts = inShard.plus(counts)
			stats.Tables[name] = stats.Tables[name].plus(counts)
		}
		h.Do(shard.Func(func(o *shard.Owner) {
			inShard.Memory, inShard.Bytes = budgets[i], int64(o.Store().SharedBytes())
			for name, t := range tables {
				held := o.Store().Counts(t.id)
				add(name, Counts{
					Rows: held.Rows, Partitions: held.Partitions, Versions: held.Versions, Bytes: held.Bytes,
					Insertions: held.Insertions, Evictions: held.Evictions, Removals: held.Removals,
				})
			}
		}))
		for name, t := range tables {
			sum := func(e event) int64 { return t.events.Sum(h.counter(e)) }
			add(name, Counts{
				Hits: sum(hit), Misses: sum(miss), ScanHits: sum(scanHit), ScanMisses: sum(scanMiss),
				SourceReads: sum(sourceRead),
			})
		}
		stats.Counts = stats.plus(inShard.Counts)
	}
	return stats
}

func (c *Cache) openTables() map[string]*Table {
	c.tablesMu.Lock()
	defer c.tablesMu.Unlock()
	return maps.Clone(c.tables)
}

// reads returns the rows that a shard has served, and its misses, in all tables.
func (c *Cache) reads(shard int) (hits, misses int64) {
	h := &c.homes[shard]
	c.tablesMu.Lock()
	defer c.tablesMu.Unlock()
	for _, t := range c.tables {
		hits += t.events.Sum(h.counter(hit)) + t.events.Sum(h.counter(scannedRow))
		misses += t.events.Sum(h.counter(miss))
	}
	return hits, misses
}

func (c Counts) plus(d Counts) Counts {
	return Counts{
		Rows: c.Rows + d.Rows, Partitions: c.Partitions + d.Partitions, Versions: c.Versions + d.Versions,
		Bytes: c.Bytes + d.Bytes,
		Hits:  c.Hits + d.Hits, Misses: c.Misses + d.Misses,
		ScanHits: c.ScanHits + d.ScanHits, ScanMisses: c.ScanMisses + d.ScanMisses,
		SourceReads: c.SourceReads + d.SourceReads,
		Insertions:  c.Insertions + d.Insertions, Evictions: c.Evictions + d.Evictions, Removals: c.Removals + d.Removals,
	}
}
