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

// grow splits one bucket. Without the memory for that, it does nothing.
func (x *Index) grow() {
	old := x.currentShape()
	fresh := old.buckets()
	if int(fresh+1)*bucketBytes > x.arena.Floor() {
		return
	}
	grown := old + 1
	source := buddy(fresh)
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
			x.addOverflow(to, block, tag, rec)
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
	x.trimOverflow(x.bucket(home))
}

// freeOverflow frees the overflow of a bucket that no reader can trust.
func (x *Index) freeOverflow(home uint32) {
	for block := arena.Ref(x.bucket(home).overflow); block != 0; {
		next := arena.Ref(x.overflowAt(block).overflow)
		x.arena.Free(block)
		block = next
	}
}
