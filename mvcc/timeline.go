package mvcc

import (
	"math"
	"math/bits"
	"runtime"
	"slices"
	"sort"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shoal/shoal/internal/clock"
	"github.com/shoal/shoal/internal/percpu"
	"github.com/shoal/shoal/internal/sealed"
)

// A Seq is a point in time. A snapshot sees the versions whose Seq is not above its own.
type Seq uint64

// Latest is the point from which every version can be seen.
const Latest Seq = math.MaxUint64

// A Timeline is the sequence numbers and the open snapshots that stores share. It is safe
// for concurrent use.
//
// Only a snapshot advances the time, and only if a write has used it. Snapshots register
// in a stripe of their processor. So with no write between them they share no cache line.
type Timeline struct {
	now      atomic.Uint64 // twice the time, and one more once a write has used it
	occupied atomic.Uint64 // a bit for each stripe that may have a snapshot
	stripes  []stripe
	_        [64]byte // every hit with a deadline reads the clock
	clock    clock.Clock
}

type stripe struct {
	mu      sync.Mutex
	horizon atomic.Uint64 // one more than the newest snapshot, or zero with none
	open    []Lease       // ascending
	few     [2]Lease      // open's first memory, which the heap might put beside another stripe's
	_       [88]byte
}

// A Lease is an open snapshot's place in a timeline.
type Lease struct {
	Seq Seq
	// From is the first time that the snapshot tried to open at. Writers may have kept
	// separate versions for it from there on.
	From   Seq
	opened Deadline
	stripe int
}

// NewTimeline returns a timeline whose clocks start now.
func NewTimeline(sealed.Token) *Timeline {
	t := &Timeline{stripes: make([]stripe, min(runtime.GOMAXPROCS(0), 64))}
	for i := range t.stripes {
		t.stripes[i].open = t.stripes[i].few[:0]
	}
	t.now.Store(2)
	t.clock.Start()
	return t
}

// Clock reads the clock that deadlines go by, which runs on while the machine is suspended. It is never zero.
func (t *Timeline) Clock() Deadline { return Deadline(t.clock.Now()) }

// Outlasts reports whether a deadline is sure to be more than d away. It is cheaper than
// [Timeline.Clock], and may deny that of one which is a few milliseconds further.
func (t *Timeline) Outlasts(deadline Deadline, d time.Duration) bool {
	return deadline >= Deadline(Forever) || deadline > Deadline(t.clock.Bound())+Deadline(d)
}

// TimeOf returns a deadline as a time with a monotonic reading.
func (t *Timeline) TimeOf(d Deadline) time.Time {
	return t.clock.Time(time.Duration(min(d, math.MaxInt64)))
}

// DeadlineAt returns a time as a deadline, which is never zero.
func (t *Timeline) DeadlineAt(at time.Time) Deadline { return Deadline(max(t.clock.At(at), 1)) }

// Now returns the Seq of a write made now. Later snapshots see it, and earlier ones do not.
func (t *Timeline) Now() Seq {
	now := t.now.Load()
	if now&1 == 0 {
		now = t.now.Or(1)
	}
	return Seq(now / 2)
}

// Open starts a snapshot that sees all writes so far and no later one.
func (t *Timeline) Open() Lease {
	l := Lease{From: Latest, opened: t.Clock(), stripe: percpu.Processor() % len(t.stripes)}
	s := &t.stripes[l.stripe]
	s.mu.Lock()
	defer s.mu.Unlock()
	if bit := uint64(1) << l.stripe; t.occupied.Load()&bit == 0 {
		t.occupied.Or(bit)
	}
	for {
		now := t.now.Load()
		used := now & 1
		l.Seq = Seq(now/2 - 1 + used)
		l.From = min(l.From, l.Seq)
		// In this order, a writer that gets a later time also sees the snapshot.
		s.horizon.Store(uint64(l.Seq) + 1)
		if used == 0 && t.now.Load() == now || used == 1 && t.now.CompareAndSwap(now, now+1) {
			s.open = append(s.open, l)
			return l
		}
	}
}

// Close ends a snapshot. Stores learn of it through [Store.SnapshotClosed] of its From.
func (t *Timeline) Close(l Lease) {
	s := &t.stripes[l.stripe]
	s.mu.Lock()
	defer s.mu.Unlock()
	i := s.search(l.Seq)
	i += slices.Index(s.open[i:], l)
	s.open = slices.Delete(s.open, i, i+1)
	var horizon Seq
	if n := len(s.open); n > 0 {
		horizon = s.open[n-1].Seq + 1
	}
	s.horizon.Store(uint64(horizon))
}

func (s *stripe) search(seq Seq) int {
	return sort.Search(len(s.open), func(i int) bool { return s.open[i].Seq >= seq })
}

// Separates reports whether an open snapshot sees the time older but not newer.
func (t *Timeline) Separates(older, newer Seq) bool {
	return t.occupied.Load() != 0 && t.separates(older, newer)
}

func (t *Timeline) separates(older, newer Seq) bool {
	for rest := t.occupied.Load(); rest != 0 && older < newer; rest &= rest - 1 {
		s := &t.stripes[bits.TrailingZeros64(rest)]
		switch horizon := Seq(s.horizon.Load()); {
		case horizon == 0 && s.mu.TryLock():
			if len(s.open) == 0 {
				t.occupied.And(^(rest & -rest))
			}
			s.mu.Unlock()
		case horizon > older && (horizon <= newer || s.holds(older, newer)):
			return true
		}
	}
	return false
}

func (s *stripe) holds(older, newer Seq) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	i := s.search(older)
	return i < len(s.open) && s.open[i].Seq < newer
}

// Snapshots returns how many are open, and the time and the age of the oldest. With none,
// that time is [Latest].
func (t *Timeline) Snapshots() (open int, oldest Seq, age time.Duration) {
	oldest = Latest
	for i := range t.stripes {
		s := &t.stripes[i]
		s.mu.Lock()
		open += len(s.open)
		if len(s.open) > 0 {
			oldest, age = min(oldest, s.open[0].Seq), max(age, time.Duration(t.Clock()-s.open[0].opened))
		}
		s.mu.Unlock()
	}
	return open, oldest, age
}
