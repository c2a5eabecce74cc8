package shard

import (
	"sync"
	"sync/atomic"

	"github.com/shoal/shoal/internal/percpu"
)

// A Receipt stands for a posted message.
type Receipt struct {
	message Message
	ran     bool
	spins   int
	status  atomic.Int32
	wake    sync.WaitGroup
}

const (
	pending = iota
	parked
	completed
)

var receipts = sync.Pool{New: func() any { return new(Receipt) }}

func (r *Receipt) complete() {
	if r.status.Swap(completed) == parked {
		r.wake.Done()
	}
}

// Wait returns once the message has run, or false if the shard was closed.
func (r *Receipt) Wait() bool {
	for i := 0; i < r.spins && r.status.Load() != completed; i++ {
		percpu.Pause()
	}
	if r.status.Load() != completed {
		r.wake.Add(1)
		if !r.status.CompareAndSwap(pending, parked) {
			r.wake.Done()
		}
		r.wake.Wait() // even so: only this unties it from a synctest bubble
	}
	ran := r.ran
	r.message = nil
	r.status.Store(pending)
	receipts.Put(r)
	return ran
}
