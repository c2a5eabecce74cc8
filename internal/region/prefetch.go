//go:build amd64 || arm64

package region

import "unsafe"

// prefetch requests three cache lines, which hold a typical row.
//
//go:noescape
func prefetch(p unsafe.Pointer)

//go:noescape
func prefetchLine(p unsafe.Pointer)

// prefetchEach requests, for n offsets that lie stride apart in refs, the lines
// of their first size bytes.
//
//go:noescape
func prefetchEach(base unsafe.Pointer, refs *Ref, n, stride, size int)

// prefetchLines requests at least so many lines, from p on.
//
//go:noescape
func prefetchLines(p unsafe.Pointer, lines int)

//go:noescape
func prefetchOwned(base unsafe.Pointer, a, b, c, d Ref)

//go:noescape
func prefetchAll(addresses *uintptr, n int)
