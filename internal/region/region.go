// Package region holds one contiguous stretch of memory outside the Go heap, and
// the casts into it.
//
// The owner addresses it through [Memory]. Readers on other goroutines take a
// [View], whose addresses stay readable for as long as they hold it: pages are
// given back at once, but unmapped only when the collector finds no view left. Until
// then an old view may show any bytes, also those of another region.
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
	// Line is a cache line, in words.
	Line = 64 / Word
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
	lease       *lease // keeps base and marks mapped
}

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

// Expect says how large the region is likely to get. That spares copies where the
// system cannot grow a mapping in place.
func (m *Memory) Expect(size int) { m.expected = size }

// Resize sets the region's size. The first keep bytes survive, and the rest are
// undefined. If the region has to move, it copies those bytes.
func (m *Memory) Resize(size, keep int) error {
	old := m.view.Load()
	if old != nil {
		if l := old.lease.resize(size, m.expected); l != nil {
			m.publish(newView(l, size))
			if size < int(old.size) {
				l.trim()
			}
			return nil
		}
	}
	l, err := newLease(size, m.expected)
	if err != nil {
		return fmt.Errorf("map %d bytes: %w", size, err)
	}
	next := newView(l, size)
	if old != nil {
		next.copyFrom(old, keep)
		invariants.Reach(invariants.Relocated)
		defer old.lease.retire()
	}
	m.publish(next)
	return nil
}

func newView(l *lease, size int) *View {
	return &View{base: unsafe.Pointer(&l.data[0]), marks: unsafe.Pointer(&l.marks[0]), size: uint64(size), lease: l}
}

func (m *Memory) publish(v *View) {
	m.base = v.base
	m.view.Store(v)
	StoreFence()
}

func (v *View) copyFrom(old *View, keep int) {
	copy(v.lease.data, old.lease.data[:keep])
	for ref := Ref(0); int(ref) < keep/Word; ref += 32 * MarkSpan / Word {
		to, _ := v.mark(ref)
		from, _ := old.mark(ref)
		to.Store(from.Load())
	}
}

// Close gives every page back. From then on, views are empty.
func (m *Memory) Close() {
	old := m.view.Load()
	m.publish(&View{})
	if old != nil && old.size > 0 {
		old.lease.retire()
	}
}

// At lays a T, which must hold no pointers, over the memory at ref.
func At[T any](m *Memory, ref Ref) *T {
	return (*T)(unsafe.Add(m.base, uintptr(ref)*Word))
}

// RefAt returns element i of the array of offsets at ref.
func (m *Memory) RefAt(ref Ref, i int) *Ref {
	return (*Ref)(unsafe.Add(m.base, uintptr(ref)*Word+uintptr(i)*4))
}

// Bytes returns n bytes that start skip bytes after ref.
func (m *Memory) Bytes(ref Ref, skip, n int) []byte {
	return (*[MaxSize]byte)(unsafe.Add(m.base, uintptr(ref)*Word+uintptr(skip)))[:n:n]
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
