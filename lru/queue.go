package lru

import (
	"fmt"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/region"
)

// A Segment is the queue that a block is in. SIEVE and LRU use only Probation.
type Segment uint8

// The segments.
const (
	Probation Segment = iota
	Protected
)

// A link is an offset, and in the two bits that no offset needs, some state.
type link uint32

const (
	refBits      = 30
	refMask link = 1<<refBits - 1

	_ = uint(1<<refBits - region.MaxSize/region.Word) // every offset fits
)

func (l link) ref() arena.Ref     { return arena.Ref(l & refMask) }
func (l link) state() uint8       { return uint8(l >> refBits) }
func (l *link) set(ref arena.Ref) { *l = *l&^refMask | link(ref) }

type links struct {
	_            uint32
	newer, older link
}

// unreadBit is beside the segment. It lasts until the block is queued again.
const unreadBit link = 2 << refBits

func (l *links) segment() Segment { return Segment(l.newer.state() & 1) }
func (l *links) unread() bool     { return l.newer&unreadBit != 0 }
func (l *links) credit() uint8    { return l.older.state() }

type queue struct {
	oldest, newest arena.Ref
	len            int
	entered        uint64 // how many blocks were ever enqueued
}

func (o *Order) links(ref arena.Ref) *links { return region.At[links](o.mem, ref) }

// SegmentOf returns the segment of a block in the order.
func (o *Order) SegmentOf(ref arena.Ref) Segment { return o.links(ref).segment() }

func (o *Order) enqueue(ref arena.Ref, s Segment, credit uint8) {
	l, q := o.links(ref), &o.queues[s]
	l.newer = link(s) << refBits
	l.older = link(credit)<<refBits | link(q.newest)
	if q.newest != 0 {
		o.links(q.newest).newer.set(ref)
	} else {
		q.oldest = ref
	}
	q.newest = ref
	q.len++
	q.entered++
}

func (o *Order) dequeue(ref arena.Ref) {
	l := o.links(ref)
	q := &o.queues[l.segment()]
	if o.iterator == ref {
		o.iterator = l.older.ref()
	}
	o.join(q, l.older.ref(), l.newer.ref())
	q.len--
}

func (o *Order) requeue(ref arena.Ref, s Segment, credit uint8) {
	o.dequeue(ref)
	o.enqueue(ref, s, credit)
}

func (o *Order) join(q *queue, older, newer arena.Ref) {
	if older != 0 {
		o.links(older).newer.set(newer)
	} else {
		q.oldest = newer
	}
	if newer != 0 {
		o.links(newer).older.set(older)
	} else {
		q.newest = older
	}
}

// Check verifies the links, and calls visit for each block.
func (o *Order) Check(visit func(arena.Ref)) error {
	handSeen := o.hand == 0
	for s, q := range o.queues {
		var older arena.Ref
		for ref := q.oldest; ref != 0; older, ref = ref, o.links(ref).newer.ref() {
			if l := o.links(ref); l.older.ref() != older || l.segment() != Segment(s) {
				return fmt.Errorf("lru: block %d does not belong after %d", ref, older)
			}
			handSeen = handSeen || ref == o.hand
			q.len--
			visit(ref)
		}
		if older != q.newest || q.len != 0 {
			return fmt.Errorf("lru: a queue ends at %d, not %d, and is %d short", older, q.newest, q.len)
		}
	}
	if !handSeen {
		return fmt.Errorf("lru: the hand is at %d, outside the order", o.hand)
	}
	return o.adaptive.ghosts.check()
}
