//go:build (linux || darwin) && !shoal_invariants

package region

import "golang.org/x/sys/unix"

func reserve(size int) ([]byte, error) {
	return unix.Mmap(-1, 0, size, unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANON|unix.MAP_NORESERVE)
}

func commit(b []byte) error { return unix.Mprotect(b, unix.PROT_READ|unix.PROT_WRITE) }

// release runs as a cleanup, which has nobody to report a failure to.
func release(b []byte) { _ = unix.Munmap(b) }
