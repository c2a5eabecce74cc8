// Package lru is a part of the engine, and no API: it may change in any release, and
// programs outside this module cannot construct it.
//
// It keeps blocks of an arena in an order of eviction. The order is
// intrusive: its links are bytes 4 to 11 of each block, which must be at least
// [MinBlock] bytes long. Only [Order.Grow] allocates.
//
// [Order.Hit] and [Order.Miss] may be called from any goroutine. Everything else
// belongs to the arena's owner.
package lru

import (
	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/region"
	"github.com/shoal/shoal/internal/sealed"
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
	// Adaptive tries new blocks in a window whose size follows the workload, and
	// keeps those that come back sooner than the ones it has.
	Adaptive
)

// An Order is the blocks that may be evicted.
type Order struct {
	mem    *region.Memory
	policy Policy
	_      [64]byte // readers share the line above; the owner writes the rest

	queues   [2]queue  // by Segment; only Adaptive uses both
	hand     arena.Ref // SIEVE's next candidate; zero means the oldest
	iterator arena.Ref // the next block of the current pass; see Passes
	adaptive adaptive
	hits     readBuffer
	misses   misses
}

// New returns an empty order over the blocks of a.
func New(_ sealed.Token, a *arena.Arena, p Policy) *Order {
	return &Order{mem: a.Memory(), policy: p, adaptive: newAdaptive(a)}
}

func (o *Order) len() int { return o.queues[Probation].len + o.queues[Protected].len }

// Prefetch asks for the ghosts of a hash, and for the block that the next push will link to.
func (o *Order) Prefetch(hash uint64) {
	ghosts, newest := o.GhostSlot(hash), o.queues[Probation].newest
	if ghosts == 0 {
		ghosts = newest
	}
	o.mem.PrefetchForWrite(ghosts, ghosts+1, newest, newest)
}

// Push adds a block as the newest. Its segment comes from [Order.Admit] or [Order.SegmentOf], or is
// Probation. It is unread if it comes from a write, and a miss of its key would load it.
func (o *Order) Push(ref arena.Ref, s Segment, unread bool) {
	o.mem.View().Unmark(ref)
	o.enqueue(ref, s, 0)
	if o.policy == Adaptive {
		o.pushed()
		if l := o.links(ref); unread && l.segment() == Probation {
			l.newer |= unreadBit
		}
	}
}

// Remove takes a block out.
func (o *Order) Remove(ref arena.Ref) {
	if o.hand == ref {
		o.hand = o.links(ref).newer.ref()
	}
	o.dequeue(ref)
	if o.policy == Adaptive {
		o.adaptive.skipped = 0
		if o.len() <= o.adaptive.ghosts.trimAt {
			o.shortened()
		}
	}
}

// Replace gives the place and the mark of one block to another.
func (o *Order) Replace(from, to arena.Ref) {
	old, l := o.links(from), o.links(to)
	l.newer, l.older = old.newer, old.older
	q := &o.queues[l.segment()]
	o.join(q, l.older.ref(), to)
	o.join(q, to, l.newer.ref())
	if o.hand == from {
		o.hand = to
	}
	if o.iterator == from {
		o.iterator = to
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

// MarksOnly reports whether [Order.Touch] does nothing but set the visited mark,
// which any goroutine may do.
func (o *Order) MarksOnly() bool { return o.policy != LRU }

// Following returns the block after one in its queue, which is likely to be the
// victim after it, or zero.
func (o *Order) Following(ref arena.Ref) arena.Ref { return o.links(ref).newer.ref() }

// Touch records a use of a block in the order.
func (o *Order) Touch(ref arena.Ref) {
	if o.policy != LRU {
		o.mem.View().Mark(ref)
	} else if ref != o.queues[Probation].newest {
		o.requeue(ref, Probation, 0)
	}
}

// Victim returns the block to evict next, or zero if there is none. It stays in
// the order. To bound the work, it skips at most maxSkips blocks that have
// been used, and then takes the next regardless.
func (o *Order) Victim(maxSkips int) arena.Ref {
	oldest := o.queues[Probation].oldest
	switch {
	case o.policy == Adaptive:
		return o.adaptiveVictim(maxSkips)
	case o.policy == LRU || oldest == 0:
		return oldest
	}
	for v := o.mem.View(); ; maxSkips-- {
		if o.hand == 0 {
			o.hand = oldest
		}
		if maxSkips <= 0 || !v.Unmark(o.hand) {
			return o.hand
		}
		o.hand = o.links(o.hand).newer.ref()
	}
}

// Skip passes over the block that [Order.Victim] has just returned.
func (o *Order) Skip(victim arena.Ref) {
	switch o.policy {
	case LRU:
		o.Touch(victim)
	case SIEVE:
		o.hand = o.links(victim).newer.ref()
	case Adaptive:
		o.adaptive.skipped++
		o.requeue(victim, Protected, 0)
	}
}
