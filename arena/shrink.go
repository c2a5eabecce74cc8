package arena

import (
	"fmt"

	"github.com/shoal/shoal/internal/invariants"
)

// A shrink walks the blocks beyond the new limit twice. The first walk fences the
// holes, so that the second can move blocks without their landing there.
type shrinkPhase uint8

const (
	notShrinking shrinkPhase = iota
	fencing
	emptying
)

type shrinkState struct {
	phase shrinkPhase
	at    Ref
}

// Work in one call of Shrink: a block passed counts one, a block moved moveCost.
const (
	shrinkStep = 128 // in moves
	moveCost   = 16
)

// chunkOf numbers the chunks of 128 KiB.
func chunkOf(ref Ref) int { return int(ref >> 14) }

// boundaryBelow returns the start of a block below ref, and most likely near it.
func (a *Arena) boundaryBelow(ref Ref) Ref {
	for i := chunkOf(ref) - 1; i >= 0; i-- {
		if a.blockStarts[i] != 0 {
			return a.blockStarts[i]
		}
	}
	return a.floor
}

// Shrink does a bounded part of the work that a cut in the budget calls for.
// When it is done, the memory beyond the budget is back with the system.
func (a *Arena) Shrink(m Mover) (done bool, need Need, err error) {
	if a.shrink.phase == notShrinking {
		limit := topFor(a.budget)
		if limit == a.top {
			return true, 0, nil
		}
		a.limit, a.tail = limit, 0
		a.shrink = shrinkState{phase: fencing, at: a.boundaryBelow(a.limit)}
	}
	for work := 0; a.shrink.at < a.top; work++ {
		if work >= invariants.Limit(shrinkStep)*moveCost {
			return false, 0, nil
		}
		at, words := a.shrink.at, a.words(a.shrink.at)
		switch p := a.PurposeOf(at); {
		case p == hole && at+words >= a.limit:
			a.unlist(at)
			a.list(at, words)
		case p != hole && p != fenced && at+words > a.limit && a.shrink.phase == emptying:
			if need := a.moveOut(at, m); need != 0 {
				return false, need, nil
			}
			work += moveCost
			continue
		}
		a.shrink.at = at + words
	}
	if a.shrink.phase == fencing {
		a.shrink = shrinkState{phase: emptying, at: a.boundaryBelow(a.limit)}
		return false, 0, nil
	}
	a.top = a.limit
	a.cursor = a.floor
	a.shrink = shrinkState{}
	if err := a.mem.Resize(bytesIn(a.top), a.touched()); err != nil {
		return true, 0, fmt.Errorf("arena: %w", err)
	}
	return true, 0, nil
}
