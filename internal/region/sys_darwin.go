//go:build !shoal_invariants

package region

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

func preferHuge([]byte, int, int) {}

// discard maps fresh pages over b, because madvise leaves them resident here.
// If that fails, the old pages go when the mapping does.
func discard(b []byte) {
	_, _ = unix.MmapPtr(-1, 0, unsafe.Pointer(&b[0]), uintptr(len(b)),
		unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON|unix.MAP_FIXED)
}
