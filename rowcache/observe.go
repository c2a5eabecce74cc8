package rowcache

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
)

// Observe has begin called before each change to the table can be seen, and the function
// that it returns, if any, once every new snapshot sees the change or it has failed. Both
// run within the call that makes the change, from several goroutines at once, and may read
// the cache. They must not change the mutations, or keep them afterwards.
//
// Writes, invalidations, a drop, and the transactions, suspensions and resumptions of a
// [Feed] are changes. Loads, evictions and expiry are not: see [TrackExpiry].
//
// Observe returns once the changes that began before it have ended. After stop, begin is
// called only for changes that are under way.
func (t *Table) Observe(ctx context.Context, begin func([]Mutation) (end func())) (stop func(), err error) {
	if err := t.usable(); err != nil {
		return nil, err
	}
	o := &observer{begin}
	t.changeObservers(func(all []*observer) []*observer { return append(all, o) })
	stop = func() {
		t.changeObservers(func(all []*observer) []*observer {
			return slices.DeleteFunc(all, func(other *observer) bool { return other == o })
		})
	}
	// The writes that join no cohort look for observers as the owner.
	for i := range t.homes {
		t.homes[i].Quiesce()
	}
	if err := t.cache.await(ctx, t.closeCohort()); err != nil {
		stop()
		return nil, err
	}
	return stop, nil
}

type observer struct{ begin func([]Mutation) func() }

func (t *Table) changeObservers(change func([]*observer) []*observer) {
	for {
		old := t.observers.Load()
		var all []*observer
		if old != nil {
			all = slices.Clone(*old)
		}
		var next *[]*observer
		if all = change(all); len(all) > 0 {
			next = &all
		}
		if t.observers.CompareAndSwap(old, next) {
			return
		}
	}
}

// A cohort is the changes to a table that began between two calls of Observe.
type cohort struct {
	members atomic.Int64 // and one while it is open, and one until the last cohort has ended
	next    *cohort
	ended   chan struct{}
}

func newCohort() *cohort {
	c := &cohort{ended: make(chan struct{})}
	c.members.Store(1)
	return c
}

func (t *Table) joinCohort() *cohort {
	for {
		c := t.writers.Load()
		if n := c.members.Load(); n > 0 && c.members.CompareAndSwap(n, n+1) {
			return c
		}
	}
}

func (c *cohort) leave() {
	for ; c != nil && c.members.Add(-1) == 0; c = c.next {
		close(c.ended)
	}
}

// closeCohort returns a channel that is closed when the changes under way have ended.
func (t *Table) closeCohort() <-chan struct{} {
	next := newCohort()
	next.members.Add(1)
	c := t.writers.Swap(next)
	c.next = next
	c.leave()
	return c.ended
}

// A notice is a change of which observers have been told.
type notice struct {
	tables  []*Table
	cohorts []*cohort
	ends    []func()
}

var notices = sync.Pool{New: func() any { return new(notice) }}

func newNotice() *notice { return notices.Get().(*notice) }

func (n *notice) begin(b *Batch) {
	for i := range b.entries {
		if t := b.entries[i].table; !slices.Contains(n.tables, t) {
			n.tables, n.cohorts = append(n.tables, t), append(n.cohorts, t.joinCohort())
			if observers := t.observers.Load(); observers != nil {
				n.tell(*observers, b.mutationsOf(t))
			}
		}
	}
}

func (n *notice) beginAll(t *Table) {
	n.cohorts = append(n.cohorts, t.joinCohort())
	if observers := t.observers.Load(); observers != nil {
		n.tell(*observers, []Mutation{{Op: OpInvalidateAll, Table: t.name}})
	}
}

func (b *Batch) mutationsOf(t *Table) (all []Mutation) {
	for i := range b.entries {
		if e := b.edit(i); e.table == t && !e.empty() {
			all = append(all, e.mutation())
		}
	}
	return all
}

func (n *notice) tell(observers []*observer, mutations []Mutation) {
	for i := 0; i < len(observers) && len(mutations) > 0; i++ {
		if end := observers[i].begin(mutations); end != nil {
			n.ends = append(n.ends, end)
		}
	}
}

// end goes on to the last step even if an observer panics.
func (n *notice) end() {
	if last := len(n.ends) - 1; last >= 0 {
		end := n.ends[last]
		n.ends[last], n.ends = nil, n.ends[:last]
		defer n.end()
		end()
		return
	}
	for _, c := range n.cohorts {
		c.leave()
	}
	clear(n.tables)
	clear(n.cohorts)
	n.tables, n.cohorts = n.tables[:0], n.cohorts[:0]
	notices.Put(n)
}
