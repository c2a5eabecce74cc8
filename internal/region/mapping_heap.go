//go:build !(linux || darwin || windows) || shoal_invariants

package region

import "unsafe"

// Mapped reports whether memory is outside the Go heap, and can be resized in place.
const Mapped = false

// A mapping is one pointer-free object in the Go heap: the portable fallback,
// and what the race detector can see. Every resize replaces it, and the
// collector frees the old one.
type mapping struct{ bytes []byte }

func newMapping(size int) (*mapping, error) {
	words := make([]uint64, (size+Word-1)/Word)
	return &mapping{bytes: unsafe.Slice((*byte)(unsafe.Pointer(&words[0])), size)}, nil
}

func (*mapping) holds(int) bool   { return false }
func (*mapping) commit(int) error { return nil }
func (*mapping) preferHuge(int)   {}
func (*mapping) discardFrom(int)  {}
