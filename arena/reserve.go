package arena

import (
	"fmt"

	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/internal/region"
)

// A Need is the size of a hole that an operation lacks before it can begin.
// Zero means that it lacks nothing.
type Need int

const (
	// smallBytes is the largest block that may come from the spare block.
	smallBytes = 512
	// spareMin covers the small blocks of any one operation: four insertions
	// that each split a tree of five levels, and a few records.
	spareMin = 12 << 10
	// spareFull is larger, so that a refill serves many operations.
	spareFull = spareMin + 8<<10
)

// Reserve guarantees one operation's calls of [Arena.Alloc]: a block of each of
// the given sizes, and up to 12 KiB in further blocks of at most 512 bytes. If it
// returns a need, nothing is reserved. Otherwise [Arena.Unreserve] must follow.
//
// Large blocks are allocated together, in one reservation. Small ones come from holes
// where possible, and else from a spare block that is kept for the purpose.
func (a *Arena) Reserve(sizes ...int) Need {
	a.Unreserve()
	if invariants.Fail(invariants.Reserve) {
		return smallBytes
	}
	if a.spareIsLow() {
		fresh := a.allocFromHole(reserved, wordsFor(spareFull))
		if fresh == 0 {
			return spareFull
		}
		if a.spare != 0 {
			a.Free(a.spare)
		}
		a.spare = fresh
	}
	var large Ref
	for _, size := range sizes {
		if size > smallBytes {
			large += wordsFor(size)
		} else if size > 0 && !a.Fits(size) {
			// Freeing a small hole now is cheaper than refilling the spare later.
			return Need(size)
		}
	}
	if large > 0 {
		if a.reservation = a.allocFromHole(reserved, large); a.reservation == 0 {
			return Need(bytesIn(large))
		}
	}
	return 0
}

func (a *Arena) spareIsLow() bool {
	return a.spare == 0 || bytesIn(a.header(a.spare).words()) < spareMin
}

// Recycle frees a row by way of the reservation. If [Arena.ReserveRow] comes next and wants this size, the
// block goes to it while its cache lines are at hand. [Arena.Unreserve] must follow.
func (a *Arena) Recycle(row Ref) {
	a.Unreserve()
	a.repurpose(row, reserved)
	a.reservation = row
}

// repurpose gives a block another purpose.
func (a *Arena) repurpose(ref Ref, p Purpose) {
	h := a.header(ref)
	old, words := h.purpose(), h.words()
	h.set(p, words)
	a.used[old] -= bytesIn(words)
	a.used[p] += bytesIn(words)
	if words >= minLargeRow/region.Word {
		a.countLarge(old, words, -1)
		a.countLarge(p, words, 1)
	}
}

// ReserveRow is [Arena.Reserve] of one row and its [Arena.Alloc], with at most one search for a hole.
func (a *Arena) ReserveRow(size int) (Ref, Need) {
	if invariants.Fail(invariants.Reserve) {
		return 0, smallBytes
	}
	words := wordsFor(size)
	if a.spareIsLow() {
		if need := a.Reserve(); need != 0 {
			return 0, need
		}
	}
	if ref := a.reservation; ref != 0 && a.header(ref).words() == words {
		a.reservation = 0
		a.repurpose(ref, Row)
		return ref, 0
	}
	a.Unreserve()
	ref := a.allocFromHole(Row, words)
	if ref == 0 {
		return 0, Need(bytesIn(words))
	}
	a.mem.PrefetchBlockForWrite(ref + words + region.Line) // where the next row is likely to go
	return ref, 0
}

// Alloc returns a block that [Arena.Reserve] has guaranteed.
func (a *Arena) Alloc(p Purpose, size int) Ref {
	words := wordsFor(size)
	if size > smallBytes {
		return a.carve(&a.reservation, p, words)
	}
	if ref := a.TryAlloc(p, size); ref != 0 {
		return ref
	}
	return a.carve(&a.spare, p, words)
}

// Scratch returns size bytes that the caller may use until the arena's next call, or
// zero if there are not so many.
func (a *Arena) Scratch(size int) Ref {
	if a.spare == 0 || a.words(a.spare) <= wordsFor(size) {
		return 0
	}
	return a.spare + 1
}

// Unreserve ends an operation, and frees what it reserved and did not use.
func (a *Arena) Unreserve() {
	if a.reservation != 0 {
		a.Free(a.reservation)
		a.reservation = 0
	}
}

// carve cuts a block from the front of a reserved one.
func (a *Arena) carve(from *Ref, p Purpose, words Ref) Ref {
	ref := *from
	if ref == 0 || a.header(ref).words() < words {
		panic(fmt.Sprintf("arena: %d bytes were allocated but not reserved", bytesIn(words)))
	}
	*from = 0
	if rest := a.header(ref).words() - words; rest > 0 {
		*from = ref + words
		*a.header(*from) = newHeader(reserved, rest)
	}
	a.header(ref).set(reserved, words)
	a.repurpose(ref, p)
	invariants.Reach(invariants.Allocated)
	return ref
}
