package shard

import (
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/directory"
	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/internal/sealed"
	"github.com/shoal/shoal/lru"
	"github.com/shoal/shoal/mvcc"
)

// CanBorrow reports whether shards can borrow on this platform. Where each resize
// copies an arena, moving memory to and fro costs too much.
const CanBorrow = arena.CheapResize || invariants.Enabled

// Config describes the shards of a pool.
type Config struct {
	Shards   int
	Memory   int64 // bytes, for all of them
	Fixed    bool  // none may have more than an equal share
	Policy   lru.Policy
	Timeline *mvcc.Timeline
	Seed     mvcc.Seed
	// Reads returns a shard's counts of reads, which bypass its owner. It may be nil.
	Reads func(shard int) (hits, misses int64)
}

// A Pool is shards under one budget.
//
// A shard starts small, and takes unclaimed memory instead of evicting. When none
// is left, a shard below its equal share takes from the largest, and one at or
// above it evicts, and now and then looks for idle memory in the others.
// A shard also takes from the others to hold a row that is large for its budget.
// Memory leaves one shard before it reaches another, so the sum always holds.
type Pool struct {
	shards    []*Shard
	directory *directory.Directory // may be nil
	fixed     bool
	reads     func(shard int) (hits, misses int64)

	share, maxRow atomic.Int64
	unclaimed     atomic.Int64 // negative while a cut is under way; changes under mu
	mu            sync.Mutex
	budgets       []int

	// resizing holds a token while shards shrink, which takes many messages. It
	// guards the rest.
	resizing         chan struct{}
	memory, withheld int64
	charged          int64 // for the directory
	samples          []sample
}

// NewPool returns idle, empty shards.
func NewPool(_ sealed.Token, c Config) (*Pool, error) {
	p := &Pool{
		fixed: c.Fixed || !CanBorrow, directory: newDirectory(c),
		reads: c.Reads, resizing: make(chan struct{}, 1), samples: make([]sample, c.Shards),
	}
	p.budgets = make([]int, c.Shards)
	p.setTotals(c.Memory, 0, 0)
	for i := range c.Shards {
		s, err := newShard(p, i, c)
		if err != nil {
			p.Close()
			return nil, err
		}
		p.shards = append(p.shards, s)
		p.budgets[i] = arena.MinBudget
		p.unclaimed.Add(-arena.MinBudget)
	}
	return p, nil
}

// Shard returns shard i.
func (p *Pool) Shard(i int) *Shard { return p.shards[i] }

// MaxRow returns the size of the largest row, key and value, that a shard takes:
// an eighth of the pool's memory, up to 1 GiB, and with fixed shares up to half of one.
func (p *Pool) MaxRow() int { return int(p.maxRow.Load()) }

// Budgets returns each shard's budget in bytes, all at one moment.
func (p *Pool) Budgets() []int64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	budgets := make([]int64, len(p.budgets))
	for i, b := range p.budgets {
		budgets[i] = int64(b)
		if p.fixed {
			budgets[i] = max(int64(b), p.share.Load())
		}
	}
	return budgets
}

// Close gives all memory back. Later messages do not run.
func (p *Pool) Close() {
	for _, s := range p.shards {
		s.Do(Func((*Owner).close))
	}
	if p.directory != nil {
		p.directory.Close()
	}
}

func (p *Pool) lock()   { p.resizing <- struct{}{} }
func (p *Pool) unlock() { <-p.resizing }

// SetMemory changes the budget, and returns once the new one holds.
func (p *Pool) SetMemory(bytes int64) error {
	p.lock()
	err := p.resize(bytes, p.withheld, p.charged)
	p.unlock()
	if p.directoryResized() {
		p.chargeDirectory()
	}
	return err
}

// Withhold sets how much of the budget is spent elsewhere, and returns once the
// shards have made way.
func (p *Pool) Withhold(bytes int64) error {
	p.lock()
	defer p.unlock()
	return p.resize(p.memory, bytes, p.charged)
}

// MaxWithheld returns the most of a budget that can be withheld.
func MaxWithheld(memory int64) int64 { return memory / 8 }

// forShards returns the memory that is left for the shards. It caps the directory's part, which still suits
// the old budget until a cut has evicted rows.
func (p *Pool) forShards() int64 {
	return p.memory - min(p.withheld, MaxWithheld(p.memory)) - min(p.charged, p.memory/4)
}

func (p *Pool) setTotals(memory, withheld, charged int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	before := p.forShards()
	p.memory, p.withheld, p.charged = memory, withheld, charged
	after := p.forShards()
	p.unclaimed.Add(after - before)
	p.share.Store(after / int64(len(p.budgets)))
	p.maxRow.Store(p.largestRow(memory))
}

func (p *Pool) resize(memory, withheld, charged int64) error {
	p.setTotals(memory, withheld, charged)
	if !p.fixed {
		return p.cutFor(nil)
	}
	for {
		from, bytes := p.donor(nil, int(p.share.Load()), true)
		if from == nil {
			return nil
		}
		freed, err := p.shrink(from, bytes)
		p.release(freed)
		if err != nil || freed == 0 {
			return err
		}
	}
}

func (p *Pool) release(bytes int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.unclaimed.Add(int64(bytes))
}

// shrink takes memory from a shard, and returns how much, which is then in nobody's
// budget. A closed shard gives none.
func (p *Pool) shrink(s *Shard, bytes int) (freed int, err error) {
	open := s.Do(Func(func(o *Owner) {
		bytes = min(bytes, o.arena.Budget()-arena.MinBudget)
		o.awaited.Store(0)
		err = o.arena.SetBudget(o.arena.Budget() - bytes)
		o.shrinking = true
	}))
	for done := false; open && !done; {
		open = s.Do(Func(func(o *Owner) {
			if done = err != nil; !done {
				done, err = o.reclaimer.Shrink()
			}
			o.shrinking = !done
			if done {
				p.mu.Lock()
				defer p.mu.Unlock()
				freed = p.budgets[o.number] - o.arena.Budget()
				p.budgets[o.number] -= freed
			}
		}))
	}
	if err != nil {
		return freed, fmt.Errorf("shrink a shard: %w", err)
	}
	return freed, nil
}

// claim adds some bytes to the unclaimed memory, grows a shard by up to so many bytes
// of that, and reports whether it grew.
func (p *Pool) claim(o *Owner, bytes, added int) bool {
	budget := o.arena.Budget()
	most := int64(arena.MaxBudget)
	p.mu.Lock()
	if p.fixed {
		most = p.share.Load()
	}
	bytes = int(max(min(int64(bytes), p.unclaimed.Add(int64(added)), most-int64(budget)), 0))
	p.unclaimed.Add(-int64(bytes))
	p.budgets[o.number] += bytes
	p.mu.Unlock()
	if bytes == 0 || o.arena.SetBudget(budget+bytes) == nil {
		return bytes > 0
	}
	// The system has no more to give, so the shard keeps its budget.
	o.refused = true
	p.mu.Lock()
	defer p.mu.Unlock()
	p.budgets[o.number] -= bytes
	p.unclaimed.Add(int64(bytes))
	return false
}
