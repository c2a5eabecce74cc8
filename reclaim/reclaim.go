// Package reclaim is a part of the engine, and no API: it may change in any release, and
// programs outside this module cannot construct it.
//
// It frees a shard's memory, on demand and eagerly. It
// allocates nothing, in the Go heap or the arena, and each call does work in
// proportion to what was asked for.
//
// It frees dead versions first, compacts if the memory is there but in pieces,
// tries to borrow more, and evicts last.
package reclaim

import (
	"fmt"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/sealed"
)

// Holder is what owns the blocks of an arena.
type Holder interface {
	arena.Mover
	// FreeDead frees something that no reader can see, and reports whether it did.
	FreeDead() bool
	// EvictBatch evicts until so many bytes are free or it has taken so many steps, and
	// reports whether anything was left.
	EvictBatch(bytes, steps int) bool
	// EvictForReuse takes one step of eviction, and returns the bytes that it has freed or
	// given to [arena.Arena.Recycle].
	EvictForReuse() int
	// FloorWanted returns the floor that the holder would like.
	FloorWanted() int
}

const (
	// A batch of evictions ends at whichever of these comes first.
	batchBytes = 2 << 10
	batchSteps = 64
	// Eager eviction makes up for the last change with up to so many batches.
	maxBatches = 5
	// Eager eviction keeps this much free, so that most requests find
	// a hole that fits.
	headroomShare = 64
	maxHeadroom   = 256 << 10
	// With more than this share of the arena free, compaction gets a long try
	// before anything is evicted. With less, it gets a short one.
	wasteShare       = 16
	effortFactor     = 4
	longEffortFactor = 4 * wasteShare
	minLongEffort    = 256 << 10
)

// A Lender is asked before anything is evicted.
type Lender interface {
	// Borrow reports whether the arena has got, or is about to get, more memory.
	// The need is zero if only the headroom is short.
	Borrow(arena.Need) bool
	// Evicted tells how many bytes were evicted for want of that.
	Evicted(bytes int)
}

// A Reclaimer makes room in one arena. It belongs to the arena's owner.
type Reclaimer struct {
	arena    *arena.Arena
	holder   Holder
	lender   Lender
	lastRoom int // after the last call of KeepHeadroom
}

// New returns a reclaimer for the blocks that h holds in a.
func New(_ sealed.Token, a *arena.Arena, h Holder, l Lender) Reclaimer {
	return Reclaimer{arena: a, holder: h, lender: l}
}

// MakeRoom works towards a hole that meets a need. The caller then tries its
// operation again, whose need may have changed with what was freed.
func (r *Reclaimer) MakeRoom(need arena.Need) {
	if !r.gather(need) && !r.lender.Borrow(need) {
		r.evictFor(need)
	}
}

// gather meets a need from dead versions or from wasted memory, if it can.
func (r *Reclaimer) gather(need arena.Need) bool {
	return r.freeDead() && r.arena.Fits(int(need)) || r.compactWaste(need)
}

func (r *Reclaimer) compactWaste(need arena.Need) bool {
	return r.arena.Room()-int(need) > r.arena.Budget()/wasteShare &&
		r.arena.Compact(need, max(longEffortFactor*int(need), minLongEffort), r.holder)
}

func (r *Reclaimer) evictFor(need arena.Need) {
	size := int(need)
	room := r.arena.Room()
	if room >= size && r.arena.Compact(need, effortFactor*size, r.holder) {
		return
	}
	some := r.evictBatch()
	// With all evicted, only the arena's own reserve can be in the way.
	if !some && !r.arena.Compact(need, 2*r.arena.Budget(), r.holder) {
		panic(fmt.Sprintf("reclaim: an empty arena of %d bytes has no room for %d", r.arena.Budget(), need))
	}
	for some && r.arena.Room() < room+size/effortFactor {
		some = r.evictBatch()
	}
	r.lender.Evicted(r.arena.Room() - room)
	// Holes smaller than every block can be joined only while there is a larger
	// one to move blocks into, as there may be now.
	if r.arena.Fits(size) {
		r.compactWaste(2 * need)
	}
}

// KeepHeadroom evicts a little more than the last change took, if free memory is short. It
// also makes way for the holder's array to grow.
func (r *Reclaimer) KeepHeadroom() {
	if room := r.arena.Room(); room < r.headroom() && !r.freeDead() && !r.lender.Borrow(0) {
		batches := min(max((r.lastRoom-room)/batchBytes+1, 1), maxBatches)
		r.holder.EvictBatch(batches*batchBytes, batches*batchSteps)
		r.lender.Evicted(r.arena.Room() - room)
	}
	if want := r.holder.FloorWanted(); want > r.arena.Floor() {
		if need := r.arena.RaiseFloor(want, r.holder); need != 0 {
			r.MakeRoom(need)
		}
	}
	r.lastRoom = r.arena.Room()
}

// EvictEarly evicts one block, unless a batch more than the headroom is free. A writer calls it before
// its change, while it waits for memory. If the rows are of much the same size, that takes the place of all batches.
func (r *Reclaimer) EvictEarly() {
	if r.arena.Room() < r.headroom()+batchBytes && !r.holder.FreeDead() && !r.lender.Borrow(0) {
		r.lender.Evicted(r.holder.EvictForReuse())
	}
}

func (r *Reclaimer) headroom() int { return min(r.arena.Budget()/headroomShare, maxHeadroom) }

// Shrink does a bounded part of bringing the arena down to its budget.
func (r *Reclaimer) Shrink() (done bool, err error) {
	if r.arena.Room() < r.headroom() && (r.freeDead() || r.evictBatch()) {
		return false, nil
	}
	done, need, err := r.arena.Shrink(r.holder)
	if need != 0 && !r.gather(need) {
		r.evictFor(need)
	}
	return done, err
}

func (r *Reclaimer) freeDead() bool {
	steps := 0
	for steps < batchSteps && r.holder.FreeDead() {
		steps++
	}
	return steps > 0
}

// evictBatch reports whether there was anything to evict.
func (r *Reclaimer) evictBatch() bool { return r.holder.EvictBatch(batchBytes, batchSteps) }
