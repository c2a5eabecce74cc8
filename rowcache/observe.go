package rowcache

import (
	"cmp"
	"context"

	"github.com/shoal/shoal/rowcache/internal/changeset"
	"github.com/shoal/shoal/rowcache/internal/observe"
)

// An Eviction is a row that has left the cache. Its bytes are valid until the call of
// [TableOptions.OnEvict] returns.
type Eviction struct {
	Entry
	Expired bool
}

// Observe has begin called before each change to the table can be seen, and the function
// that it returns, if any, once every new snapshot sees the change or it has failed. Both
// run within the call that makes the change, from several goroutines at once, and may read
// the cache. They must not change the mutations, or keep them afterwards.
//
// Writes, invalidations, a drop, and the transactions, suspensions and resumptions of a
// [Feed] are changes. So are [Table.Refresh], and a [Table.GetOrLoad] that loads in a table with
// no source: both show as [OpInvalidate]. Other loads, evictions and expiry are not: see [TrackExpiry].
//
// Observe returns once the changes that began before it have ended. After stop, begin is
// called only for changes that are under way.
func (t *Table) Observe(ctx context.Context, begin func([]Mutation) (end func())) (stop func(), err error) {
	if err := t.usable(); err != nil {
		return nil, err
	}
	stop = t.observers.Add(func(c changeset.Change) func() { return t.tell(begin, c) })
	// Fast-path writes check for observers while they own the shard, so wait for them.
	for i := range t.ops.Trackers {
		t.ops.Trackers[i].Quiesce()
	}
	if err := t.cache.life.Await(ctx, t.observers.Barrier()); err != nil {
		stop()
		return nil, err
	}
	return stop, nil
}

// tell gives an observer addresses in place of identities. To an observer, a row that is not
// cached may have left any partition.
func (t *Table) tell(begin func([]Mutation) func(), c changeset.Change) (end func()) {
	if c.Moves != nil {
		found, all := t.ops.Locate(c.Moves)
		c.Whole, c.Mutations = !all, append(c.Moves.Removals(found), c.Mutations...)
	}
	if c.Whole {
		return begin([]Mutation{{Op: OpInvalidateAll, Table: t.info.Name}})
	}
	if mutations := exportMutations(c.Mutations, &t.info); len(mutations) > 0 {
		return begin(mutations)
	}
	return nil
}

// notify tells the observers of a batch. Only then does it check that no table is dropped,
// since a Drop waits only for the changes that began before it.
func (b *Batch) notify(n *observe.Notice) (err error) {
	for _, t := range b.tables {
		t.target().Notify(n, b.mutations)
		err = cmp.Or(err, t.usable())
	}
	return err
}

func (t *Table) notifyAll(n *observe.Notice) { t.target().NotifyAll(n) }
