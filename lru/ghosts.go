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

// A ghostSet is the ghosts that a hash may be among, three to a word.
type ghostSet [2]uint64

const ways = 6

func (s *ghostSet) get(i int) ghost { return ghost(s[i&1]>>(i>>1*ghostBits)) & ghostMask }

// Masks for the three ghosts of a word.
const (
	eachGhost = 1 | 1<<ghostBits | 1<<(2*ghostBits)
	lows      = eachGhost << fingerprintShift
	highs     = eachGhost << (ghostBits - 1)
)

// has is cheaper than find.
func (s *ghostSet) has(want ghost) bool {
	const prints = highs<<1 - lows
	x, y := s[0]&prints^uint64(want)*lows, s[1]&prints^uint64(want)*lows
	return ((x-lows)&^x|(y-lows)&^y)&highs != 0
}

// find returns the first way with a fingerprint, and compares three at a time.
func (s *ghostSet) find(want ghost) (way int, found bool) {
	const rest = highs - lows
	same := func(word uint64) uint64 {
		word ^= uint64(want) * lows
		return ^(word&rest + rest | word) & highs
	}
	// The second word's matches go one bit above the first's.
	matches := same(s[0]) | same(s[1])<<1
	at := uint(bits.TrailingZeros64(matches)) - (ghostBits - 1)
	return int(at/ghostBits*2 + at%ghostBits), matches != 0
}

// oldest returns the first way with the oldest ghost.
func (s *ghostSet) oldest(now uint64) int {
	const epochMask, lane = (epochs - 1) * eachGhost, 1<<(epochBits+3) - 1
	from := (now%epochs + epochs) * eachGhost
	// With the way in the low bits of each age, max finds the oldest without a branch.
	x := (from-s[0]&epochMask)&epochMask<<3 | (7 | 5<<ghostBits | 3<<(2*ghostBits))
	y := (from-s[1]&epochMask)&epochMask<<3 | (6 | 4<<ghostBits | 2<<(2*ghostBits))
	return 7 - int(max(x&lane, y&lane, x>>ghostBits&lane, y>>ghostBits&lane, x>>(2*ghostBits), y>>(2*ghostBits))&7)
}

func (s *ghostSet) put(i int, g ghost) {
	shift := i >> 1 * ghostBits & 63
	s[i&1] = s[i&1]&^(ghostMask<<shift) | uint64(g)<<shift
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

func (g *ghosts) set(hash uint64) *ghostSet {
	return region.At[ghostSet](g.mem, g.place(hash))
}

func (g *ghosts) place(hash uint64) arena.Ref {
	page, set := ghostAddress(hash, g.live)
	return *g.mem.RefAt(g.directory+1, int(page)) + set
}

// ghostAddress returns the page of a hash, and the offset of its set in that.
func ghostAddress(hash uint64, pages int) (page uint32, set arena.Ref) {
	// The product's whole part is the page, and its fraction picks the set.
	n := uint64(uint32(hash)) * uint64(pages)
	return uint32(n >> 32), 1 + arena.Ref(uint64(uint32(n))*setsPerPage>>32*2)
}

// add takes the place of the oldest ghost of the set.
func (g *ghosts) add(hash uint64, from Segment, unread bool, now uint64) {
	if g.live == 0 {
		return
	}
	set := g.set(hash)
	var way int
	if set.has(0) {
		way, _ = set.find(0)
	} else {
		way = set.oldest(now)
	}
	added := fingerprint(hash)<<fingerprintShift | ghost(from)<<epochBits | ghost(now%epochs)
	if unread {
		added |= unreadGhost
	}
	set.put(way, added)
}

// peek returns the ghost of a hash, or zero.
func (g *ghosts) peek(hash uint64) ghost {
	if g.live == 0 {
		return 0
	}
	set := g.set(hash)
	if way, found := set.find(fingerprint(hash)); found {
		return set.get(way)
	}
	return 0
}

// take removes the ghost of a hash, if there is one.
func (g *ghosts) take(hash, now uint64) (have ghost, ok bool) {
	if g.live == 0 {
		return 0, false
	}
	set := g.set(hash)
	if !set.has(fingerprint(hash)) {
		return 0, false
	}
	way, _ := set.find(fingerprint(hash))
	have = set.get(way)
	set.put(way, 0)
	return have, have.age(now) < maxAge
}

func pagesFor(blocks int) int { return (blocks + blocksPerPage - 1) / blocksPerPage }

func (g *ghosts) grow(blocks int) arena.Need {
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
