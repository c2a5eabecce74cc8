package lru

import "sync/atomic"

const (
	// One key in missSample is reported when it misses, and counts for as many.
	// So most misses write no shared memory.
	missSample = 8
	// A reported miss waits for this many others, to let a write follow it.
	pendingMisses = 32
)

// misses finds the ghost hits that [Order.Admit] never sees, because nothing
// stores the key after the miss.
type misses struct {
	wanted  atomic.Bool // the order keeps ghosts
	_       [64]byte
	buffer  readBuffer
	pending [pendingMisses]pendingMiss
	next    int
}

// A pendingMiss is a ghost hit that counts unless Admit takes the ghost first.
type pendingMiss struct {
	hash  uint64
	ghost ghost
	step  float64 // for the window's share
}

// Miss records that a reader did not find the key with this hash. Like [Order.Hit],
// it never waits, and reports whether the buffer is full.
func (o *Order) Miss(hash uint64) (full bool) {
	// These bits are above the fingerprint, and do not choose the ghost's set.
	sampled := hash>>48%missSample == 0
	return sampled && o.misses.wanted.Load() && o.misses.buffer.add(hash)
}

// missed judges a miss now, and applies the oldest pending one.
func (o *Order) missed(hash uint64) {
	a, m := &o.adaptive, &o.misses
	g, _, _ := a.ghosts.find(hash)
	if !a.evicting || g == 0 || g.age(a.epoch) >= maxAge {
		return
	}
	oldest := &m.pending[m.next]
	if found, set, way := a.ghosts.find(oldest.hash); found != 0 && found == oldest.ghost {
		set.remove(way)
		a.resizeWindow(missSample * oldest.step)
	}
	// The key is not coming back, so only a larger window could have kept it.
	*oldest = pendingMiss{hash, g, o.windowStep(g.segment(), g.age(a.epoch), true)}
	m.next = (m.next + 1) % pendingMisses
}
