package index

import (
	"math/bits"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/invariants"
)

// Records per home bucket. A bucket that awaits its split holds up to twice the
// mean, so at maxLoad about 3% of the records are in overflow buckets.
const (
	maxLoad = 6
	minLoad = 4
)

// FloorWanted returns the floor, in bytes, that lets the index go on growing.
func (x *Index) FloorWanted() int {
	const spare = 8
	return int(x.currentShape().buckets()+spare) * bucketBytes
}

// buddy returns the bucket that n was split from.
func buddy(n uint32) uint32 { return n &^ (1 << (bits.Len32(n) - 1)) }

// growIfFull splits one bucket. Without the memory for that, it does nothing.
func (x *Index) growIfFull() {
	old := x.currentShape()
	fresh := old.buckets()
	if x.count <= int(fresh)*maxLoad || int(fresh+1)*bucketBytes > x.arena.Floor() {
		return
	}
	grown, source := old+1, buddy(fresh)
	*x.bucket(fresh) = bucket{}
	x.each(source, func(b *bucket, slot int) { x.mem.Prefetch(arena.Ref(b.refs[slot])) })
	leaves := func(rec arena.Ref) bool { return grown.home(x.HashOf(rec)) == fresh }
	if !x.copyRecords(source, fresh, leaves) {
		x.freeOverflow(fresh)
		return
	}
	x.publish(grown)
	x.clearCopies(source, fresh)
}

// shrinkIfSparse joins the last bucket to its buddy, if there is the memory.
func (x *Index) shrinkIfSparse() {
	for {
		old := x.currentShape()
		last := old.buckets() - 1
		if last == 0 || x.count >= int(last)*minLoad {
			return
		}
		if !x.copyRecords(last, buddy(last), func(arena.Ref) bool { return true }) {
			x.clearCopies(buddy(last), last)
			return
		}
		x.publish(old - 1 + nextEpoch)
		x.freeOverflow(last)
		x.arena.LowerFloor(x.FloorWanted())
	}
}

func (x *Index) each(home uint32, visit func(b *bucket, slot int)) {
	for b := x.bucket(home); b != nil; b = x.next(b) {
		for s := b.filled(); s != 0; s = s.rest() {
			visit(b, s.first())
		}
	}
}

// copyRecords makes the chosen records of one bucket reachable from another too.
func (x *Index) copyRecords(from, to uint32, chosen func(arena.Ref) bool) bool {
	ok := true
	x.each(from, func(b *bucket, slot int) {
		tag, rec := b.tags[slot], arena.Ref(b.refs[slot])
		if !ok || !chosen(rec) || x.tryPlace(to, tag, rec) {
			return
		}
		block := x.arena.TryAlloc(arena.Index, overflowBytes)
		if ok = block != 0; ok {
			x.addOverflow(to, block).set(0, tag, rec)
		}
	})
	invariants.Reach(invariants.Resizing)
	return ok
}

// clearCopies removes from one bucket the records that another holds.
func (x *Index) clearCopies(home, keeper uint32) {
	x.each(keeper, func(kept *bucket, keptSlot int) {
		for b := x.bucket(home); b != nil; b = x.next(b) {
			for s := b.tagged(kept.tags[keptSlot]); s != 0; s = s.rest() {
				if b.refs[s.first()] == kept.refs[keptSlot] {
					b.set(s.first(), 0, 0)
				}
			}
		}
	})
	// Their next change advances the keeper's stamp, which readers here do not see.
	x.retire(x.bucket(home))
	x.dropEmptyOverflow(x.bucket(home))
}

// freeOverflow frees the overflow of a bucket that no reader can trust.
func (x *Index) freeOverflow(home uint32) {
	for block := arena.Ref(x.bucket(home).overflow); block != 0; {
		next := arena.Ref(x.overflowAt(block).overflow)
		x.arena.Free(block)
		block = next
	}
}

// A Sweep is a place in a pass over all buckets. The zero Sweep is the start.
//
// It counts through the hashes with their bits reversed. The two halves of a
// split are neighbours in that order, so no resize can hide a record from it.
type Sweep struct {
	hash uint32
	Done bool
}

// Pick returns a record in the sweep's bucket that is wanted, or zero.
func (x *Index) Pick(s Sweep, wanted func(arena.Ref) bool) (found arena.Ref) {
	x.each(x.currentShape().home(Hash(s.hash)), func(b *bucket, slot int) {
		if rec := arena.Ref(b.refs[slot]); found == 0 && wanted(rec) {
			found = rec
		}
	})
	return found
}

// Advance moves a sweep to the next bucket.
func (x *Index) Advance(s *Sweep) {
	now := x.currentShape()
	mask := now.mask()
	if upperHalf := s.hash&mask | (mask ^ mask>>1); upperHalf >= now.buckets() {
		mask >>= 1
	}
	s.hash = bits.Reverse32(bits.Reverse32(s.hash|^mask) + 1)
	s.Done = s.hash == 0
}
