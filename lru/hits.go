package lru

import (
	"sync/atomic"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/region"
)

const bufferedReads = 64

// A readBuffer carries LRU's hits or Adaptive's misses from readers to the owner. It
// drops them when it is full, and may drop those that race with a drain.
type readBuffer struct {
	taken atomic.Uint32
	slots [bufferedReads]atomic.Uint64
}

// Hit records that a reader used the block that it found in view v. It never
// waits, and is harmless if the block has gone since. The hint comes back from
// [Order.Drain].
//
// It reports whether the buffer is full. If the caller then has it drained
// before its next hit, none is lost.
func (o *Order) Hit(v *region.View, ref arena.Ref, hint uint32) (full bool) {
	if o.policy != LRU {
		v.Mark(ref)
		return false
	}
	return o.hits.add(uint64(hint)<<32 | uint64(ref))
}

func (b *readBuffer) add(read uint64) (full bool) {
	if b.taken.Load() >= bufferedReads {
		return true
	}
	n := b.taken.Add(1)
	if n <= bufferedReads {
		b.slots[n-1].Store(read)
	}
	return n >= bufferedReads
}

func (b *readBuffer) drain(apply func(read uint64)) {
	for i := range min(b.taken.Load(), bufferedReads) {
		if read := b.slots[i].Swap(0); read != 0 {
			apply(read)
		}
	}
	b.taken.Store(0)
}

// HasReads reports whether [Order.Drain] has anything to apply.
func (o *Order) HasReads() bool { return o.misses.buffer.taken.Load()|o.hits.taken.Load() != 0 }

// Drain applies the buffered hits and misses. For each hit, resolve returns the block
// in the order that the hit counts for, or zero if the block is no longer there.
func (o *Order) Drain(resolve func(ref arena.Ref, hint uint32) arena.Ref) {
	switch {
	case o.policy == Adaptive && o.misses.buffer.taken.Load() > 0:
		o.misses.buffer.drain(o.missed)
	case o.policy == LRU && o.hits.taken.Load() > 0:
		o.hits.drain(func(hit uint64) {
			if ref := resolve(arena.Ref(hit), uint32(hit>>32)); ref != 0 {
				o.Touch(ref)
			}
		})
	}
}
