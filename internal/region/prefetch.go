//go:build amd64 || arm64

package region

import "unsafe"

// prefetch requests three cache lines, which hold a typical row.
//
//go:noescape
func prefetch(p unsafe.Pointer)

//go:noescape
func prefetchLine(p unsafe.Pointer)
