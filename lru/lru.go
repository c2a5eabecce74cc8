// Package lru keeps blocks of an arena in an order of eviction. The order is
// intrusive and allocates nothing: its links are bytes 4 to 11 of each block.
// A block in an order must be at least [MinBlock] bytes long.
//
// [Order.Hit] may be called from any goroutine. Everything else belongs to the
// arena's owner.
package lru

import (
	"fmt"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/region"
)

// MinBlock is the size from which blocks have a visited mark each.
const MinBlock = region.MarkSpan

// A Policy chooses the victim.
type Policy uint8

const (
	// SIEVE passes a hand from old to new blocks, and takes the first that was
	// not used since the hand last came by (Zhang et al., NSDI 2024).
	SIEVE Policy = iota
	// LRU takes the block whose last use is the oldest.
	LRU
)

type links struct {
	_            uint32
	newer, older arena.Ref
}

// An Order is a list of blocks, from the oldest to the newest.
type Order struct {
	mem    *region.Memory
	policy Policy
	_      [64]byte // readers share the line above, and write the buffer

	hits hitBuffer

	oldest, newest arena.Ref
	hand           arena.Ref // SIEVE's next candidate; zero means the oldest
}

// New returns an empty order over the blocks of a.
func New(a *arena.Arena, p Policy) *Order { return &Order{mem: a.Memory(), policy: p} }

func (o *Order) links(ref arena.Ref) *links { return region.At[links](o.mem, ref) }

// Push adds a block as the newest.
func (o *Order) Push(ref arena.Ref) {
	o.mem.View().Unmark(ref)
	o.link(o.newest, ref, 0)
}

// Remove takes a block out.
func (o *Order) Remove(ref arena.Ref) {
	l := o.links(ref)
	if o.hand == ref {
		o.hand = l.newer
	}
	o.join(l.older, l.newer)
}

// Replace gives the place and the mark of one block to another.
func (o *Order) Replace(from, to arena.Ref) {
	l := o.links(from)
	o.link(l.older, to, l.newer)
	if o.hand == from {
		o.hand = to
	}
	o.MoveMark(from, to)
}

// MoveMark gives the visited mark of one block to another. Neither has to be
// in the order.
func (o *Order) MoveMark(from, to arena.Ref) {
	if v := o.mem.View(); v.Unmark(from) {
		v.Mark(to)
	} else {
		v.Unmark(to)
	}
}

// Unmark clears the visited mark of a block, and reports whether it was set.
func (o *Order) Unmark(ref arena.Ref) bool { return o.mem.View().Unmark(ref) }

func (o *Order) link(older, ref, newer arena.Ref) {
	o.join(older, ref)
	o.join(ref, newer)
}

func (o *Order) join(older, newer arena.Ref) {
	if older != 0 {
		o.links(older).newer = newer
	} else {
		o.oldest = newer
	}
	if newer != 0 {
		o.links(newer).older = older
	} else {
		o.newest = older
	}
}

// Touch records a use of a block in the order.
func (o *Order) Touch(ref arena.Ref) {
	if o.policy == SIEVE {
		o.mem.View().Mark(ref)
	} else if ref != o.newest {
		o.Remove(ref)
		o.link(o.newest, ref, 0)
	}
}

// Victim returns the block to evict next, or zero if there is none. It stays in
// the order. To bound the work, SIEVE passes over at most patience visited
// blocks, and then takes the next whatever its mark.
func (o *Order) Victim(patience int) arena.Ref {
	if o.policy == LRU || o.oldest == 0 {
		return o.oldest
	}
	for v := o.mem.View(); ; patience-- {
		if o.hand == 0 {
			o.hand = o.oldest
		}
		if patience <= 0 || !v.Unmark(o.hand) {
			return o.hand
		}
		o.hand = o.links(o.hand).newer
	}
}

// Spare passes over the block that [Order.Victim] has just returned.
func (o *Order) Spare(victim arena.Ref) {
	if o.policy == LRU {
		o.Touch(victim)
	} else {
		o.hand = o.links(victim).newer
	}
}

// Check verifies the links, and calls visit for each block from the oldest on.
func (o *Order) Check(visit func(arena.Ref)) error {
	handSeen := o.hand == 0
	var older arena.Ref
	for ref := o.oldest; ref != 0; older, ref = ref, o.links(ref).newer {
		if o.links(ref).older != older {
			return fmt.Errorf("lru: block %d does not link back to %d", ref, older)
		}
		handSeen = handSeen || ref == o.hand
		visit(ref)
	}
	if older != o.newest {
		return fmt.Errorf("lru: the order ends at %d, not %d", older, o.newest)
	}
	if !handSeen {
		return fmt.Errorf("lru: the hand is at %d, outside the order", o.hand)
	}
	return nil
}
