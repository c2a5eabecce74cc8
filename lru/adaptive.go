package lru

import (
	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/region"
)

// adaptive is the state of the Adaptive policy, which has two queues.
//
// The probation queue is a FIFO window. A block that is used on two passes through it
// is promoted. Requiring two keeps out blocks that are read in one burst.
//
// The protected queue, or main queue, is a CLOCK. A lap with a use earns a block a
// credit, a lap without costs one, and a block with none is evicted.
//
// An evicted key leaves a ghost. If the key returns in less time than the oldest
// protected block has waited for its lap, it is admitted as protected. A scan never
// returns, and a loop returns no sooner than the blocks that are held, so both pass
// through the window and leave the main queue alone.
//
// A ghost hit also shows which queue was too short, and the window's share moves that
// way. The fewer evictions the key was missed by, the larger the move. A miss counts
// even if nothing stores the key again; see misses.
//
// The blocks that first filled the main queue were never promoted. If no key returns
// to displace them, they get their lap after a long wait, and the unused ones go.
//
// Time is counted in pushes. An epoch is as many as an eighth of the order's length.
type adaptive struct {
	ghosts      ghosts
	windowShare float64
	// Until the first eviction, blocks that overflow the window are promoted.
	evicting bool
	initial  uint64 // how many blocks had entered the main queue by the first eviction
	skipped  int    // victims skipped since the last removal

	epoch     uint64
	pushes    int // in this epoch
	overdue   int // epochs for which mainWait has been at its maximum
	evictions [2]uint64
	mainEpoch uint64 // when the oldest protected block was queued, at the earliest
	past      [epochs]epochStart
}

// An epochStart is the counts at the start of an epoch.
type epochStart struct {
	evictions [2]uint64
	entered   uint64 // into the main queue
}

const (
	epochsPerTurnover = 8
	// With the epochs that can be measured, this makes 12 turnovers. Holding on to
	// part of a loop that is longer still would gain little.
	maxOverdue = 12*epochsPerTurnover - epochs
	maxCredit  = 3

	firstWindow, minWindow, maxWindow = 0.02, 0.01, 0.9
	// Above this share, one use promotes a block. The window cannot grow much more, and
	// a second pass would halve the time for which it holds the blocks not yet used.
	wideWindow = 0.8
	// A margin within this share of the order counts in full.
	nearMargin = 0.05
	// How many blocks one ghost hit adds to the window, or takes from it. The main
	// queue is favoured, since it takes longer to refill.
	growStep, shrinkStep = 1, 1.5
)

func newAdaptive(a *arena.Arena) adaptive {
	return adaptive{ghosts: ghosts{arena: a, mem: a.Memory()}, windowShare: firstWindow}
}

func (o *Order) windowTarget() float64 { return o.adaptive.windowShare * float64(o.len()) }

func (o *Order) pushed() {
	a, window := &o.adaptive, &o.queues[Probation]
	if !a.evicting && float64(window.len) > o.windowTarget()+1 {
		o.requeue(window.oldest, Protected, 0)
		a.initial = o.queues[Protected].entered
	}
	a.pushes++
	if a.pushes*epochsPerTurnover >= o.len() {
		a.epoch, a.pushes = a.epoch+1, 0
		a.past[a.epoch%epochs] = epochStart{a.evictions, o.queues[Protected].entered}
		a.overdue++
		if o.mainWait() < epochs-1 {
			a.overdue = 0
		}
	}
}

func (o *Order) shortened() {
	o.adaptive.ghosts.trim(o.len())
	if o.len() == 0 {
		o.setEvicting(false)
	}
}

func (o *Order) setEvicting(evicting bool) {
	if o.adaptive.evicting != evicting {
		o.adaptive.evicting = evicting
		o.misses.wanted.Store(evicting)
	}
}

func (o *Order) adaptiveVictim(maxSkips int) arena.Ref {
	a, window, main := &o.adaptive, &o.queues[Probation], &o.queues[Protected]
	o.setEvicting(o.len() > 0)
	for v, target := o.mem.View(), o.windowTarget(); a.evicting; maxSkips-- {
		from := Protected
		lapDue := a.overdue > maxOverdue && main.entered-uint64(main.len) < a.initial
		// The window keeps its newest block, however few there are in all.
		if window.len > 1 && float64(window.len) >= target && !lapDue || window.len > 0 && a.skipped >= main.len {
			from = Probation
		}
		ref := o.queues[from].oldest
		if maxSkips <= 0 {
			return ref
		}
		switch credit, used := o.links(ref).credit(), v.Unmark(ref); {
		case used && from == Probation && (credit > 0 || a.windowShare > wideWindow):
			o.requeue(ref, Protected, 0)
		case used:
			o.requeue(ref, from, min(credit+1, maxCredit))
		case from == Protected && credit > 0:
			o.requeue(ref, Protected, credit-1)
		default:
			return ref
		}
	}
	return 0
}

// KeepsGhosts reports whether [Order.AddGhost], [Order.Admit] and [Order.Miss] do anything.
func (o *Order) KeepsGhosts() bool { return o.adaptive.evicting }

// AddGhost notes that a block in the order, whose key has this hash, is about
// to be evicted.
func (o *Order) AddGhost(ref arena.Ref, hash uint64) {
	a, l := &o.adaptive, o.links(ref)
	if !a.evicting {
		return
	}
	a.evictions[l.segment()]++
	g := fingerprint(hash)<<fingerprintShift | ghost(l.segment())<<epochBits | ghost(a.epoch%epochs)
	if l.unread() {
		g |= unreadGhost
	}
	if at := a.ghosts.place(hash); at != 0 {
		region.At[ghostSet](o.mem, at).push(g)
	}
}

// GhostSlot returns the offset of the two words that AddGhost or Admit will read for a hash, or zero.
// They may lie in two cache lines.
func (o *Order) GhostSlot(hash uint64) arena.Ref { return o.adaptive.ghosts.place(hash) }

// Admit returns the segment for a new block whose key has this hash, and which a read may have missed and loaded.
func (o *Order) Admit(hash uint64, loaded bool) Segment {
	a := &o.adaptive
	g, set, way := a.ghosts.find(hash)
	if g == 0 || !a.evicting {
		return Probation
	}
	set.remove(way)
	if g.age(a.epoch) >= maxAge {
		return Probation
	}
	from, age := g.segment(), g.age(a.epoch)
	away := float64(age) + a.windowShare*epochsPerTurnover
	sooner := from == Probation && away < float64(o.mainWait())
	if loaded && g.unread() {
		// In the window, these loads would push out the writes that wait for their read,
		// and double the delay. Keep them out of it if half of the delay fits.
		sooner = sooner || a.evictionsSince(from, a.epoch-age)+o.windowTarget() < 2*float64(o.len())
	}
	a.resizeWindow(o.windowStep(from, age, sooner))
	if from == Protected {
		return Probation
	}
	// While the main queue is well below its share, admitting a block displaces none.
	if sooner || float64(o.queues[Probation].len) > o.windowTarget()+float64(o.len())/8 {
		return Protected
	}
	return Probation
}

// windowStep returns the change in the window's share that a ghost hit calls for.
// A key that the window missed by more than nearMargin counts only if countFar is set.
func (o *Order) windowStep(from Segment, age uint64, countFar bool) float64 {
	a := &o.adaptive
	length := float64(o.len())
	margin := a.evictionsSince(from, a.epoch-age)
	weight := 1 / (length * max(margin/(nearMargin*length), 1))
	switch {
	case from == Protected:
		return -shrinkStep * weight
	case margin < nearMargin*length || countFar && margin+o.windowTarget() < length:
		return growStep * weight
	}
	return 0
}

func (a *adaptive) resizeWindow(step float64) {
	a.windowShare = min(max(a.windowShare+step, minWindow), maxWindow)
}

// evictionsSince estimates a queue's evictions since the middle of an epoch.
func (a *adaptive) evictionsSince(from Segment, epoch uint64) float64 {
	start, end := a.past[epoch%epochs].evictions[from], a.evictions[from]
	if epoch < a.epoch {
		end = a.past[(epoch+1)%epochs].evictions[from]
	}
	return float64(a.evictions[from]-end) + float64(end-start)/2
}

// mainWait returns the epochs since the oldest protected block was queued.
func (o *Order) mainWait() uint64 {
	a, main := &o.adaptive, &o.queues[Protected]
	oldest := main.entered - uint64(main.len)
	a.mainEpoch = max(a.mainEpoch+epochs-1, a.epoch) - (epochs - 1)
	for a.mainEpoch < a.epoch && a.past[(a.mainEpoch+1)%epochs].entered <= oldest {
		a.mainEpoch++
	}
	return a.epoch - a.mainEpoch
}

// Grow adds a page to the ghost table if that is too small for the order, or returns
// the hole that the page needs. There is no table before the first eviction.
func (o *Order) Grow() arena.Need {
	if !o.adaptive.evicting || o.len() < o.adaptive.ghosts.growAt {
		return 0
	}
	return o.adaptive.ghosts.grow(o.len())
}

// Moved repairs the reference to a block of the purpose [arena.Policy].
func (o *Order) Moved(from, to arena.Ref) { o.adaptive.ghosts.moved(from, to) }
