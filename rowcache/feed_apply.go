package rowcache

import (
	"context"
	"fmt"
	"slices"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/changeset"
	"github.com/shoal/shoal/rowcache/internal/mutation"
	"github.com/shoal/shoal/rowcache/internal/observe"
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
	if c.life.Closed() {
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
	arrivals := f.arrivals.Load()
	changes, err := f.translate(mutations)
	if err != nil {
		return err
	}
	n := observe.NewNotice()
	defer n.End()
	if changes.Notify(n); !f.apply(changes, arrivals) {
		c.pool.Close() // as in writeThrough
		return ErrClosed
	}
	applied = true
	f.transactions.Add(1)
	return nil
}

func (f *Feed) translate(mutations []Mutation) (*changeset.Set, error) {
	c, changes := f.cache, new(changeset.Set)
	var t *Table
	for _, m := range mutations {
		if t == nil || t.info.Name != m.Table {
			c.tablesMu.Lock()
			if t = c.tables[m.Table]; t != nil && (t.feed != f || !t.trust.Trusted()) {
				t = nil
			}
			c.tablesMu.Unlock()
		}
		if err := addMutation(changes, t, m); err != nil {
			return nil, fmt.Errorf("rowcache: a feed's transaction: %w", err)
		}
	}
	return changes, nil
}

func (f *Feed) apply(changes *changeset.Set, arrivals int64) (open bool) {
	c := f.cache
	if changes.Empty() {
		return true
	}
	c.snapshots.HoldOff()
	defer c.snapshots.Allow()
	if f.arrivals.Load() != arrivals { // the transaction may have passed these tables over
		for _, t := range f.tables() {
			if t.arrival > arrivals {
				c.ops.RefuseSnapshots(t.info.ID)
			}
		}
	}
	return changes.Apply(&c.ops)
}

// write waits for the follower whatever the source and ctx say, since the write may have
// committed, and later reads must see it.
func (f *Feed) write(ctx context.Context, all []mutation.Mutation, tx *extension.Transaction) error {
	if !slices.ContainsFunc(all, func(m mutation.Mutation) bool { return !m.Empty() }) {
		return nil
	}
	if f.unvouched.Load() > 0 {
		if err := f.backend.snapshots.Prepare(ctx, mvcc.Latest); err != nil {
			return err
		}
	}
	defer f.syncOrSuspend(ctx)
	return f.backend.write(ctx, exportMutations(all, nil), tx)
}
