package mvcc

import (
	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/region"
	"github.com/shoal/shoal/mvcc/internal/index"
	"github.com/shoal/shoal/mvcc/internal/record"
)

// batchRows is the most rows that are evicted together.
const batchRows = 32

// Victims are prefetched in stretches of so many cache lines.
const (
	stretchLines = 24
	stretchWords = (stretchLines - 1) * 64 / region.Word
)

// A victimBatch is rows that have left the eviction order, and nothing else yet.
type victimBatch struct {
	rows   [batchRows]ref
	hashes [batchRows]index.Hash
	len    int
}

// Evict is [Store.EvictBatch] for a single step.
func (s *Store) Evict() bool { return s.EvictBatch(1, 1) }

// EvictBatch evicts the policy's victims until so many bytes are free or it has taken so
// many steps, and reports whether there was any. A step gives up one entry or one flag,
// or skips a block. It allocates nothing.
func (s *Store) EvictBatch(bytes, steps int) (some bool) {
	for goal := s.arena.Room() + bytes; steps > 0 && s.arena.Room() < goal; some = true {
		var batch victimBatch
		other := s.collect(&batch, goal-s.arena.Room(), min(steps, batchRows))
		switch {
		case batch.len > 0:
			s.evictRows(&batch)
		case other != 0:
			s.evictOne(other)
		default:
			return some
		}
		steps -= max(batch.len, 1)
	}
	return some
}

// collect takes victims out of the order, and prefetches what evicting them will change,
// so that the cache misses overlap. It returns the victim that it cannot take, if any.
func (s *Store) collect(b *victimBatch, bytes, most int) (other ref) {
	var hints region.Hints
	var stretch ref // where the last prefetch of victims began
	for view := s.recs.Mem.View(); b.len < most && bytes > 0; b.len++ {
		victim := s.order.Victim(maxVisitedSkips)
		if victim == 0 || !s.evictsAlone(victim) {
			other = victim
			break
		}
		r := s.recs.At(victim)
		// Rows that came in together mostly lie together, and this walk is serial. So it asks for a
		// stretch wherever it jumps, before it takes the first step there.
		if next := s.order.Following(victim); next != 0 && next-stretch >= stretchWords {
			stretch = next
			region.PrefetchForWrite(s.recs.At(next), stretchLines)
		}
		hash := s.index.HashOf(victim)
		s.index.HintBucket(hash, &hints)
		hints.AddLine(view, s.order.GhostSlot(uint64(hash)))
		if r.Link != 0 {
			hints.AddLine(view, r.Link)
		}
		s.order.Remove(victim)
		b.rows[b.len], b.hashes[b.len] = victim, hash
		bytes -= r.Size()
	}
	hints.Fetch()
	return other
}

// evictsAlone reports whether a victim is a row that hides nothing (rule 3).
func (s *Store) evictsAlone(victim ref) bool {
	if s.arena.PurposeOf(victim) != arena.Row || victim == s.lastWritten && s.lastWrittenSkips > 0 {
		return false
	}
	r := s.recs.At(victim)
	return r.Link == 0 || r.Has(record.Present) && (s.merges.newest == 0 || !s.isLayer(s.forest.TreeOf(victim)))
}

func (s *Store) evictRows(b *victimBatch) {
	rows := b.rows[:b.len]
	for i, row := range rows {
		r := s.recs.At(row)
		hash := b.hashes[i]
		table := &s.tables[slot(r.Table)]
		ghost := uint64(hash)
		if table.listener != nil {
			s.notifyListener(row, evicted)
		}
		if r.Has(record.Indexed) {
			if table.locators > 0 {
				table.Bytes -= int64(s.dropLocatorOf(row))
			}
			s.index.Remove(hash, row)
		}
		if r.Form == record.Aliased {
			ghost = s.historyHash(s.partitionOf(s.forest.TreeOf(row)), s.recs.Key(row))
		}
		s.order.AddGhost(row, ghost)
		table.countRemoval(r, evicted)
		table.Bytes -= int64(arena.BlockSize(r.Size()))
		if r.Link == 0 {
			table.Partitions--
			table.Versions--
		}
	}
	for rest := rows; len(rest) > 0; {
		n := 1
		if s.recs.At(rest[0]).Link != 0 {
			n = s.unlinkRun(rest)
		}
		rest = rest[n:]
	}
	s.arena.FreeRows(rows)
}

// unlinkRun takes the first row out of its base, together with the following ones that
// are its neighbours in the leaf. It returns how many that was.
func (s *Store) unlinkRun(rows []ref) (n int) {
	pos := s.forest.Locate(rows[0])
	run := s.forest.Run(pos, false)
	for n < min(len(run), len(rows)) && run[n] == rows[n] {
		n++
	}
	c, table := change{Store: s}, s.recs.At(rows[0]).Table
	c.begin(table)
	// A plain table's base has no gaps or markers to repair, and needs no pruning with two rows left.
	if !mirrored(table) && len(run)-n >= 2 {
		s.forest.RemoveRun(pos, n)
	} else {
		v, next := s.forest.TreeOf(rows[0]), s.forest.At(s.forest.Next(pos.Skip(n-1)))
		s.forest.RemoveRun(pos, n)
		s.setContinuous(v, next, false) // rule 1
		c.mergeMarkers(v, next)
		c.prune(v)
	}
	c.end()
	return n
}
