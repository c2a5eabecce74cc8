package shard

import (
	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/index"
	"github.com/shoal/shoal/lru"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/reclaim"
)

// Config describes a shard.
type Config struct {
	Budget   int // bytes
	Policy   lru.Policy
	Timeline *mvcc.Timeline // shared by the shards that are snapshotted together
	Seed     index.Seed
}

// MaxRow returns the size of the largest row, key and value, that a shard with
// this budget takes.
func MaxRow(budget int) int { return budget / 8 }

// An Owner is the right to change a shard's state. It is valid until its
// message returns.
type Owner struct {
	arena     *arena.Arena
	order     *lru.Order
	store     *mvcc.Store
	reclaimer reclaim.Reclaimer
	closed    bool
}

func (o *Owner) init(c Config) error {
	a, err := arena.New(c.Budget)
	if err != nil {
		return err
	}
	o.arena, o.order = a, lru.New(a, c.Policy)
	o.store = mvcc.New(a, o.order, c.Timeline, c.Seed)
	o.reclaimer = reclaim.New(a, o.store)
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

// MaxRow returns the size of the largest row that the shard takes.
func (o *Owner) MaxRow() int { return MaxRow(o.arena.Budget()) }

// Done takes the result of a change to the store, and reports whether the change
// was made. If not, it has made room for another try.
func (o *Owner) Done(need arena.Need) bool {
	if need != 0 {
		o.reclaimer.MakeRoom(need)
		return false
	}
	// Writers help to merge, so that they cannot make versions faster than those go.
	o.merge(writerMerges)
	o.reclaimer.Ahead()
	if need := o.order.Grow(); need != 0 {
		o.reclaimer.MakeRoom(need)
	}
	return true
}

// SetBudget changes the shard's budget, and returns once that holds. Calls must
// not overlap.
func (s *Shard) SetBudget(budget int) (open bool, err error) {
	open = s.Do(Func(func(o *Owner) { err = o.arena.SetBudget(budget) }))
	for done := false; open && !done && err == nil; {
		open = s.Do(Func(func(o *Owner) { done, err = o.reclaimer.Shrink() }))
	}
	return open, err
}
