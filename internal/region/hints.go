package region

import (
	"sync/atomic"
	"unsafe"
)

// Prefetch asks for the first cache lines at ref.
func (m *Memory) Prefetch(ref Ref) { prefetch(unsafe.Add(m.base, uintptr(ref)*Word)) }

// PrefetchEach asks for the first size bytes at every stride-th offset of refs.
// A stride of -1 takes them all, from the last.
func (m *Memory) PrefetchEach(refs []Ref, stride, size int) {
	switch {
	case len(refs) == 0:
	case stride < 0:
		prefetchEach(m.base, &refs[len(refs)-1], len(refs), -1, size)
	default:
		prefetchEach(m.base, &refs[0], (len(refs)+stride-1)/stride, stride, size)
	}
}

// PrefetchBlocks asks for the first size bytes at each offset of refs, which are read from the
// last if backward is set.
func (m *Memory) PrefetchBlocks(refs []Ref, backward bool, size int) {
	// Blocks that seem to lie side by side take no loop over them.
	if span := uint(refs[len(refs)-1]-refs[0]) * Word; span/uint(len(refs)) <= uint(size)+2*Word {
		prefetchLines(unsafe.Add(m.base, uintptr(refs[0])*Word), (int(span)+size)/64+1)
	} else if backward {
		m.PrefetchEach(refs, -1, size)
	} else {
		m.PrefetchEach(refs, 1, size)
	}
}

// PrefetchLine asks for the one cache line at ref.
func (m *Memory) PrefetchLine(ref Ref) { prefetchLine(unsafe.Add(m.base, uintptr(ref)*Word)) }

// PrefetchForWrite asks for sole possession of the cache lines at four offsets, which may be any.
func (m *Memory) PrefetchForWrite(a, b, c, d Ref) { prefetchOwned(m.base, a, b, c, d) }

// PrefetchBlockForWrite does so for the first four cache lines at ref.
func (m *Memory) PrefetchBlockForWrite(ref Ref) {
	prefetchOwned(m.base, ref, ref+Line, ref+2*Line, ref+3*Line)
}

// Prefetch asks for the first cache lines at ref.
func (v *View) Prefetch(ref Ref) { prefetch(unsafe.Add(v.base, uintptr(ref)*Word)) }

// Touch is [View.Prefetch] for a caller that reads ref at once. Where atomic loads
// are plain ones, two of them cost less than a call.
func (v *View) Touch(ref Ref) {
	p := unsafe.Add(v.base, uintptr(ref)*Word)
	if ordered && !Race {
		atomic.LoadUint32((*uint32)(unsafe.Add(p, 72)))
		atomic.LoadUint32((*uint32)(unsafe.Add(p, 136)))
	} else {
		prefetch(p)
	}
}

// PrefetchLine asks for the one cache line at ref.
func (v *View) PrefetchLine(ref Ref) { prefetchLine(unsafe.Add(v.base, uintptr(ref)*Word)) }

// Hints collects cache lines to ask for in one go. A prefetch that misses the TLB
// stays in the processor's window until it is resolved, so they overlap only if
// nothing lies between them. The zero value is empty.
type Hints struct {
	lines [128]uintptr
	n     int
}

func (h *Hints) add(address uintptr) {
	h.lines[h.n%len(h.lines)] = address
	h.n++
}

// AddLine adds the cache line at ref, which may be any offset.
func (h *Hints) AddLine(v *View, ref Ref) { h.add(uintptr(v.base) + uintptr(ref)*Word) }

// AddBlock adds the first lines of a block, past the links, and its mark. ref may
// be any offset.
func (h *Hints) AddBlock(v *View, ref Ref) {
	start := uintptr(v.base) + uintptr(ref)*Word
	h.add(start + 16)
	h.add(start + 72)
	h.add(start + 136)
	h.add(uintptr(v.marks) + uintptr(ref)*Word/bytesPerMarkByte)
}

// Fetch asks for the lines, and forgets them.
func (h *Hints) Fetch() {
	if h.n > 0 {
		prefetchAll(&h.lines[0], min(h.n, len(h.lines)))
		h.n = 0
	}
}
