package lru

import "github.com/shoal/shoal/arena"

// Passes is how many passes the iterator by hotness makes. It goes from the blocks that
// are likeliest to stay to those likeliest to go, while the order keeps changing. So it
// may yield a block several times, and may miss one that moves.
const Passes = len(passes)

var passes = [...]struct {
	queue   Segment
	minHeat uint8
}{{Protected, 3}, {Protected, 1}, {Probation, 1}, {Protected, 0}, {Probation, 0}}

// StartPass starts a pass of the iterator, and ends any other.
func (o *Order) StartPass(pass int) { o.iterator = o.queues[passes[pass].queue].newest }

// NextInPass advances by one block, and returns that block if it is hot enough
// for this pass.
func (o *Order) NextInPass(pass int) (block arena.Ref, done bool) {
	if block = o.iterator; block == 0 {
		return 0, true
	}
	l := o.links(block)
	heat := l.credit()
	o.iterator = l.older.ref()
	if o.mem.View().Marked(block) {
		heat += 2
	}
	if heat < passes[pass].minHeat {
		return 0, false
	}
	return block, false
}

// PushCold adds a block at the old end of its queue, which under Adaptive is the protected one.
// It is for blocks that arrive hottest first.
func (o *Order) PushCold(ref arena.Ref) {
	s := Probation
	if o.policy == Adaptive {
		s = Protected
	}
	o.mem.View().Unmark(ref)
	l, q := o.links(ref), &o.queues[s]
	l.newer = link(s) << refBits
	l.older = 0
	o.join(q, ref, q.oldest)
	q.oldest = ref
	q.len++
	q.entered++
	if o.policy == Adaptive {
		o.pushed()
	}
}
