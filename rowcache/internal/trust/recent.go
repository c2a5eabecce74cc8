package trust

import (
	"hash/maphash"
	"sync/atomic"
	"time"
)

const (
	// recentFor is how long a change stays recent.
	recentFor = time.Minute
	// longestStep bounds what one pause adds to a [RunningTime].
	longestStep = 5 * time.Second
	recentSlots = 8 << 10
)

// A RunningTime is a clock that all but stands still while nobody advances it, as in a process
// that is frozen.
type RunningTime struct {
	elapsed atomic.Int64
	last    time.Time
}

// Advance adds the time since the last call. Calls must not overlap.
func (r *RunningTime) Advance(now time.Time) {
	if !r.last.IsZero() {
		r.elapsed.Add(int64(min(now.Sub(r.last), longestStep)))
	}
	r.last = now
}

func (r *RunningTime) secondsAfter(d time.Duration) uint32 {
	return uint32((time.Duration(r.elapsed.Load()) + d) / time.Second)
}

// Recent is the partitions that others have changed in about the last minute of running time.
// It keeps only hashes, so it may have too many, and never too few. Changes must not overlap.
type Recent struct {
	clock *RunningTime
	seed  maphash.Seed
	// Each is the second from which on its partitions are no longer recent.
	all   atomic.Uint32
	slots [recentSlots]atomic.Uint32
}

// NewRecent returns one with no partition.
func NewRecent(clock *RunningTime) *Recent { return &Recent{clock: clock, seed: maphash.MakeSeed()} }

func (r *Recent) slot(partition []byte) *atomic.Uint32 {
	return &r.slots[maphash.Bytes(r.seed, partition)%recentSlots]
}

// Add records a change of a partition.
func (r *Recent) Add(partition []byte) { r.slot(partition).Store(r.clock.secondsAfter(recentFor)) }

// AddAll records a change that may be of any.
func (r *Recent) AddAll() { r.all.Store(r.clock.secondsAfter(recentFor)) }

// Has reports whether a partition may have changed recently.
func (r *Recent) Has(partition []byte) bool {
	return r.clock.secondsAfter(0) < max(r.all.Load(), r.slot(partition).Load())
}
