package shard

import "github.com/shoal/shoal/arena"

// A sample is what a pool knows of how one shard is used.
type sample struct {
	now, classified usage // at the last sampling, and at the last classification
	unpressed       bool  // it has needed no memory since the sampling before
	coldUntil       int64 // it counts as cold while its activity is below this
	rereads         bool  // what it loads is read again, so it is not just scanning
}

type usage struct {
	budget, room           int
	pressure               uint64
	rows                   int64
	hits, misses, inserted int64
}

func (u usage) activity() int64 { return u.hits + u.misses + u.inserted }

const (
	// A shard is cold if all its activity is below this part of another's insertions.
	coldRatio = 16
	// A shard rereads if it has a hit for so many insertions.
	rereadRatio = 8
	// spareSteps is how many steps of unused memory move at once, since few rows
	// have to move with them.
	spareSteps = 8
)

// borrowIdle moves memory to a shard that is evicting: what another leaves unused,
// or else, if the shard rereads, what a cold or much larger one holds.
func (p *Pool) borrowIdle(to *Shard) {
	if !p.sample() {
		return
	}
	p.classify()
	step, me := p.moveStep(), p.samples[to.owner.number]
	var donor *Shard
	bytes, best := 0, 0
	for i, r := range p.samples {
		var offer, rank int
		switch spare := p.spare(i); {
		case p.shards[i] == to || r.now.budget == arena.MinBudget:
		case r.unpressed && spare > min(step, r.now.budget/4):
			offer = min(spare, spareSteps*step)
			rank = 3
		case me.rereads && r.now.activity() < r.coldUntil:
			offer, rank = step, 2
		case me.rereads && r.now.budget-p.pinned(p.shards[i]) > me.now.budget+2*step:
			offer, rank = step, 1
		}
		if rank > best {
			donor, bytes, best = p.shards[i], offer, rank
		}
	}
	if donor != nil && me.now.budget < arena.MaxBudget {
		p.move(donor, to, bytes)
	}
}

// sample reads the usage of every shard, and reports whether all were open.
func (p *Pool) sample() (open bool) {
	for i, s := range p.shards {
		var u usage
		if !s.Do(Func(func(o *Owner) {
			total := o.store.Total()
			u = usage{budget: o.arena.Budget(), room: o.arena.Room(), pressure: o.pressure, rows: total.Rows, inserted: total.Insertions}
		})) {
			return false
		}
		if p.reads != nil {
			u.hits, u.misses = p.reads(i)
		}
		r := &p.samples[i]
		if u.hits < r.now.hits || u.misses < r.now.misses || u.inserted < r.now.inserted {
			r.classified, r.coldUntil = u, 0 // a table was dropped, and its counts with it
		}
		r.unpressed, r.now = u.pressure == r.now.pressure, u
	}
	return true
}

// classify decides which shards are cold and which reread, each time a quarter of the
// rows has been replaced.
func (p *Pool) classify() {
	var rows, inserted, demand int64
	for _, r := range p.samples {
		mine := r.now.inserted - r.classified.inserted
		rows += r.now.rows
		inserted += mine
		demand = max(demand, mine)
	}
	if inserted < rows/4 {
		return
	}
	for i := range p.samples {
		r := &p.samples[i]
		r.rereads = (r.now.hits-r.classified.hits)*rereadRatio > r.now.inserted-r.classified.inserted
		r.coldUntil = 0
		if r.now.activity()-r.classified.activity() < demand/coldRatio {
			r.coldUntil = r.now.activity() + demand/coldRatio
		}
		r.classified = r.now
	}
}
