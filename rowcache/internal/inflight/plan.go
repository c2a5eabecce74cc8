package inflight

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/mutation"
	"github.com/shoal/shoal/rowcache/internal/snapshot"
	"github.com/shoal/shoal/rowcache/internal/table"
)

// ErrConflict means that the row of an update has changed since it was read.
var ErrConflict = errors.New("rowcache: the row has changed")

// A Plan is a batch, sorted by partition and reduced to its net effect. It refers to the
// batch's bytes. Its steps are [Plan.Lock], [Plan.Begin] and [Plan.Apply], any of which a
// kind of write may leave out, and always [Plan.Release].
type Plan struct {
	group     *Group
	mutations []mutation.Mutation
	writes    []write

	queued, applied int                // how many of the writes have got so far
	began           mvcc.Seq           // once the first is pending
	clock           mvcc.Deadline      // what TTLs run from
	reversal        *snapshot.Reversal // nil if the source has no snapshots

	unlocked   bool // it goes to a source, and holds no locks
	conflicted bool
	update     bool
	lease      *time.Timer
	ifPresent  bool // see [Plan.Commit]
	refused    error
}

var plans = sync.Pool{New: func() any { return new(Plan) }}

// pooledMutations is the largest plan worth keeping for another call.
const pooledMutations = 1024

// NewPlan returns the plan of some mutations.
func (g *Group) NewPlan(all []mutation.Mutation) *Plan {
	p := plans.Get().(*Plan)
	p.init(g, all)
	return p
}

// NewUnlockedPlan is [Group.NewPlan] for the keys that a write turns out to change once it is in
// its source's transaction. Waiting for their locks there could deadlock with the source's own.
func (g *Group) NewUnlockedPlan(all []mutation.Mutation) *Plan {
	p := g.NewPlan(all)
	p.unlocked = true
	return p
}

func (p *Plan) init(g *Group, all []mutation.Mutation) {
	p.group = g
	for i, m := range all {
		m.Position = mutation.Position(i)
		if !m.Empty() {
			p.mutations = append(p.mutations, m)
		}
	}
	mutation.Sort(p.mutations)
	for rest := p.mutations; len(rest) > 0; {
		w := write{plan: p, table: rest[0].Table, place: rest[0].Place(), tracker: g.For(rest[0].Partition)}
		n := 0
		for ; n < len(rest) && mutation.ComparePlaces(&rest[0], &rest[n]) == 0; n++ {
			w.visibleFrom = max(w.visibleFrom, rest[n].VisibleFrom)
			if rest[n].Op == mutation.Invalidate {
				w.effect = forget
			}
		}
		w.mutations, rest = mutation.NetEffect(rest[:n:n]), rest[n:]
		w.hash, w.spans = w.tracker.hash(w.place), mutation.Spans(w.mutations)
		p.writes = append(p.writes, w)
	}
}

// Empty reports whether the plan changes nothing.
func (p *Plan) Empty() bool { return len(p.writes) == 0 }

// Atomic reports whether the plan is a single change to a store, which no snapshot can see in part.
func (p *Plan) Atomic() bool { return len(p.mutations) == 1 && !p.mutations[0].Ranged() }

// RefuseOversize returns an error if the plan has rows above a limit for tables with no
// source, and then reduces it to the removal of their keys.
func (p *Plan) RefuseOversize(limit int) (refused error) {
	oversize := func(m mutation.Mutation) bool {
		return m.Op == mutation.Put && m.RowSize() > limit && !m.Table.Mirrored
	}
	for i := range p.writes {
		if w := &p.writes[i]; slices.ContainsFunc(w.mutations, oversize) {
			refused = rowTooLarge(w.mutations[slices.IndexFunc(w.mutations, oversize)].RowSize(), limit)
		}
	}
	for i := 0; refused != nil && i < len(p.writes); i++ {
		w := &p.writes[i]
		w.mutations = slices.DeleteFunc(w.mutations, func(m mutation.Mutation) bool { return !oversize(m) })
		for j := range w.mutations {
			w.mutations[j].Op = mutation.Delete
			w.table.Count(w.tracker.Number, table.RowTooLarge)
		}
	}
	return refused
}

// ErrTooLarge is what errors for keys and rows beyond a limit wrap.
var ErrTooLarge = errors.New("rowcache: too large")

func rowTooLarge(size, limit int) error {
	return fmt.Errorf("%w: a row of %d bytes, and the limit is %d, at most an eighth of Memory", ErrTooLarge, size, limit)
}

// Begin makes the plan pending before it goes to the source. It returns the time before
// which snapshots must not see it. With sourceSnapshots, later ones can tell what to do.
func (p *Plan) Begin(sourceSnapshots bool) (before mvcc.Seq, err error) {
	// Snapshots see a buffered write by its buffer, whether the source has it or not.
	if sourceSnapshots && p.writes[0].visibleFrom == 0 {
		p.reversal = &snapshot.Reversal{Timeline: p.group.snapshots.Timeline}
		if len(p.writes) > 1 {
			p.group.snapshots.HoldOff()
			defer p.group.snapshots.Allow()
		}
	}
	for i := range p.writes {
		w := &p.writes[i]
		if !w.tracker.Do((*beginMessage)(w)) {
			return 0, call.ErrClosed
		}
		before = max(before, cmp.Or(w.visibleFrom, p.began))
	}
	return before, nil
}

// Conflicted reports whether [Plan.Begin] has met another pending write to any of the keys.
func (p *Plan) Conflicted() bool { return p.conflicted }

// An Outcome is what has become of a plan in the source.
type Outcome uint8

// The outcomes.
const (
	Written Outcome = iota // or there is no source
	Unknown                // the source may or may not have it
	// Changed means that the plan's keys have changed behind the cache's back.
	Changed
)

// Apply puts the plan into the cache, and gives up its locks. The caller holds snapshots
// off unless it is [Plan.Atomic].
func (p *Plan) Apply(outcome Outcome) error {
	for ; p.applied < len(p.writes); p.applied++ {
		w := &p.writes[p.applied]
		w.outcome = outcome
		for w.phase != ended {
			if !w.tracker.Change(w) {
				return call.ErrClosed
			}
		}
		p.group.sweeper.Schedule(w.soonest)
	}
	return p.refused
}

// Release withdraws whatever of the plan was not applied. The plan is then not to be used.
func (p *Plan) Release() {
	if p.lease != nil {
		p.lease.Stop()
	}
	for i := p.applied; i < len(p.writes) && (i < p.queued || p.began != 0); i++ {
		p.writes[i].tracker.Do((*endMessage)(&p.writes[i]))
	}
	// Close may have left it on a tracker's record, and a lease's timer may yet run.
	if cap(p.mutations) <= pooledMutations && !p.update && !p.group.life.Closed() {
		clear(p.mutations)
		clear(p.writes)
		*p = Plan{mutations: p.mutations[:0], writes: p.writes[:0]}
		plans.Put(p)
	}
}
