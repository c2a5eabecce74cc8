// Package region holds one contiguous stretch of memory outside the Go heap, and
// the casts into it.
//
// The owner addresses it through [Memory]. Readers on other goroutines take a
// [View], whose addresses stay readable for as long as they hold it: pages are
// given back at once, but unmapped only when the collector finds no view left.
package region

import (
	"fmt"
	"math/bits"
	"sync/atomic"
	"unsafe"

	"github.com/shoal/shoal/internal/invariants"
)

// A Ref is an offset in words. Zero means none.
type Ref uint32

const (
	// Word is the unit of a Ref, in bytes.
	Word = 8
	// MaxSize is the largest region: 8 GiB, or 1 GiB on 32-bit platforms.
	MaxSize = 1 << (30 + 3*(bits.UintSize/64))
	// MarkSpan is the number of bytes that share one mark.
	MarkSpan = 32
	// Overhang is how far past its end a view can be read, so that a struct can
	// be laid over a shorter block.
	Overhang = 1024

	bytesPerMarkByte = MarkSpan * 8
	hugePage         = 2 << 20
)

// Memory is a region as its owner sees it.
type Memory struct {
	base     unsafe.Pointer
	view     atomic.Pointer[View]
	expected int
}

// A View is a region at one size and address.
type View struct {
	base, marks unsafe.Pointer
	size        uint64
	data, bits  *mapping
}

// Where assembly finds the fields of a Memory and a View.
const (
	ViewOffset  = unsafe.Offsetof(Memory{}.view)
	BaseOffset  = unsafe.Offsetof(View{}.base)
	MarksOffset = unsafe.Offsetof(View{}.marks)
	SizeOffset  = unsafe.Offsetof(View{}.size)
)

// Usable returns the size of the largest region that fits in budget together
// with its marks.
func Usable(budget int) int {
	const page = 4096
	return (budget - markBytes(budget)) &^ (page - 1)
}

// WholeHugePages rounds a budget up to one whose region is all huge pages.
func WholeHugePages(budget int) int {
	size := (Usable(budget) + hugePage - 1) &^ (hugePage - 1)
	return size + size/(bytesPerMarkByte-1) + 2*Word
}

func markBytes(size int) int { return (size/bytesPerMarkByte + Word) &^ (Word - 1) }

// Expect has the next mapping made for at least this size, where that costs no memory.
func (m *Memory) Expect(size int) {
	if Mapped {
		m.expected = size
	}
}

// Resize sets the region's size. The first keep bytes survive. Growth beyond
// the reserved addresses copies them.
func (m *Memory) Resize(size, keep int) error {
	old := m.view.Load()
	next, extent := View{size: uint64(size)}, max(size, m.expected)
	inPlace := old != nil && old.data.holds(size+Overhang) && old.bits.holds(markBytes(size))
	if inPlace {
		next.data, next.bits = old.data, old.bits
	} else {
		var err error
		if next.data, err = newMapping(extent + Overhang); err == nil {
			next.bits, err = newMapping(markBytes(extent))
		}
		if err != nil {
			return fmt.Errorf("map %d bytes: %w", size, err)
		}
	}
	if err := next.commit(extent); err != nil {
		return fmt.Errorf("commit %d bytes: %w", size, err)
	}
	if old != nil && !inPlace {
		next.copyFrom(old, keep)
		invariants.Reach(invariants.Relocated)
	}
	m.base = next.base
	m.view.Store(&next)
	StoreFence()
	switch {
	case inPlace:
		old.discardFrom(size)
	case old != nil:
		old.discardFrom(0)
	}
	return nil
}

func (v *View) commit(extent int) error {
	if err := v.data.commit(extent + Overhang); err != nil {
		return err
	}
	// Whole huge pages only: a partial one would be resident beyond the budget.
	v.data.preferHuge(int(v.size) &^ (hugePage - 1))
	v.base = unsafe.Pointer(unsafe.SliceData(v.data.bytes))
	v.marks = unsafe.Pointer(unsafe.SliceData(v.bits.bytes))
	return v.bits.commit(markBytes(extent))
}

func (v *View) copyFrom(old *View, keep int) {
	copy(v.data.bytes, old.data.bytes[:keep])
	for ref := Ref(0); int(ref) < keep/Word; ref += 32 * MarkSpan / Word {
		to, _ := v.mark(ref)
		from, _ := old.mark(ref)
		to.Store(from.Load())
	}
}

func (v *View) discardFrom(size int) {
	v.data.discardFrom(size)
	v.bits.discardFrom((size + bytesPerMarkByte - 1) / bytesPerMarkByte)
}

// Close gives every page back. From then on, views are empty.
func (m *Memory) Close() {
	old := m.view.Swap(&View{})
	m.base = nil
	if old != nil && old.size > 0 {
		old.discardFrom(0)
	}
}

// At lays a T, which must hold no pointers, over the memory at ref.
func At[T any](m *Memory, ref Ref) *T {
	return (*T)(unsafe.Add(m.base, uintptr(ref)*Word))
}

// Bytes returns n bytes that start skip bytes after ref.
func (m *Memory) Bytes(ref Ref, skip, n int) []byte {
	return unsafe.Slice((*byte)(unsafe.Add(m.base, uintptr(ref)*Word+uintptr(skip))), n)
}

// View returns the current view. Any goroutine may call it. What was read
// through a view counts only if View still returns it afterwards.
func (m *Memory) View() *View { return m.view.Load() }

// Holds reports whether n bytes at ref lie within the view.
func (v *View) Holds(ref Ref, n uint64) bool { return uint64(ref)*Word+n <= v.size }

// Closed reports whether the region was closed.
func (v *View) Closed() bool { return v.size == 0 }

// Peek is [At] for readers, who must check [View.Holds] first.
func Peek[T any](v *View, ref Ref) *T {
	return (*T)(unsafe.Add(v.base, uintptr(ref)*Word))
}

// Bytes is [Memory.Bytes] for readers, who must check [View.Holds] first.
func (v *View) Bytes(ref Ref, skip, n int) []byte {
	return (*[MaxSize]byte)(unsafe.Add(v.base, uintptr(ref)*Word+uintptr(skip)))[:n:n]
}
