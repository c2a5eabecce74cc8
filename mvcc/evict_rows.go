package mvcc

import (
	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/mvcc/internal/index"
	"github.com/shoal/shoal/mvcc/internal/record"
	"github.com/shoal/shoal/mvcc/internal/tree"
)

// The victims here are rows that hide nothing, which is nearly all of them. See evict.go for the others.

// batchRows is the most rows that are evicted together.
const batchRows = 32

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

// collect takes all the victims out of the order before any is evicted, so that their cache misses
// overlap. It returns the victim that it cannot take, if any.
func (s *Store) collect(b *victimBatch, bytes, most int) (other ref) {
	for ; b.len < most && bytes > 0; b.len++ {
		victim, hash, taken := s.takeVictim()
		if !taken {
			return victim
		}
		b.rows[b.len], b.hashes[b.len] = victim, hash
		bytes -= s.arena.SizeOf(victim)
	}
	return 0
}

// takeVictim returns the next victim, if any. If that is a row which can go alone, it takes it out of the
// order. It also prefetches for the next two calls, so that those do not wait for memory.
func (s *Store) takeVictim() (victim ref, hash index.Hash, taken bool) {
	victim = s.order.Victim(maxVisitedSkips)
	if victim == 0 || !s.evictsAlone(victim) {
		return victim, 0, false
	}
	hash = s.likelyHash
	if victim != s.likelyVictim {
		hash = s.prefetchVictim(victim)
	}
	if next := s.order.Following(victim); next != 0 && s.arena.PurposeOf(next) == arena.Row {
		s.likelyVictim, s.likelyHash = next, s.prefetchVictim(next)
		s.recs.Mem.PrefetchBlockForWrite(s.order.Following(next))
	}
	s.order.Remove(victim)
	return victim, hash, true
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
		s.dropRow(row, b.hashes[i], evicted)
	}
	for i := 0; i < len(rows); {
		n := 1
		if s.recs.At(rows[i]).Link != 0 {
			pos := s.forest.Locate(rows[i])
			for run := s.forest.Run(pos, false); n < min(len(run), len(rows)-i) && run[n] == rows[i+n]; {
				n++
			}
			s.unlinkRun(rows[i], pos, n)
		}
		i += n
	}
	s.arena.FreeRows(rows)
}

// dropRow does all of a row's removal that is outside the order, its tree and the arena. It returns the row's bytes.
func (s *Store) dropRow(row ref, hash index.Hash, why removalCause) int {
	r := s.recs.At(row)
	table := &s.tables[slot(r.Table)]
	if table.listener != nil {
		s.notifyListener(row, why)
	}
	if r.Has(record.Indexed) {
		if table.locators > 0 {
			table.Bytes -= int64(s.dropLocatorOf(row))
		}
		s.index.Remove(hash, row)
	}
	if why == evicted {
		if r.Form == record.Aliased {
			hash = s.historyHashOf(row)
		}
		s.order.AddGhost(row, uint64(hash))
	}
	table.countRemoval(r, why)
	bytes := s.arena.SizeOf(row)
	table.Bytes -= int64(bytes)
	if r.Link == 0 {
		table.Partitions--
		table.Versions--
	}
	return bytes
}

// EvictForReuse takes one step of eviction, and returns the bytes that it frees. A row goes to [arena.Arena.Recycle].
func (s *Store) EvictForReuse() (bytes int) {
	victim, hash, taken := s.takeVictim()
	if !taken {
		room := s.arena.Room()
		s.Evict()
		return s.arena.Room() - room
	}
	leaf := s.recs.At(victim).Link
	if leaf != 0 {
		s.recs.Mem.PrefetchBlockForWrite(leaf)
	}
	bytes = s.dropRow(victim, hash, evicted)
	if leaf != 0 {
		s.unlinkRun(victim, s.forest.Locate(victim), 1)
	}
	s.arena.Recycle(victim)
	return bytes
}

// prefetchVictim asks for what evicting a row will change, and returns the row's hash.
func (s *Store) prefetchVictim(row ref) index.Hash {
	hash := s.index.HashOf(row)
	ghosts, leaf := s.order.GhostSlot(uint64(hash)), s.recs.At(row).Link
	if ghosts == 0 {
		ghosts = row
	}
	if leaf == 0 {
		leaf = row
	}
	s.recs.Mem.PrefetchForWrite(s.index.Bucket(hash), ghosts, ghosts+1, leaf)
	return hash
}

// unlinkRun takes n neighbours in a leaf out of their base. The first is at pos.
func (s *Store) unlinkRun(first ref, pos tree.Pos, n int) {
	// A plain table's base has no gaps or markers to repair, and needs no pruning with two rows left.
	table := s.recs.At(first).Table
	if !mirrored(table) && s.forest.LeafLen(pos)-n >= 2 {
		before := s.arena.Used(arena.Tree)
		s.forest.RemoveRun(pos, n)
		s.tables[slot(table)].Bytes -= int64(before - s.arena.Used(arena.Tree))
		return
	}
	c := s.beginChange(table, write{})
	v, next := s.forest.TreeOf(first), s.forest.At(s.forest.Next(pos.Skip(n-1)))
	s.forest.RemoveRun(pos, n)
	s.setContinuous(v, next, false) // rule 1
	c.mergeMarkers(v, next)
	c.prune(v)
	c.end()
}
