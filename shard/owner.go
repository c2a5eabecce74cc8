package shard

import (
	"sync/atomic"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/sealed"
	"github.com/shoal/shoal/lru"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/reclaim"
)

// An Owner is the right to change a shard's state. It is valid until its
// message returns.
type Owner struct {
	arena     *arena.Arena
	order     *lru.Order
	store     *mvcc.Store
	reclaimer reclaim.Reclaimer
	closed    bool

	pool      *Pool
	number    int
	deferred  atomic.Int32 // an action
	pressure  uint64       // counts the times that it was short of memory
	evicted   int          // bytes since it last asked for borrowIdle
	waits     int64        // messages that came by the mailbox
	shrinking bool
	refused   bool // the system has lately refused it more memory

	denied  atomic.Bool  // no other shard has lately had memory to give it
	lacking int          // the size of a large row that waits for growForRow
	awaited atomic.Int64 // that size once the shard has grown, until the hole is used
}

func (o *Owner) init(p *Pool, number int, c Config) error {
	a, err := arena.NewGrowing(sealed.Token{}, arena.MinBudget, int(p.share.Load()))
	if err != nil {
		return err
	}
	o.pool = p
	o.number = number
	o.arena = a
	o.order = lru.New(sealed.Token{}, a, c.Policy)
	o.store = mvcc.New(sealed.Token{}, a, o.order, c.Timeline, c.Seed)
	o.store.SetDirectory(p.directory, number)
	o.reclaimer = reclaim.New(sealed.Token{}, a, o.store, (*lender)(o))
	return nil
}

// begin precedes every message, and reports whether the shard is open.
func (o *Owner) begin() bool {
	if !o.closed {
		o.store.TakeHits()
	}
	return !o.closed
}

func (o *Owner) close() {
	o.closed = true
	o.arena.Close()
}

// Store returns the shard's partitions.
func (o *Owner) Store() *mvcc.Store { return o.store }

// Arena returns the shard's memory.
func (o *Owner) Arena() *arena.Arena { return o.arena }

// MaxRow is [Pool.MaxRow], or less while the system refuses the shard memory.
func (o *Owner) MaxRow() int {
	if o.refused {
		return min(o.pool.MaxRow(), o.arena.Budget()/8)
	}
	return o.pool.MaxRow()
}

// MailboxWaits returns how many messages have had to wait in the mailbox.
func (o *Owner) MailboxWaits() int64 { return o.waits }

// HasRoom reports whether the shard can take so many more bytes and go on without
// evicting, within its budget or with unclaimed memory.
func (o *Owner) HasRoom(bytes int) bool {
	budget, share := o.arena.Budget(), int(o.pool.share.Load())
	most := max(budget, share)
	if !o.pool.fixed {
		most = max(share, budget+int(min(o.pool.unclaimed.Load(), arena.MaxBudget/2)))
	}
	used := budget - o.arena.Room()
	return used+bytes <= most-min(most/32, 512<<10)-arena.MinBudget/2
}

// AskToYield has the sender let other goroutines run, once it is no longer the owner.
func (o *Owner) AskToYield() { o.deferred.CompareAndSwap(noAction, yield) }

// Prepare precedes the write of a row whose bucket [mvcc.Store.Warm] has asked for. It asks for the rest
// that the write will read, and makes room meanwhile. [Owner.Done] must follow.
func (o *Owner) Prepare(probe mvcc.Probe) {
	o.order.Prefetch(uint64(probe.Hash))
	o.reclaimer.EvictEarly()
}

// Done takes the result of a change to the store, and reports whether the change
// was made. If not, it has worked towards the room for another try. That may take
// a [Shard.Rebalance], so a message must not try without end.
func (o *Owner) Done(need arena.Need) bool {
	o.arena.Unreserve()
	if need != 0 {
		o.makeRoom(need)
		return false
	}
	if awaited := o.awaited.Load(); awaited != 0 && !o.arena.Fits(int(awaited)) {
		o.awaited.Store(0)
	}
	// Writers help to merge, so that versions are merged as fast as they are made.
	if o.store.MergeDue() {
		o.merge(writerMerges)
	}
	o.reclaimer.KeepHeadroom()
	o.makeRoom(o.order.Grow())
	if o.pool.directoryResized() {
		o.deferred.CompareAndSwap(noAction, chargeDirectory)
	}
	return true
}

func (o *Owner) makeRoom(need arena.Need) {
	if need != 0 {
		o.reclaimer.MakeRoom(need)
	}
}
