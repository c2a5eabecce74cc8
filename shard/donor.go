package shard

import "github.com/shoal/shoal/arena"

// largeRowShare is the part of a shard's budget beyond which a row is large. The shard
// grows to take such a row, since evicting for it would cost too many others.
const largeRowShare = 4

// pinned returns the bytes that a shard needs for its large rows, on top of its share.
// A cut must move the rows at the end of the arena, and to move one takes twice its size.
func (p *Pool) pinned(s *Shard) int {
	o := &s.owner
	return 2 * min(o.arena.LargeRows(int(p.share.Load())/largeRowShare)+int(o.awaited.Load()), arena.MaxBudget/2)
}

// donor returns the shard, other than except, that has the most beyond keep bytes, and
// how much that is. It leaves out what large rows need, unless they may be evicted.
func (p *Pool) donor(except *Shard, keep int, evictLarge bool) (donor *Shard, surplus int) {
	keep = max(keep, arena.MinBudget)
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, s := range p.shards {
		bytes := p.budgets[i] - keep
		if bytes > surplus && !evictLarge {
			bytes -= p.pinned(s)
		}
		if bytes > surplus && s != except {
			donor, surplus = s, bytes
		}
	}
	return donor, surplus
}

// cutFor shrinks shards other than except until no more memory is claimed than there is.
// It takes what is unused, then what is beyond a share, then evenly down to half a share,
// and last from the largest shard, whatever that holds.
func (p *Pool) cutFor(except *Shard) error {
	if err := p.takeSpare(except); err != nil {
		return err
	}
	share := int(p.share.Load())
	for p.unclaimed.Load() < 0 {
		from, bytes := p.donor(except, share, false)
		if from == nil {
			from, bytes = p.donor(except, share/2, false)
			bytes = min(bytes, p.growthStep())
		}
		if from == nil {
			from, bytes = p.donor(except, 0, true)
		}
		if from == nil {
			return nil
		}
		freed, err := p.shrink(from, int(min(int64(bytes), -p.unclaimed.Load())))
		p.release(freed)
		if err != nil || freed == 0 {
			return err
		}
	}
	return nil
}

// takeSpare meets as much of a cut as it can without evicting.
func (p *Pool) takeSpare(except *Shard) error {
	if p.unclaimed.Load() >= 0 || !p.sample() {
		return nil
	}
	for i, s := range p.shards {
		if cut := min(int64(p.spare(i)), -p.unclaimed.Load()); cut > 0 && s != except {
			freed, err := p.shrink(s, int(cut))
			p.release(freed)
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// spare returns the bytes that shard i could give up without evicting, when last sampled.
func (p *Pool) spare(i int) int {
	u := p.samples[i].now
	return u.room - arena.MinBudget/2 - u.budget/32 - p.pinned(p.shards[i])/2
}

// reclaimShare moves a step of memory to a shard that is below its share. Large rows
// elsewhere may keep it down to half of that.
func (p *Pool) reclaimShare(s *Shard) {
	p.samples[s.owner.number].coldUntil = 0
	share, budget := int(p.share.Load()), int(p.Budgets()[s.owner.number])
	if budget >= share || p.unclaimed.Load() > 0 {
		return
	}
	from, bytes := p.donor(s, share, false)
	if from == nil && budget < share/2 {
		if from, bytes = p.donor(s, share/2, false); from == nil {
			from, bytes = p.donor(s, share, true)
		}
	}
	if from == nil {
		s.owner.denied.Store(true)
		return
	}
	p.move(from, s, min(share-budget, bytes, p.moveStep()))
}

func (p *Pool) move(from, to *Shard, bytes int) {
	// If the system does not take the pages back, they are still free in the donor.
	freed, _ := p.shrink(from, bytes)
	to.Do(Func(func(o *Owner) { p.claim(o, freed, freed) }))
}

// growForRow gives a shard one hole for the large row that its owner could not place.
// The others see this as a cut in the budget, so they evict rather than wait for it.
func (p *Pool) growForRow(s *Shard) {
	var need, bytes int
	s.Do(Func(func(o *Owner) {
		if need = o.lacking; need > 0 && !o.arena.Fits(need) {
			// The extra covers the row's marks, and the headroom that eviction keeps.
			bytes = min(need+need/32+arena.MinBudget/2, p.maxBudget()-o.arena.Budget())
		}
		o.lacking = 0
	}))
	if bytes <= 0 {
		return
	}
	p.release(-bytes)
	_ = p.cutFor(s) // after a failure, the shard gets less and asks again
	if !s.Do(Func(func(o *Owner) {
		o.lacking = 0
		if p.claim(o, bytes, bytes) {
			o.awaited.Store(int64(need))
		}
	})) {
		p.release(bytes)
	}
}

// maxBudget returns the most that one shard can have.
func (p *Pool) maxBudget() int {
	return int(p.largestBudget(p.share.Load() * int64(len(p.budgets))))
}

func (p *Pool) largestBudget(memory int64) int64 {
	shards := int64(len(p.budgets))
	if p.fixed {
		return memory / shards
	}
	return min(memory-(shards-1)*arena.MinBudget, arena.MaxBudget)
}

// largestRow returns an eighth of a pool's memory, or as much of that as one shard can hold.
func (p *Pool) largestRow(memory int64) int64 {
	// Half of a smaller arena would not fit beside a long partition key and the reserves.
	const roomy = 8 * arena.MinBudget
	budget := p.largestBudget(memory)
	if budget < roomy {
		return budget / 8
	}
	return min(memory/8, budget/2, arena.MaxBudget/8)
}
