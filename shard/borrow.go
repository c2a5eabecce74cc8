package shard

import (
	"runtime"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/region"
)

// An action is work that an owner defers to its sender, because it may block.
type action = int32

const (
	noAction action = iota
	borrowIdle
	reclaimShare
	growForRow
	yield
	chargeDirectory
)

// growthStep is how much unclaimed memory a shard takes at a time.
func (p *Pool) growthStep() int { return max(int(p.share.Load()/8), 16<<10) }

// grown returns a shard's budget after one step of growth. A large shard grows by whole huge pages, which
// spare its readers most misses in the TLB.
func (p *Pool) grown(budget int) int {
	const largeShare = 4 << 20
	budget += p.growthStep()
	if p.share.Load() < largeShare {
		return budget
	}
	return region.WholeHugePages(budget)
}

// moveStep is how much one shard takes from another at a time. A writer waits
// for the move, which takes a few milliseconds at this size.
func (p *Pool) moveStep() int { return min(p.growthStep()/2, 512<<10) }

// A lender is an owner, as its reclaimer sees it.
type lender Owner

// Borrow reports whether the shard has grown, or will once the sender has run the
// deferred action, so that nothing has to be evicted.
func (o *lender) Borrow(need arena.Need) bool {
	p, budget := o.pool, o.arena.Budget()
	unclaimed := p.unclaimed.Load()
	if unclaimed > 0 && !o.shrinking && !o.refused && p.claim((*Owner)(o), p.grown(budget+int(need))-budget, 0) {
		o.pressure++
		return true
	}
	if need == 0 && budget >= int(p.share.Load()) { // as for each write to a full cache
		return false
	}
	large := int(need) > budget/largeRowShare
	if large && !p.fixed && !o.refused && budget < p.maxBudget() {
		o.pressure++
		o.lacking = max(o.lacking, int(need))
		o.deferred.Store(growForRow)
		return true
	}
	// While the budget is being cut, wait for that only if evicting cannot help.
	busy := unclaimed < 0 || o.shrinking
	if budget < int(p.share.Load()) && !o.refused && (large || !busy && !o.denied.Load()) {
		o.pressure++
		o.deferred.Store(reclaimShare)
		return true
	}
	// A need that even an empty arena might not meet is from before a cut in the budget.
	// The next try will find its row too large.
	if int(need) > max(budget/2, budget-budget/4-arena.MinBudget) {
		o.refused = false
		return true
	}
	return false
}

// Evicted defers a search for idle memory, once a step's worth has been evicted.
func (o *lender) Evicted(bytes int) {
	o.pressure++
	o.evicted += bytes
	if o.evicted < o.pool.moveStep() {
		return
	}
	o.evicted, o.refused = 0, false
	o.denied.Store(false)
	if !o.pool.fixed && len(o.pool.shards) > 1 {
		o.deferred.CompareAndSwap(noAction, borrowIdle)
	}
}

// Rebalance gets the shard the memory that its owner has asked for. A sender calls
// it after each change, when it is not an owner.
func (s *Shard) Rebalance() {
	if s.owner.deferred.Load() != noAction {
		s.runDeferred()
	}
}

func (s *Shard) runDeferred() {
	p := s.owner.pool
	deferred := s.owner.deferred.Swap(noAction)
	if p.directoryResized() { // also beside another action, which may have taken the place of this one
		p.chargeDirectory()
	}
	switch deferred {
	case yield:
		runtime.Gosched()
	case reclaimShare:
		p.lock()
		defer p.unlock()
		p.reclaimShare(s)
	case growForRow:
		p.lock()
		defer p.unlock()
		p.growForRow(s)
	case borrowIdle:
		select {
		case p.resizing <- struct{}{}:
			defer p.unlock()
			p.borrowIdle(s)
		default:
		}
	}
}
