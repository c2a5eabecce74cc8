package percpu

import (
	"runtime"
	"sync"

	"github.com/shoal/shoal/internal/region"
)

// A Pool is a [sync.Pool] at a third of its cost. It has room for one small item on each processor,
// which no collection takes. So it must belong to something that is freed, and not be global.
type Pool[T any] struct {
	slots []slot[T]
	rest  sync.Pool
}

type slot[T any] struct {
	item *T
	_    [120]byte
}

// The most bytes of buffers that an item may have, to be kept in a slot and to be kept at all.
const (
	slotBytes   = 4 << 10
	PooledBytes = 256 << 10
)

// Init makes the slots, unless the race detector is on: it cannot see that a processor orders their use.
func (p *Pool[T]) Init() {
	if !region.Race {
		p.slots = make([]slot[T], runtime.GOMAXPROCS(0))
	}
}

// Get returns an item, or nil.
func (p *Pool[T]) Get() (item *T) {
	if proc := procPin(); uint(proc) < uint(len(p.slots)) {
		item, p.slots[proc].item = p.slots[proc].item, nil
	}
	procUnpin()
	if item == nil {
		item, _ = p.rest.Get().(*T)
	}
	return item
}

// Put takes an item whose buffers have so many bytes.
func (p *Pool[T]) Put(item *T, bytes int) {
	if proc := procPin(); uint(proc) < uint(len(p.slots)) && bytes <= slotBytes && p.slots[proc].item == nil {
		p.slots[proc].item = item
		procUnpin()
		return
	}
	procUnpin()
	if bytes <= PooledBytes {
		p.rest.Put(item)
	}
}
