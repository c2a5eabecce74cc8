package rowcache

import (
	"cmp"
	"context"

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
	stop = t.observers.Add(begin)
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

// notify tells the observers of a batch. Only then does it check that no table is dropped,
// since a Drop waits only for the changes that began before it.
func (b *Batch) notify(n *observe.Notice) (err error) {
	for _, t := range b.tables {
		t.observers.Begin(n, func() ([]Mutation, bool) {
			all := exportMutations(b.mutations, &t.info)
			return all, len(all) > 0
		})
		err = cmp.Or(err, t.usable())
	}
	return err
}

func (t *Table) notifyAll(n *observe.Notice) {
	t.observers.Begin(n, func() ([]Mutation, bool) { return []Mutation{{Op: OpInvalidateAll, Table: t.info.Name}}, true })
}
