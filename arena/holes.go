package arena

import "math/bits"

// Holes are listed by size: exactly up to 1 KiB, and in 16 steps for each
// doubling beyond.
const (
	exactBits = 7
	stepBits  = 4
	binCount  = 1<<exactBits + (31-exactBits)<<stepBits

	// nearFits bounds the search of an inexact bin, whose holes may be too small.
	nearFits = 4
)

type bins struct {
	filled [binCount / 64]uint64
	first  [binCount]Ref
}

func binOf(words Ref) uint {
	if words < 1<<exactBits {
		return uint(words)
	}
	log := uint(bits.Len32(uint32(words))) - 1
	return 1<<exactBits + (log-exactBits)<<stepBits + uint(words>>(log-stepBits))&(1<<stepBits-1)
}

// bestHole returns one of the smallest holes of at least words, or zero.
func (a *Arena) bestHole(words Ref) Ref {
	if words < 1<<exactBits {
		return a.firstFrom(uint(words))
	}
	bin := binOf(words)
	for ref, tries := a.holes.first[bin], nearFits; ref != 0 && tries > 0; tries-- {
		h := a.hole(ref)
		if h.words >= words {
			return ref
		}
		ref = h.next
	}
	return a.firstFrom(bin + 1)
}

// firstFrom returns the first hole of the first bin from this one on that has any.
func (a *Arena) firstFrom(bin uint) Ref {
	wanted := ^uint64(0) << (bin % 64)
	for i := bin / 64; i < binCount/64; i++ {
		if filled := a.holes.filled[i] & wanted; filled != 0 {
			return a.holes.first[i*64+uint(bits.TrailingZeros64(filled))]
		}
		wanted = ^uint64(0)
	}
	return 0
}

// Fits reports whether some hole has room for size bytes.
func (a *Arena) Fits(size int) bool { return a.bestHole(wordsFor(size)) != 0 }

// list makes a hole of a stretch with no hole on either side. What lies beyond
// the limit is fenced instead.
func (a *Arena) list(start, words Ref) {
	end := start + words
	if end > a.limit {
		cut := max(start, a.limit)
		a.hole(cut).header, a.hole(cut).words = fencedHeader, end-cut
		a.setAfterHole(end, false)
		if cut == start {
			return
		}
		end, words = cut, cut-start
	}
	h := a.hole(start)
	h.header = header(hole)
	h.words = words
	if end == a.limit {
		a.tail = start
	}
	// Writing a footer at the top would make untouched memory resident.
	if end < a.top {
		a.footerBefore(end).words = words
		a.setAfterHole(end, true)
	}
	if words >= listedWords {
		a.link(start, words)
	}
}

// link puts a hole into its bin.
func (a *Arena) link(start, words Ref) {
	h := a.hole(start)
	bin := binOf(words)
	*h = holeBody{header: header(hole), words: words}
	if a.holes.filled[bin/64]&(1<<(bin%64)) != 0 { // an empty bin's line is not waited for
		h.next = a.holes.first[bin]
		a.hole(h.next).prev = start
	}
	a.holes.first[bin] = start
	a.holes.filled[bin/64] |= 1 << (bin % 64)
}

// unlist takes a hole out of use. Its size stays readable.
func (a *Arena) unlist(ref Ref) {
	if ref == a.tail {
		a.tail = 0
	}
	h := a.hole(ref)
	if h.words < listedWords {
		return
	}
	if h.next != 0 {
		a.hole(h.next).prev = h.prev
	}
	if h.prev != 0 {
		a.hole(h.prev).next = h.next
		return
	}
	bin := binOf(h.words)
	a.holes.first[bin] = h.next
	if h.next == 0 {
		a.holes.filled[bin/64] &^= 1 << (bin % 64)
	}
}
