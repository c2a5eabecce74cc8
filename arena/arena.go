// Package arena is a part of the engine, and no API: it may change in any release, and
// programs outside this module cannot construct it.
//
// It allocates memory outside the Go heap, addresses it by offsets
// and counts it by purpose.
//
// An arena is one stretch of memory of a fixed size:
//
//	0          floor                                   top
//	| buckets  | block | hole | block | block | hole   |
//
// Below the floor lies an array that the user lays out itself. Above it, blocks
// of any size are cut from the best-fitting hole, and a freed block joins the
// holes beside it. Any block can be moved, so memory freed by one size becomes
// usable by another. The first four bytes of a block belong to the arena.
//
// An arena is not safe for concurrent use.
package arena

import (
	"fmt"

	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/internal/region"
	"github.com/shoal/shoal/internal/sealed"
)

// A Ref is the offset of a block. Zero means none.
type Ref = region.Ref

// A Purpose says what a block holds.
type Purpose uint8

// The purposes of a block.
const (
	hole Purpose = iota
	Row
	Partition
	Version
	Tree
	Index
	Policy
	reserved
	purposes
	fenced // beyond the limit of a shrinking arena: empty, but not to be used
)

// The bounds of an arena's budget, in bytes.
const (
	MinBudget = 64 << 10
	MaxBudget = region.MaxSize
)

// An Arena is memory under a budget.
type Arena struct {
	mem region.Memory
	_   [64]byte // readers share mem's cache line; the owner writes the rest

	budget     int
	usable     int // the part of the budget that is not for marks
	floor, top Ref
	limit      Ref // below top only during a shrink
	tail       Ref // the hole that ends at limit
	used       [purposes]int
	total      int

	spare, reservation Ref // see Reserve
	cursor             Ref // where compaction goes on
	shrink             shrinkState
	blockStarts        []Ref // for each chunk, a block that starts in it, or zero
	holes              bins
	large              rowSizes
}

// New returns an arena whose resident memory never passes budget bytes.
func New(t sealed.Token, budget int) (*Arena, error) { return NewGrowing(t, budget, budget) }

// NewGrowing is [New] for an arena that is likely to grow to a larger budget. See
// [region.Memory.Expect].
func NewGrowing(_ sealed.Token, budget, likely int) (*Arena, error) {
	a := &Arena{floor: floorStep, top: floorStep, limit: floorStep, cursor: floorStep}
	a.mem.Expect(likely)
	if err := a.SetBudget(budget); err != nil {
		return nil, err
	}
	clear(a.mem.Bytes(0, 0, a.Floor()))
	return a, nil
}

// CheapResize reports whether a change of budget normally copies nothing.
const CheapResize = region.Mapped

// SetBudget changes the budget. Growth takes effect at once. After a cut, free
// blocks until [Arena.Room] is not negative, and call [Arena.Shrink] until it is done.
func (a *Arena) SetBudget(budget int) error {
	if budget < MinBudget || budget > MaxBudget {
		return fmt.Errorf("arena: a budget of %d bytes is outside [%d, %d]", budget, MinBudget, MaxBudget)
	}
	if a.shrink.phase != notShrinking {
		return fmt.Errorf("arena: the shrink to %d bytes has not finished", a.budget)
	}
	if top := topFor(budget); top > a.top {
		if err := a.grow(top); err != nil {
			return fmt.Errorf("arena: %w", err)
		}
	}
	a.budget, a.usable = budget, region.Usable(budget)
	return nil
}

func topFor(budget int) Ref { return Ref(region.Usable(budget) / region.Word) }

func (a *Arena) grow(top Ref) error {
	if err := a.mem.Resize(bytesIn(top), a.touched()); err != nil {
		return err
	}
	start := a.top
	if a.tail != 0 {
		start = a.tail
		a.unlist(start)
	}
	a.top, a.limit, a.cursor = top, top, a.floor
	a.list(start, top-start)
	a.blockStarts = append(a.blockStarts, make([]Ref, max(chunkOf(top)+1-len(a.blockStarts), 0))...)
	return nil
}

// touched returns how many leading bytes hold anything.
func (a *Arena) touched() int {
	if a.tail != 0 {
		return bytesIn(min(a.tail+listedWords, a.top))
	}
	return bytesIn(a.top)
}

// Close returns the memory to the system.
func (a *Arena) Close() { a.mem.Close() }

// Memory returns the memory that the offsets refer to.
func (a *Arena) Memory() *region.Memory { return &a.mem }

// Budget returns the budget in bytes.
func (a *Arena) Budget() int { return a.budget }

// Used returns the bytes in blocks of one purpose.
func (a *Arena) Used(p Purpose) int { return a.used[p] }

// Room returns the bytes that are free within the budget, in holes of any size.
func (a *Arena) Room() int { return a.usable - bytesIn(a.floor) - a.total }

// PurposeOf returns the purpose of a block.
func (a *Arena) PurposeOf(ref Ref) Purpose {
	h := a.header(ref)
	if *h&^afterHoleBit == fencedHeader {
		return fenced
	}
	return h.purpose()
}

// TryAlloc returns a block of size bytes, or zero if no hole fits. It leaves
// alone what [Arena.Reserve] has reserved.
func (a *Arena) TryAlloc(p Purpose, size int) Ref {
	if invariants.Fail(invariants.TryAlloc) {
		return 0
	}
	return a.allocFromHole(p, wordsFor(size))
}

func (a *Arena) allocFromHole(p Purpose, words Ref) Ref {
	ref := a.bestHole(words)
	if ref != 0 {
		a.occupy(ref, p, words)
	}
	return ref
}

// occupy makes a block of the front of a hole.
func (a *Arena) occupy(ref Ref, p Purpose, words Ref) {
	have := a.hole(ref).words
	a.unlist(ref)
	*a.header(ref) = newHeader(p, words)
	switch rest := have - words; {
	case rest >= listedWords && ref+have < a.limit: // the next block knows of the hole already
		a.footerBefore(ref + have).words = rest
		a.link(ref+words, rest)
	case rest > 0:
		a.list(ref+words, rest)
	default:
		a.setAfterHole(ref+words, false)
	}
	a.count(p, words, 1)
	if mark := &a.blockStarts[chunkOf(ref)]; *mark == 0 {
		*mark = ref
	}
	invariants.Reach(invariants.Allocated)
}

// Free gives a block back.
func (a *Arena) Free(ref Ref) {
	h := *a.header(ref)
	a.count(h.purpose(), h.words(), -1)
	if mark := &a.blockStarts[chunkOf(ref)]; *mark == ref {
		*mark = 0
	}
	a.release(ref, h.words(), h.afterHole())
}

// Trim cuts a block down to size bytes.
func (a *Arena) Trim(ref Ref, size int) {
	h := a.header(ref)
	if words, have := wordsFor(size), h.words(); words < have {
		h.set(h.purpose(), words)
		a.count(h.purpose(), have, -1)
		a.count(h.purpose(), words, 1)
		a.release(ref+words, have-words, false)
	}
}

// count notes that a block has come or, with a negative sign, gone.
func (a *Arena) count(p Purpose, words Ref, sign int) {
	bytes := sign * bytesIn(words)
	a.used[p] += bytes
	a.total += bytes
	a.countLarge(p, words, sign)
}

// release makes a hole of a stretch and the holes on either side of it.
func (a *Arena) release(start, words Ref, afterHole bool) {
	if invariants.Enabled {
		a.poison(start, words)
	}
	end := start + words
	if afterHole {
		start -= a.footerBefore(start).words
		a.unlist(start)
	}
	if end < a.top && a.header(end).purpose() == hole {
		a.unlist(end)
		end += a.words(end)
	}
	a.keepCursors(start, end, start)
	a.list(start, end-start)
	invariants.Reach(invariants.Freed)
}

// keepCursors moves the cursors in [start, end), where block boundaries are
// about to vanish, to the boundary at to.
func (a *Arena) keepCursors(start, end, to Ref) {
	if start <= a.cursor && a.cursor < end {
		a.cursor = to
	}
	if start <= a.shrink.at && a.shrink.at < end {
		a.shrink.at = to
	}
}

func (a *Arena) poison(start, words Ref) {
	b := a.mem.Bytes(start, 0, bytesIn(words))
	for n := copy(b, "\xdb\xdb\xdb\xdb"); n < len(b); n *= 2 {
		copy(b[n:], b[:n])
	}
}
