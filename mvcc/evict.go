package mvcc

import (
	"encoding/binary"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/mvcc/internal/index"
	"github.com/shoal/shoal/mvcc/internal/record"
)

// maxVisitedSkips is how many visited entries one eviction skips. Then it takes one
// anyway, rather than stall the shard for a pass over the whole order.
const maxVisitedSkips = 1024

// maxLastWrittenSkips is how often eviction skips the row that was written last. Once is
// too few: if all other rows have been read, it is soon the victim again.
const maxLastWrittenSkips = 16

func (s *Store) noteWritten(row ref) { s.lastWritten, s.lastWrittenSkips = row, maxLastWrittenSkips }

// evictOne takes one step towards freeing a victim that is part of no batch.
func (s *Store) evictOne(victim ref) {
	if victim == s.lastWritten && s.lastWrittenSkips > 0 {
		// Eager eviction follows a write, and must not undo it.
		s.lastWrittenSkips--
		s.order.Skip(victim)
		return
	}
	c := change{Store: s}
	if s.arena.PurposeOf(victim) == arena.Version {
		c.begin(s.partitionOf(victim).Table)
		c.evictEnd(victim)
	} else {
		c.begin(s.recs.At(victim).Table)
		c.evictClaim(claim{version: s.forest.TreeOf(victim), entry: victim}, evicted)
	}
	c.end()
}

// evictEnd takes a step on an end marker, which also stands for the static row.
func (c *change) evictEnd(v ref) {
	first := c.forest.At(c.forest.First(v))
	switch {
	case first != 0 && !c.ordered(first) && c.order.Unmark(first):
		c.order.Skip(v)
	case c.version(v).continuous:
		c.evictClaim(claim{version: v, gap: true}, evicted)
	case first == 0 && (c.isLayer(v) || c.version(v).newer == 0):
		partition := c.version(v).partition
		c.dropVersion(v)
		c.prunePartition(partition)
	case c.loneStatic(v) != 0 && !c.staticMustStay(v, first):
		c.evictClaim(claim{version: v, entry: first}, evicted)
	default:
		c.order.Skip(v)
	}
}

// staticMustStay reports whether a static row is the current one, and its
// partition holds other rows (rule 7).
func (s *Store) staticMustStay(v, static ref) bool {
	if !s.recs.At(static).Has(record.Indexed) {
		return false
	}
	for v = s.newest(s.version(v).partition); v != 0; v = s.version(v).older {
		if last := s.forest.At(s.forest.Last(v)); last != 0 && s.ordered(last) {
			return true
		}
	}
	return false
}

// evictClaim gives up a claim, or else an older one that it hides (rule 3). In that
// case the policy offers the same victim again.
func (c *change) evictClaim(cl claim, why removalCause) {
	for c.version(cl.version).older != 0 {
		lo, hi := c.lostWith(cl)
		older, ok := c.olderClaim(cl.version, lo, hi)
		if !ok {
			break
		}
		cl = older
	}
	if cl.gap {
		c.setContinuous(cl.version, cl.entry, false)
		c.mergeMarkers(cl.version, cl.entry)
	} else {
		c.notifyListener(cl.entry, why)
		if why == evicted {
			c.order.AddGhost(c.orderBlock(cl.entry), uint64(c.historyHashOf(cl.entry)))
		}
		c.dropWithGaps(cl.version, cl.entry, why)
	}
	c.prune(cl.version)
}

// historyHash is the hash by which the policy knows a key that comes back. It equals
// the index's hash, except that it uses a long partition key and not its alias, which changes.
func (s *Store) historyHash(p Partition, key []byte) uint64 {
	var short [record.AliasBytes]byte
	if len(p.Key) > record.MaxInline && len(key) > 0 {
		binary.LittleEndian.PutUint64(short[:], uint64(s.index.Partition(p.Key)))
		p.Key = short[:]
	}
	return uint64(s.hash(p, key))
}

// historyHashOf is [Store.historyHash] for an entry of a version.
func (s *Store) historyHashOf(entry ref) index.Hash {
	return index.Hash(s.historyHash(s.partitionOf(s.forest.TreeOf(entry)), s.recs.Key(entry)))
}

// lostWith returns the keys that a version no longer knows once a claim is gone.
func (s *Store) lostWith(cl claim) (lo, hi keyspan.Cut) {
	prev := s.forest.At(s.forest.Last(cl.version))
	next := ref(0)
	if cl.entry != 0 {
		prev, next = s.neighbours(cl.entry)
	}
	if cl.gap {
		return s.cutAfter(prev), s.cutBefore(cl.entry)
	}
	lo, hi = s.cutBefore(cl.entry), s.cutAfter(cl.entry)
	if s.continuous(cl.version, cl.entry) {
		lo = s.cutAfter(prev)
	}
	if s.continuous(cl.version, next) {
		hi = s.cutBefore(next)
	}
	return lo, hi
}
