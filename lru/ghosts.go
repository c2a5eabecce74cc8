package lru

import (
	"fmt"
	"math"
	"math/bits"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/region"
)

// A ghost is 21 bits: a fingerprint of an evicted key, whether it was written and
// never read, the queue that it left, and the epoch. Zero is none.
type ghost uint32

const (
	epochBits        = 6
	unreadGhost      = 1 << (epochBits + 1)
	fingerprintShift = epochBits + 2
	ghostBits        = 21
	ghostMask        = 1<<ghostBits - 1

	epochs = 1 << epochBits
	// Older ghosts are ignored, since their epoch is about to wrap around.
	maxAge = epochs * 3 / 4
)

func (g ghost) segment() Segment      { return Segment(g >> epochBits & 1) }
func (g ghost) unread() bool          { return g&unreadGhost != 0 }
func (g ghost) age(now uint64) uint64 { return (now - uint64(g)) % epochs }

func fingerprint(hash uint64) ghost { return max(ghost(hash>>32)&(ghostMask>>fingerprintShift), 1) }

// A ghostSet is the ghosts that a hash may be among, three to a word, from the newest to the oldest.
type ghostSet [2]uint64

const ways = 6

func (s *ghostSet) get(way uint) ghost { return ghost(s[way/3]>>(way%3*ghostBits)) & ghostMask }

// find returns the first way with a fingerprint, or else no less than ways. It compares three at a time.
func (s *ghostSet) find(want ghost) uint {
	const (
		eachGhost = 1 | 1<<ghostBits | 1<<(2*ghostBits)
		lows      = eachGhost << fingerprintShift
		highs     = eachGhost << (ghostBits - 1)
		prints    = highs<<1 - lows
	)
	x, y := s[0]&prints^uint64(want)*lows, s[1]&prints^uint64(want)*lows
	if same := (x - lows) &^ x & highs; same != 0 {
		return uint(bits.TrailingZeros64(same)) / ghostBits
	}
	return 3 + uint(bits.TrailingZeros64((y-lows)&^y&highs))/ghostBits
}

// push adds the newest ghost, and drops the oldest.
func (s *ghostSet) push(g ghost) {
	const two = 1<<(2*ghostBits) - 1
	s[0], s[1] = s[0]&two<<ghostBits|uint64(g), s[1]&two<<ghostBits|s[0]>>(2*ghostBits)
}

// remove closes the gap that a way leaves, so that the next push drops none.
func (s *ghostSet) remove(way uint) {
	word, newer := &s[way/3], uint64(1)<<(way%3*ghostBits)-1
	*word = *word&newer | *word>>ghostBits&^newer
	if way < 3 {
		s[0], s[1] = s[0]|s[1]&ghostMask<<(2*ghostBits), s[1]>>ghostBits
	}
}

const (
	setsPerPage = 63
	pageBytes   = 8 + setsPerPage*16
	// blocksPerPage gives 2.5 ghosts for each block in the order. With fewer than
	// two, keys that return after a long time are missed.
	blocksPerPage = setsPerPage * ways * 2 / 5
)

type ghostPage struct {
	_      uint32
	number uint32
	sets   [setsPerPage]ghostSet
}

// ghosts is a hash table in pages of the arena, listed in a directory there. A
// new size loses the ghosts, so the size changes only by large steps.
type ghosts struct {
	arena     *arena.Arena
	mem       *region.Memory
	directory arena.Ref // the pages' offsets, two to a word, from its second word on
	room      int       // of the directory
	pages     int
	live      int // the pages that hashes lead to
	goal      int
	// Between these lengths of the order, neither trim nor grow has anything to do.
	trimAt, growAt int
}

func (g *ghosts) entry(n int) *arena.Ref {
	return g.mem.RefAt(g.directory+1, n)
}

func (g *ghosts) page(ref arena.Ref) *ghostPage { return region.At[ghostPage](g.mem, ref) }

// place returns the offset of the set of a hash, or zero if there is no table.
func (g *ghosts) place(hash uint64) arena.Ref {
	if g.live == 0 {
		return 0
	}
	// The product's whole part is the page, and its fraction picks the set.
	n := uint64(uint32(hash)) * uint64(g.live)
	return *g.mem.RefAt(g.directory+1, int(n>>32)) + 1 + arena.Ref(uint64(uint32(n))*setsPerPage>>32*2)
}

// find returns the ghost of a hash, or zero, and where it is.
func (g *ghosts) find(hash uint64) (found ghost, set *ghostSet, way uint) {
	if at := g.place(hash); at != 0 {
		set = region.At[ghostSet](g.mem, at)
		if way = set.find(fingerprint(hash)); way < ways {
			found = set.get(way)
		}
	}
	return found, set, way
}

func pagesFor(blocks int) int { return (blocks + blocksPerPage - 1) / blocksPerPage }

func (g *ghosts) grow(blocks int) arena.Need {
	defer g.setThresholds()
	if g.pages >= g.goal {
		if blocks*4 <= g.pages*blocksPerPage*5 {
			return 0
		}
		g.goal = pagesFor(blocks)
	}
	if g.pages == g.room {
		return g.widenDirectory()
	}
	ref := g.arena.TryAlloc(arena.Policy, pageBytes)
	if ref == 0 {
		return pageBytes
	}
	page := g.page(ref)
	page.number = uint32(g.pages)
	page.sets = [setsPerPage]ghostSet{}
	*g.entry(g.pages) = ref
	g.pages++
	if g.pages >= g.goal {
		g.live = g.pages
	}
	return 0
}

func directoryBytes(room int) int { return region.Word + room*4 }

func (g *ghosts) widenDirectory() arena.Need {
	room := max(2*g.room, 8)
	ref := g.arena.TryAlloc(arena.Policy, directoryBytes(room))
	if ref == 0 {
		return arena.Need(directoryBytes(room))
	}
	mem := g.mem
	if g.directory != 0 {
		copy(mem.Bytes(ref+1, 0, g.pages*4), mem.Bytes(g.directory+1, 0, g.pages*4))
		g.arena.Free(g.directory)
	}
	g.directory, g.room = ref, room
	return 0
}

// trim frees pages as the order gets shorter: one at a time, but all with the last block.
func (g *ghosts) trim(blocks int) {
	if want := pagesFor(blocks); g.goal > want+want/2 {
		g.goal, g.live = want, min(g.live, want)
	}
	for g.pages > g.goal {
		g.pages--
		g.arena.Free(*g.entry(g.pages))
		if blocks > 0 {
			break
		}
	}
	if g.goal == 0 && g.directory != 0 {
		g.arena.Free(g.directory)
		g.directory, g.room = 0, 0
	} else if g.room > 8 && g.room > 4*max(g.pages, g.goal) {
		g.room /= 2
		g.arena.Trim(g.directory, directoryBytes(g.room))
	}
	g.setThresholds()
}

func (g *ghosts) setThresholds() {
	g.trimAt, g.growAt = (g.goal*2/3+1)*blocksPerPage, g.pages*blocksPerPage*5/4
	if g.pages < g.goal {
		g.growAt = 0
	}
	if g.pages > g.goal || g.room > 8 && g.room > 4*g.goal {
		g.trimAt = math.MaxInt
	}
}

func (g *ghosts) moved(from, to arena.Ref) {
	if from == g.directory {
		g.directory = to
	} else {
		*g.entry(int(g.page(to).number)) = to
	}
}

func (g *ghosts) check() error {
	bytes := g.pages * pageBytes
	if g.directory != 0 {
		bytes += directoryBytes(g.room)
	}
	if bytes != g.arena.Used(arena.Policy) || g.live > g.pages {
		return fmt.Errorf("lru: %d pages of ghosts, %d of them live, in %d bytes", g.pages, g.live, g.arena.Used(arena.Policy))
	}
	for n := range g.pages {
		if ref := *g.entry(n); g.arena.PurposeOf(ref) != arena.Policy || int(g.page(ref).number) != n {
			return fmt.Errorf("lru: block %d is not page %d of the ghosts", ref, n)
		}
	}
	return nil
}
