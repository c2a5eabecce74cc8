// Package directory says which shards of a cache hold a row with some identity, so that a change
// need not ask them all. It lies outside the Go heap, and takes 10 to 15 bytes for each row.
package directory

import (
	"math"
	"math/bits"
	"sync"
	"sync/atomic"

	"github.com/shoal/shoal/internal/region"
)

// A Hash stands for a table and an identity.
type Hash uint64

// MaxShards is the most shards that a directory distinguishes.
const MaxShards = math.MaxUint16

// An entry is a hash whose low 16 bits are replaced by one more than a shard's number. Zero is none.
type entry uint64

func entryOf(h Hash, shard int) entry { return entry(h)&^MaxShards | entry(shard+1) }

func (e entry) has(h Hash) bool { return e&^MaxShards == entry(h)&^MaxShards }
func (e entry) shard() int      { return int(e&MaxShards) - 1 }

// A Directory is a multiset of hashes with their shards. It is safe for concurrent use, and its
// locks are above only those of package region.
type Directory struct {
	stripes []stripe
	resized atomic.Bool
	bytes   atomic.Int64
}

// A stripe is a hash table with linear probing. It always has an empty slot, unless it has no slots.
type stripe struct {
	mu     sync.Mutex
	memory region.Memory
	slots  int
	used   int
	lost   int // entries for which the system has refused memory
	closed bool
}

// New returns an empty directory. More stripes wait less for each other, and grow in smaller steps.
func New(stripes int) *Directory { return &Directory{stripes: make([]stripe, stripes)} }

// lock picks the stripe by the low bits, which the entries do not keep.
func (d *Directory) lock(h Hash) *stripe {
	s := &d.stripes[int(h&MaxShards)%len(d.stripes)]
	s.mu.Lock()
	return s
}

// Add notes one more row of a shard.
func (d *Directory) Add(h Hash, shard int) {
	s := d.lock(h)
	defer s.mu.Unlock()
	if s.used >= s.slots/5*4 && !d.resize(s) {
		s.lost++
		return
	}
	s.insert(0, s.slots, entryOf(h, shard))
	s.used++
}

// Remove takes back one [Directory.Add].
func (d *Directory) Remove(h Hash, shard int) {
	s := d.lock(h)
	defer s.mu.Unlock()
	if !s.remove(entryOf(h, shard)) {
		s.lost--
		return
	}
	s.used--
	if s.used < s.slots/3 && s.slots > pageSlots {
		d.resize(s) // after a failure, it just stays large
	}
}

// AppendShards appends those that may hold a row, some perhaps twice. If it reports false, any may.
func (d *Directory) AppendShards(dst []int, h Hash) (_ []int, complete bool) {
	s := d.lock(h)
	defer s.mu.Unlock()
	for i := home(entry(h), s.slots); s.slots > 0 && *s.at(i) != 0; i = next(i, s.slots) {
		if e := *s.at(i); e.has(h) {
			dst = append(dst, e.shard())
		}
	}
	return dst, s.lost == 0
}

// Resized reports whether its size has changed since the last call of [Directory.Demand].
func (d *Directory) Resized() bool { return d.resized.Load() }

// Demand returns the bytes to reserve for it: those that it has, and what the next stripe to
// grow will take.
func (d *Directory) Demand() int64 {
	d.resized.Store(false)
	bytes := d.bytes.Load()
	return bytes + 2*bytes/int64(len(d.stripes))
}

// Close gives the memory back.
func (d *Directory) Close() {
	for i := range d.stripes {
		s := &d.stripes[i]
		s.mu.Lock()
		s.memory.Close()
		s.slots, s.used, s.closed = 0, 0, true
		s.mu.Unlock()
	}
}

const pageSlots = 4096 / region.Word

// resize leaves a stripe a little over half full, and reports whether it could. It builds the new
// table after the old one, and then moves it down.
func (d *Directory) resize(s *stripe) bool {
	old, slots := s.slots, (s.used*15/8/pageSlots+1)*pageSlots
	if slots == old {
		return true
	}
	if s.closed || old+slots > region.MaxSize/region.Word || s.memory.Resize((old+slots)*region.Word, old*region.Word) != nil {
		return false
	}
	table := s.memory.Bytes(region.Ref(old), 0, slots*region.Word)
	clear(table)
	for i := range old {
		if e := *s.at(i); e != 0 {
			s.insert(old, slots, e)
		}
	}
	copy(s.memory.Bytes(0, 0, len(table)), table)
	_ = s.memory.Resize(len(table), len(table)) // after a failure, the table is still in place
	s.slots = slots
	d.bytes.Add(int64(slots-old) * region.Word)
	d.resized.Store(true)
	return true
}

func (s *stripe) at(i int) *entry { return region.At[entry](&s.memory, region.Ref(i)) }

func home(e entry, slots int) int {
	i, _ := bits.Mul64(uint64(e&^MaxShards), uint64(slots))
	return int(i)
}

func next(i, slots int) int {
	if i+1 == slots {
		return 0
	}
	return i + 1
}

// insert adds to the table of so many slots that begins at the slot first.
func (s *stripe) insert(first, slots int, e entry) {
	i := home(e, slots)
	for *s.at(first + i) != 0 {
		i = next(i, slots)
	}
	*s.at(first + i) = e
}

// remove moves later entries back into the hole, so that no search stops short of them.
func (s *stripe) remove(e entry) (found bool) {
	if s.slots == 0 {
		return false
	}
	hole := home(e, s.slots)
	for ; *s.at(hole) != e; hole = next(hole, s.slots) {
		if *s.at(hole) == 0 {
			return false
		}
	}
	distance := func(from, to int) int { return (to - from + s.slots) % s.slots }
	for i := next(hole, s.slots); *s.at(i) != 0; i = next(i, s.slots) {
		if later := *s.at(i); distance(home(later, s.slots), i) >= distance(hole, i) {
			*s.at(hole) = later
			hole = i
		}
	}
	*s.at(hole) = 0
	return true
}
