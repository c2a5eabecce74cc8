//go:build !race

package region

import "sync/atomic"

// Load atomically reads a word that may have been reused.
func Load(p *uint32) uint32 { return atomic.LoadUint32(p) }

// Copy copies bytes that may be changing.
func Copy(dst, src []byte) { copy(dst, src) }
