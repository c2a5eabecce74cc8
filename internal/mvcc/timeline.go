package mvcc

import (
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// A Seq is a point in time. A snapshot sees the versions whose Seq is not above its own.
type Seq uint64

// Latest is the point from which every version can be seen.
const Latest Seq = math.MaxUint64

// A Timeline is the clock and the open snapshots that stores share. Only opening
// a snapshot advances the clock, so writers read it and never write it. It is
// safe for concurrent use.
type Timeline struct {
	// The lock is held for Open and Close. Their caller takes it, so that it can
	// change its own state in the same step.
	sync.Mutex
	now atomic.Uint64
	// horizon is one more than the newest open snapshot, or zero with none open.
	horizon atomic.Uint64

	open []Seq  // ascending
	few  [2]Seq // open's first memory, in the same cache line as the lock

	openedAt []Deadline // beside open
	fewTimes [2]Deadline
	_        [64]byte // every read of the clock reads the next line
	epoch    time.Time
}

// NewTimeline returns a timeline whose clocks start now.
func NewTimeline() *Timeline {
	t := &Timeline{epoch: time.Now().Add(-1)}
	t.open, t.openedAt = t.few[:0], t.fewTimes[:0]
	return t
}

// Clock reads the monotonic clock that deadlines go by. It is never zero.
func (t *Timeline) Clock() Deadline { return Deadline(time.Since(t.epoch)) }

// TimeOf returns a deadline as a time with a monotonic reading.
func (t *Timeline) TimeOf(d Deadline) time.Time {
	return t.epoch.Add(time.Duration(min(d, math.MaxInt64)))
}

// Now returns the Seq of a write made now.
func (t *Timeline) Now() Seq { return Seq(t.now.Load()) }

// Open starts a snapshot that sees all writes so far and no later one.
func (t *Timeline) Open() Seq {
	seq := t.Now()
	t.open, t.openedAt = append(t.open, seq), append(t.openedAt, t.Clock())
	// In this order, a writer that sees the new time also sees the snapshot.
	t.horizon.Store(uint64(seq) + 1)
	t.now.Store(uint64(seq) + 1)
	return seq
}

// Close ends a snapshot. Stores learn of it through [Store.SnapshotClosed].
func (t *Timeline) Close(seq Seq) {
	if i, found := slices.BinarySearch(t.open, seq); found {
		t.open, t.openedAt = slices.Delete(t.open, i, i+1), slices.Delete(t.openedAt, i, i+1)
	}
	var horizon Seq
	if n := len(t.open); n > 0 {
		horizon = t.open[n-1] + 1
	}
	t.horizon.Store(uint64(horizon))
}

// Separates reports whether an open snapshot sees the time older but not newer.
func (t *Timeline) Separates(older, newer Seq) bool {
	horizon := Seq(t.horizon.Load())
	if horizon <= older || newer <= older {
		return false
	}
	return horizon <= newer || t.search(older, newer)
}

func (t *Timeline) search(older, newer Seq) bool {
	t.Lock()
	defer t.Unlock()
	return t.OpenIn(older, newer)
}

// OpenIn is [Timeline.Separates] for a caller that holds the lock.
func (t *Timeline) OpenIn(older, newer Seq) bool {
	i, _ := slices.BinarySearch(t.open, older)
	return i < len(t.open) && t.open[i] < newer
}

// Oldest returns the oldest open snapshot, or the time now if there is none.
func (t *Timeline) Oldest() Seq {
	t.Lock()
	defer t.Unlock()
	if len(t.open) == 0 {
		return t.Now()
	}
	return t.open[0]
}

// Snapshots returns how many are open, and the age of the oldest.
func (t *Timeline) Snapshots() (open int, oldest time.Duration) {
	t.Lock()
	defer t.Unlock()
	if len(t.open) > 0 {
		oldest = time.Duration(t.Clock() - t.openedAt[0])
	}
	return len(t.open), oldest
}
