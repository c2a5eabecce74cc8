//go:build !amd64 && !arm64

package region

import "unsafe"

func prefetch(unsafe.Pointer)                          {}
func prefetchLine(unsafe.Pointer)                      {}
func prefetchEach(unsafe.Pointer, *Ref, int, int, int) {}
func prefetchOwned(unsafe.Pointer, Ref, Ref, Ref, Ref) {}
func prefetchAll(*uintptr, int)                        {}
func prefetchLines(unsafe.Pointer, int)                {}
