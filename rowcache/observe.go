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
	// Expired is false for an expired row that was evicted before a sweep reached it.
	Expired bool
}

// Observe has begin called before each change to the table can be seen, and the function
// that it returns, if any, once every new snapshot sees the change or it has failed. Both
// run within the call that makes the change, from several goroutines at once, and may read
// the cache. They must not change the mutations, or keep them afterwards.
//
// Writes, invalidations, a drop, and the transactions, suspensions and resumptions of a
// [Feed] are changes. So are [Table.Refresh], and a [Table.GetOrLoad] that loads in a table with
// no source: both show as [OpInvalidate]. So are an invalidation from a [Backplane], and a row that
// [Cache.Load] stores in a table with no source. Other loads, background refreshes, evictions, expiry
// and writes while the feed is suspended are not: see [TrackExpiry]. An observer may be told of a change
// that does not happen, such as an update that has to run again.
//
// A panic in either function is logged, and the change proceeds. Neither function may do any of the
// following, each of which would wait for the change that it is observing:
//
//   - call Observe or Drop on its table;
//   - load or write through a feed while that applies a transaction;
//   - call the source from inside one of its transactions. With a SQL source, begin runs there for all
//     that a write changes beyond what it was given: an insert, another path, a rounded value or a cascade.
//
// Observe returns once the changes that began before it have ended. After stop, begin is
// called only for changes that are under way.
func (t *Table) Observe(ctx context.Context, begin func([]Mutation) (end func())) (stop func(), err error) {
	return t.observe(ctx, func(c changeset.Change) func() {
		if c.Moves != nil {
			found, all := t.ops.Locate(c.Moves) // a row that is not cached may have left any partition
			c.Mutations = append(c.Moves.Removals(found), c.Mutations...)
			c.Whole = !all
		}
		if mutations := t.exportChange(c); len(mutations) > 0 {
			return begin(mutations)
		}
		return nil
	})
}

// ObserveIdentities is [Table.Observe] for code that notes the identity of each row that it reads:
// see [Table.AppendIdentity]. A feed or a backplane may not say where a changed row was. Observe must
// then report [OpInvalidateAll], and this reports the row's identity in left. If the row is
// still in the table, the mutations have its new address.
func (t *Table) ObserveIdentities(ctx context.Context, begin func(mutations []Mutation, left [][]byte) (end func())) (stop func(), err error) {
	return t.observe(ctx, func(c changeset.Change) func() { return begin(t.exportChange(c), c.Left()) })
}

// HasIdentities reports whether changes may name the table's rows by their identities. That is so
// in an access path whose keys do not follow from the primary key, and whose rows have it.
func (t *Table) HasIdentities() bool { return t.info.Identify != nil }

// AppendIdentity appends what a row keeps when its partition or key changes, if the table
// [Table.HasIdentities]. The bytes are only for comparing within one table.
func (t *Table) AppendIdentity(dst, partition []byte, row Row) []byte {
	if t.info.Identify == nil {
		return dst
	}
	return t.info.Identify(dst, partition, row.Key, row.Value)
}

func (t *Table) observe(ctx context.Context, begin func(changeset.Change) (end func())) (stop func(), err error) {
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

func (t *Table) exportChange(c changeset.Change) []Mutation {
	if c.Whole {
		return []Mutation{{Op: OpInvalidateAll, Table: t.info.Name}}
	}
	return exportMutations(c.Mutations, &t.info)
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

func (t *Table) target() changeset.Table {
	return changeset.Table{Info: &t.info, Observers: &t.observers}
}

func (t *Table) notifyAll(n *observe.Notice) { t.target().NotifyAll(n) }
