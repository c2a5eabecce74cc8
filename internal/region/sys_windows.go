//go:build !shoal_invariants

package region

import (
	"unsafe"

	"golang.org/x/sys/windows"
)

func address(b []byte) uintptr { return uintptr(unsafe.Pointer(&b[0])) }

func reserve(size int) ([]byte, error) {
	addr, err := windows.VirtualAlloc(0, uintptr(size), windows.MEM_RESERVE, windows.PAGE_NOACCESS)
	if err != nil {
		return nil, err
	}
	return unsafe.Slice((*byte)(unsafe.Add(nil, addr)), size), nil
}

func commit(b []byte) error {
	_, err := windows.VirtualAlloc(address(b), uintptr(len(b)), windows.MEM_COMMIT, windows.PAGE_READWRITE)
	return err
}

func preferHuge([]byte, int, int) {}

// discard cannot decommit, which would make a late reader fault. It declares
// the contents worthless; unlocking pages that are not locked then reports an
// error and takes them out of the working set.
func discard(b []byte) {
	_, _ = windows.VirtualAlloc(address(b), uintptr(len(b)), windows.MEM_RESET, windows.PAGE_READWRITE)
	_ = windows.VirtualUnlock(address(b), uintptr(len(b)))
}

// release runs as a cleanup, which has nobody to report a failure to.
func release(b []byte) { _ = windows.VirtualFree(address(b), 0, windows.MEM_RELEASE) }
