//go:build (linux || darwin || windows) && !shoal_invariants

package region

import (
	"math/bits"
	"os"
	"runtime"
	"unsafe"
)

// Mapped reports whether memory is outside the Go heap, and can be resized in place.
const Mapped = true

// growthFactor is how much more address space than memory a mapping reserves,
// so that it can grow without a copy. 32-bit platforms have none to spare.
const growthFactor = 1 + 63*(bits.UintSize/64)

// A mapping is reserved address space, of which a prefix is accessible.
type mapping struct {
	bytes     []byte
	committed int
	huge      int // the prefix for which huge pages were asked
}

func newMapping(size int) (*mapping, error) {
	const sizeLimit = MaxSize + Overhang
	roomy := sizeLimit
	if size < sizeLimit/growthFactor {
		roomy = size * growthFactor
	}
	whole, err := reserve(wholePages(roomy) + hugePage)
	if err != nil {
		if whole, err = reserve(wholePages(size) + hugePage); err != nil {
			return nil, err
		}
	}
	skip := int(-uintptr(unsafe.Pointer(unsafe.SliceData(whole))) % hugePage)
	m := &mapping{bytes: whole[skip : skip+len(whole)-hugePage]}
	runtime.AddCleanup(m, release, whole)
	return m, nil
}

func wholePages(n int) int {
	page := os.Getpagesize()
	return (n + page - 1) / page * page
}

func (m *mapping) holds(size int) bool { return size <= len(m.bytes) }

// commit never takes access away, since readers may hold an older, larger view.
func (m *mapping) commit(size int) error {
	size = wholePages(size)
	if size <= m.committed {
		return nil
	}
	if err := commit(m.bytes[m.committed:size]); err != nil {
		return err
	}
	m.committed = size
	return nil
}

func (m *mapping) preferHuge(size int) {
	if size != m.huge || size == 0 {
		preferHuge(m.bytes, m.huge, size)
		m.huge = size
	}
}

func (m *mapping) discardFrom(size int) {
	if size = wholePages(size); size < m.committed {
		discard(m.bytes[size:m.committed])
	}
}
