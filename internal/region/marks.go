package region

import (
	"runtime"
	"sync/atomic"
	"unsafe"
)

// Marks live apart from the data and are never anything else, so a reader that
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

// MarkAll sets the marks of many blocks. Those that lie together share the work.
func (v *View) MarkAll(refs []Ref) {
	for i := 0; i < len(refs); {
		const refsPerWord = 32 * MarkSpan / Word
		word, _ := v.mark(refs[i])
		var bits uint32
		for first := refs[i]; i < len(refs) && refs[i]^first < refsPerWord; i++ {
			bits |= 1 << (refs[i] / (MarkSpan / Word) % 32)
		}
		if word.Load()&bits != bits {
			word.Or(bits)
		}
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
