package region

import (
	"runtime"
	"sync/atomic"
	"unsafe"
)

// Marks are stored separately from the data and are never anything else, so a reader that
// marks a block which has since been reused damages nothing.
func (v *View) mark(ref Ref) (word *atomic.Uint32, bit uint32) {
	n := ref / (MarkSpan / Word)
	return (*atomic.Uint32)(unsafe.Add(v.marks, n/32*4)), 1 << (n % 32)
}

// Mark sets the mark of ref. It writes only if the mark is clear, so readers of
// a hot row share the cache line.
func (v *View) Mark(ref Ref) {
	if word, bit := v.mark(ref); word.Load()&bit == 0 {
		word.Or(bit)
	}
	runtime.KeepAlive(v) // word alone does not keep the mapping
}

// PrefetchMark asks for the cache line of a block's mark.
func (v *View) PrefetchMark(ref Ref) {
	word, _ := v.mark(ref)
	prefetchLine(unsafe.Pointer(word))
}

// MarkRange sets the marks of first, of last, and of all that lies between them.
func (v *View) MarkRange(first, last Ref) {
	word, bit := v.mark(first)
	lastWord, lastBit := v.mark(last)
	bits := -bit
	for ; word != lastWord; word, bits = (*atomic.Uint32)(unsafe.Add(unsafe.Pointer(word), 4)), 1<<32-1 {
		if word.Load()&bits != bits {
			word.Or(bits)
		}
	}
	bits &= 2*lastBit - 1
	if word.Load()&bits != bits {
		word.Or(bits)
	}
	runtime.KeepAlive(v)
}

// Marked reports whether the visited mark of a block is set.
func (v *View) Marked(ref Ref) bool {
	word, bit := v.mark(ref)
	return word.Load()&bit != 0
}

// Unmark clears the mark of ref and reports whether it was set.
func (v *View) Unmark(ref Ref) bool {
	word, bit := v.mark(ref)
	if word.Load()&bit == 0 {
		return false
	}
	word.And(^bit)
	return true
}
