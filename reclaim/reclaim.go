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

// Gather meets a need without evicting, if dead versions or a good deal of
// scattered memory allow it, and reports whether it did.
func (r Reclaimer) Gather(need arena.Need) bool {
	if r.freeDead() && r.arena.Fits(int(need)) {
		return true
	}
	budget := r.arena.Budget()
	return r.arena.Room()-int(need) > budget/wasteShare && r.arena.Compact(need, budget, r.holder)
}

// MakeRoom works towards a hole that meets a need, by a short try at compaction
// and then by evicting. The caller then tries its operation again, whose need may
// have changed with what was freed.
func (r Reclaimer) MakeRoom(need arena.Need) {
	size, room := int(need), r.arena.Room()
	if room >= size && r.arena.Compact(need, effortFactor*size, r.holder) {
		return
	}
	if !r.evictBatch() {
		r.lastResort(need)
	}
	for goal := room + size/effortFactor; r.arena.Room() < goal && r.evictBatch(); { //nolint:revive // the condition is the work
	}
}

// lastResort runs when all is evicted. Only the arena's own reserve can be in the way.
func (r Reclaimer) lastResort(need arena.Need) {
	if !r.arena.Compact(need, 2*r.arena.Budget(), r.holder) {
		panic(fmt.Sprintf("reclaim: an empty arena of %d bytes has no room for %d", r.arena.Budget(), need))
	}
}

// Short reports whether free memory has fallen below the headroom.
func (r Reclaimer) Short() bool {
	return r.arena.Room() < min(r.arena.Budget()/headroomShare, maxHeadroom)
}

// Ahead frees one batch, before anyone needs it.
func (r Reclaimer) Ahead() {
	if !r.freeDead() {
		r.evictBatch()
	}
}

// RaiseFloor makes way for the holder's array to grow, or returns the hole that
// a block in the way needs.
func (r Reclaimer) RaiseFloor() arena.Need {
	return r.arena.RaiseFloor(r.holder.FloorWanted(), r.holder)
}

// Shrink does a bounded part of bringing the arena down to its budget.
func (r Reclaimer) Shrink() (done bool, err error) {
	if r.Short() && (r.freeDead() || r.evictBatch()) {
		return false, nil
	}
	done, need, err := r.arena.Shrink(r.holder)
	if need != 0 && !r.Gather(need) {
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
