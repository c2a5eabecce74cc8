package rows

import (
	"math/rand/v2"
	"sync/atomic"
)

// A Stream is the endless sequence of keys of one goroutine. It hands them out
// in batches that fit the first-level cache, so that no operation waits for its key.
type Stream interface {
	Fill(keys []Key)
}

// A Distribution returns a function that draws numbers below n.
type Distribution func(n int) func(*rand.Rand) int

// Uniform draws every number equally often.
func Uniform(n int) func(*rand.Rand) int {
	return func(r *rand.Rand) int { return r.IntN(n) }
}

// A position is a key in half the space, since a sequence of them passes
// through the processor's caches at the expense of the cache under test.
type position struct{ partition, row uint32 }

// A drawn stream repeats a sequence that was drawn beforehand.
type drawn struct {
	sequence []position
	next     int
}

// Draw returns a stream of length keys of s, over and over. Each key has at
// least span-1 more rows after it in its partition. One seed gives one stream.
func Draw(s Shape, d Distribution, span, length int, seed uint64) Stream {
	starts := s.PartitionRows - span + 1
	draw := d(s.Partitions() * starts)
	r := rand.New(rand.NewPCG(seed, 0))
	sequence := make([]position, length)
	for i := range sequence {
		n := draw(r)
		sequence[i] = position{uint32(n / starts), uint32(n % starts)}
	}
	return &drawn{sequence: sequence}
}

func (d *drawn) Fill(keys []Key) {
	for len(keys) > 0 {
		n := min(len(keys), len(d.sequence)-d.next)
		for i, p := range d.sequence[d.next:][:n] {
			keys[i].Set(uint64(p.partition), uint64(p.row))
		}
		keys, d.next = keys[n:], (d.next+n)%len(d.sequence)
	}
}

// Unused hands out the partitions that lie beyond a shape's own.
type Unused struct {
	Shape   Shape
	claimed atomic.Uint64
}

// openPartitions is how many partitions a fresh stream fills side by side. With
// one, every put would find its place in the processor's cache.
const openPartitions = 64

type fresh struct {
	unused      *Unused
	span        uint64
	first, turn uint64 // the open partitions, and which of them is next
	row         uint64
}

// Stream returns keys that no stream has given before, span rows apart and
// ascending within each partition.
func (u *Unused) Stream(span int) Stream {
	return &fresh{unused: u, span: uint64(span), first: u.claim()}
}

func (u *Unused) claim() uint64 {
	return uint64(u.Shape.Partitions()) + u.claimed.Add(openPartitions) - openPartitions
}

func (f *fresh) Fill(keys []Key) {
	s := *f // a copy, since another goroutine's stream may share f's cache line
	for i := range keys {
		keys[i].Set(s.first+s.turn, s.row)
		s.turn++
		if s.turn < openPartitions {
			continue
		}
		s.turn, s.row = 0, s.row+s.span
		if s.row+s.span > uint64(s.unused.Shape.PartitionRows) {
			s.first = s.unused.claim()
			s.row = 0
		}
	}
	*f = s
}
