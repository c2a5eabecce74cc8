package table

import (
	"math/bits"
	"sync/atomic"

	"github.com/shoal/shoal/mvcc"
)

// Departures says when a row last left an address that nobody knows. Any partition that the cache
// does not hold may have changed then.
type Departures struct{ all, outside atomic.Uint64 }

// Note records a departure. outside says that the source had changed some time before.
func (d *Departures) Note(at mvcc.Seq, outside bool) {
	raise(&d.all, at)
	if outside {
		raise(&d.outside, at)
	}
}

func raise(last *atomic.Uint64, at mvcc.Seq) {
	for old := last.Load(); old < uint64(at) && !last.CompareAndSwap(old, uint64(at)); {
		old = last.Load()
	}
}

// Last returns the time of the last one, and that of the last one from outside.
func (d *Departures) Last() (all, outside mvcc.Seq) {
	return mvcc.Seq(d.all.Load()), mvcc.Seq(d.outside.Load())
}

// BusyShards is the shards in which a table has loads or writes under way.
type BusyShards struct {
	partitions []int32 // that are busy, by shard; each count is its owner's to change
	bits       []atomic.Uint64
}

func (b *BusyShards) init(shards int) {
	b.partitions, b.bits = make([]int32, shards), make([]atomic.Uint64, (shards+63)/64)
}

// Enter counts a busy partition. The shard's owner calls it.
func (b *BusyShards) Enter(shard int) {
	b.partitions[shard]++
	b.bits[shard/64].Or(1 << (shard % 64))
}

// Leave takes back one [BusyShards.Enter].
func (b *BusyShards) Leave(shard int) {
	b.partitions[shard]--
	if b.partitions[shard] == 0 {
		b.bits[shard/64].And(^uint64(1 << (shard % 64)))
	}
}

// All yields the shards. Any goroutine may call it.
func (b *BusyShards) All(yield func(shard int) bool) {
	for i := range b.bits {
		for word := b.bits[i].Load(); word != 0; word &= word - 1 {
			if !yield(64*i + bits.TrailingZeros64(word)) {
				return
			}
		}
	}
}
