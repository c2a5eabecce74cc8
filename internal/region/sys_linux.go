//go:build !shoal_invariants

package region

import "golang.org/x/sys/unix"

// preferHuge asks for huge pages in b[:size] and forbids them beyond. A kernel
// without them refuses, which costs only speed.
func preferHuge(b []byte, was, size int) {
	_ = unix.Madvise(b[:size], unix.MADV_HUGEPAGE)
	_ = unix.Madvise(b[size:], unix.MADV_NOHUGEPAGE)
	if was < size {
		// The page at the old end was in use as small ones, and would stay so.
		_ = unix.Madvise(b[was:was+hugePage], unix.MADV_COLLAPSE)
	}
}

// discard fails only for locked pages, which the process has asked to keep.
func discard(b []byte) { _ = unix.Madvise(b, unix.MADV_DONTNEED) }
