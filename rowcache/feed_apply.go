package rowcache

import (
	"context"
	"fmt"
	"slices"
)

// Apply takes a transaction that the source has committed, and that every read of the
// source from now on will see. Call it in the order of the commits. Rows change in place,
// so that ranges stay continuous, and a snapshot sees all of it or none.
//
// Tables that are not open on the feed's source are ignored, as is everything while the
// feed is suspended. A mutation that makes no sense is an error, and suspends it.
func (f *Feed) Apply(mutations []Mutation) error {
	c := f.cache
	f.applying <- struct{}{}
	defer func() { <-f.applying }()
	if c.closed.Load() {
		return ErrClosed
	}
	if f.Suspended() {
		return nil
	}
	applied := false
	defer func() {
		if !applied {
			f.Suspend()
		}
	}()
	var b Batch
	arrivals := f.arrivals.Load()
	emptied, err := f.translate(mutations, &b)
	if err != nil {
		return err
	}
	n := newNotice()
	defer n.end()
	for _, t := range emptied {
		n.beginAll(t)
	}
	if n.begin(&b); !f.apply(emptied, &b, arrivals) {
		c.pool.Close() // as in writeThrough
		return ErrClosed
	}
	applied = true
	f.transactions.Add(1)
	return nil
}

// translate returns the tables that are invalidated as a whole, and adds the rest to b.
func (f *Feed) translate(mutations []Mutation, b *Batch) (emptied []*Table, err error) {
	c := f.cache
	var t *Table
	for _, m := range mutations {
		if t == nil || t.name != m.Table {
			c.tablesMu.Lock()
			t = c.tables[m.Table]
			c.tablesMu.Unlock()
		}
		switch {
		case m.Op < OpPut || m.Op > OpInvalidateAll:
			return nil, fmt.Errorf("rowcache: a feed's mutation of table %q has the Op %d, which is none", m.Table, m.Op)
		case t == nil || t.feed != f || slices.Contains(emptied, t):
		case m.Op == OpInvalidateAll:
			emptied = append(emptied, t)
			b.entries = slices.DeleteFunc(b.entries, func(e batchEntry) bool { return e.table == t })
		case !keysFit(m.Partition, nil): // nobody can have read it
		case m.Op == OpDeleteRange || m.Op == OpInvalidate:
			b.add(t, m.Op, m.Partition, m.Key, m.End)
		case !keysFit(nil, m.Key):
			// A read across such a row is an error, which only the source can give.
			b.add(t, OpInvalidate, m.Partition, nil, nil)
		case m.Op == OpPut:
			b.Put(t, m.Partition, m.Key, m.Value)
		default:
			b.Delete(t, m.Partition, m.Key)
		}
	}
	return emptied, nil
}

func (f *Feed) apply(emptied []*Table, b *Batch, arrivals int64) (open bool) {
	c, p := f.cache, newPlan(b)
	defer c.recycle(p)
	defer c.expect(p.expires)
	if len(p.parts)+len(emptied) == 0 {
		return true
	}
	if !p.announce() {
		return false
	}
	c.history.holdSnapshots()
	defer c.history.releaseSnapshots()
	if f.arrivals.Load() != arrivals { // the transaction may have passed these tables over
		for _, t := range f.tables() {
			if t.arrival > arrivals {
				t.refuseOpenSnapshots()
			}
		}
	}
	return !slices.ContainsFunc(emptied, func(t *Table) bool { return !t.forgetAll() }) && c.completeAll(p)
}

// write waits for the follower whatever the source and ctx say, since the write may have
// committed, and later reads must see it.
func (f *Feed) write(ctx context.Context, b *Batch) (err error) {
	mutations := b.mutations()
	if len(mutations) == 0 {
		return nil
	}
	defer func() {
		if f.Sync(f.cache.share(ctx)) != nil {
			f.cache.pool.Close() // as in writeThrough
		}
	}()
	return f.backend.write(ctx, mutations)
}
