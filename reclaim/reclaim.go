// Package reclaim frees a shard's memory, on demand and ahead of demand. It
// allocates nothing, in the Go heap or the arena, and each call does work in
// proportion to what was asked for.
//
// It frees dead versions first, compacts if the memory is there but in pieces,
// and evicts last.
package reclaim

import (
	"fmt"

	"github.com/shoal/shoal/arena"
)

// Holder is what owns the blocks of an arena.
type Holder interface {
	arena.Mover
	// FreeDead frees something that no reader can see, and reports whether it did.
	FreeDead() bool
	// Evict takes a step towards evicting, and reports whether anything was left.
	Evict() bool
	// FloorWanted returns the floor that the holder would like.
	FloorWanted() int
}

const (
	// A batch of evictions ends at whichever of these comes first.
	batchBytes = 2 << 10
	batchSteps = 64
	// Eviction ahead of demand keeps this much free, so that most requests find
	// a hole that fits.
	headroomShare = 64
	maxHeadroom   = 256 << 10
	// With more than this share of the arena free, nothing is evicted until a
	// whole lap of compaction has failed. With less, compaction gets a short try.
	wasteShare   = 8
	effortFactor = 4
)

// A Reclaimer makes room in one arena. It belongs to the arena's owner.
type Reclaimer struct {
	arena  *arena.Arena
	holder Holder
}

// New returns a reclaimer for the blocks that h holds in a.
func New(a *arena.Arena, h Holder) Reclaimer { return Reclaimer{arena: a, holder: h} }

// MakeRoom works towards a hole that meets a need. The caller then tries its
// operation again, whose need may have changed with what was freed.
func (r Reclaimer) MakeRoom(need arena.Need) {
	size := int(need)
	if r.freeDead() && r.arena.Fits(size) {
		return
	}
	if spare := r.arena.Room() - size; spare >= 0 {
		effort := effortFactor * size
		if spare > r.arena.Budget()/wasteShare {
			effort = r.arena.Budget()
		}
		if r.arena.Compact(need, effort, r.holder) {
			return
		}
	}
	for goal := r.arena.Room() + size/effortFactor + 1; r.arena.Room() < goal; {
		if !r.evictBatch() {
			r.lastResort(need)
			return
		}
	}
}

// lastResort runs when all is evicted. Only the arena's own reserve can be in the way.
func (r Reclaimer) lastResort(need arena.Need) {
	if !r.arena.Compact(need, r.arena.Budget(), r.holder) {
		panic(fmt.Sprintf("reclaim: an empty arena of %d bytes has no room for %d", r.arena.Budget(), need))
	}
}

// Ahead frees one batch if free memory is short, and makes way for the index to grow.
func (r Reclaimer) Ahead() {
	if r.short() && !r.freeDead() {
		r.evictBatch()
	}
	if want := r.holder.FloorWanted(); want > r.arena.Floor() {
		if need := r.arena.RaiseFloor(want, r.holder); need != 0 {
			r.MakeRoom(need)
		}
	}
}

func (r Reclaimer) short() bool {
	return r.arena.Room() < min(r.arena.Budget()/headroomShare, maxHeadroom)
}

// Shrink does a bounded part of bringing the arena down to its budget.
func (r Reclaimer) Shrink() (done bool, err error) {
	if r.short() && (r.freeDead() || r.evictBatch()) {
		return false, nil
	}
	done, need, err := r.arena.Shrink(r.holder)
	if need != 0 {
		r.MakeRoom(need)
	}
	return done, err
}

func (r Reclaimer) freeDead() bool {
	steps := 0
	for steps < batchSteps && r.holder.FreeDead() {
		steps++
	}
	return steps > 0
}

// evictBatch reports whether there was anything to evict.
func (r Reclaimer) evictBatch() bool {
	goal := r.arena.Room() + batchBytes
	for steps := 0; steps < batchSteps && r.arena.Room() < goal; steps++ {
		if !r.holder.Evict() {
			return steps > 0
		}
	}
	return true
}
