// Package inflight orders the operations that are under way on a shard's keys, so that
// none undoes another. Its state is separate from the rows, so eviction does not affect it.
// It has no lock of its own: only a shard's owner changes its [Tracker].
//
// Writers to a key queue in order of arrival, and hold its lock until they are in the
// cache. So the cache has the writes in the order in which the source had them.
//
// A load takes no lock. It stores nothing on the keys that are written while it runs, since
// those writes store their own rows, and its readers get its rows with those writes laid
// over them.
package inflight

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/shoal/shoal/arena"
	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/internal/journal"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/expiry"
	"github.com/shoal/shoal/rowcache/internal/mutation"
	"github.com/shoal/shoal/rowcache/internal/snapshot"
	"github.com/shoal/shoal/rowcache/internal/table"
	"github.com/shoal/shoal/shard"
)

// stepsPerMessage bounds the changes to a store in one message.
const stepsPerMessage = 32

// A Group is the trackers of all the shards of a cache.
type Group struct {
	Trackers []Tracker
	seed     mvcc.Seed // that of every store
	*common
}

// common is what the trackers of a cache share.
type common struct {
	life      *call.Life
	snapshots *snapshot.Manager
	sweeper   *expiry.Sweeper
	loaded    func() *journal.Journal // see [Tracker.MayLackRow]
}

// A Tracker is a shard and the operations that are under way on it.
type Tracker struct {
	*shard.Shard
	Store  *mvcc.Store
	Number int
	group  *common
	_      [96]byte // every hit reads the fields above, and the owner writes those below

	unresolved atomic.Int32 // writes on their way to a source with snapshots
	partitions partitionSet
	changes    snapshot.ChangeLog
	written    keyFilter
	_          [64]byte
}

// NewGroup returns a tracker for each shard.
func NewGroup(life *call.Life, snapshots *snapshot.Manager, sweeper *expiry.Sweeper, shards []*shard.Shard) Group {
	loaded := sync.OnceValue(func() *journal.Journal { return journal.New(1 << 14) })
	g := Group{make([]Tracker, len(shards)), *shards[0].Store().Seed(), &common{life, snapshots, sweeper, loaded}}
	for i, s := range shards {
		t := &g.Trackers[i]
		t.Shard = s
		t.Store = s.Store()
		t.Number = i
		t.group = g.common
		t.changes = snapshot.NewChangeLog(snapshots.Timeline, len(shards))
	}
	return g
}

// Each runs f as the owner of each shard that is open.
func (g *Group) Each(f shard.Func) {
	for i := range g.Trackers {
		g.Trackers[i].Do(f)
	}
}

// For returns the tracker of a partition's shard.
func (g *Group) For(partition []byte) *Tracker {
	return &g.Trackers[g.seed.Partition(partition).Shard(len(g.Trackers))]
}

// Route is [Group.For], and also gives the probe of a row for the same work.
func (g *Group) Route(t mvcc.Table, partition, key []byte) (*Tracker, mvcc.Probe) {
	i, probe := g.seed.Route(t, partition, key, len(g.Trackers))
	return &g.Trackers[i], probe
}

func (t *Tracker) hash(p mvcc.Partition) snapshot.Hash {
	return snapshot.Hash(t.Store.Seed().Partition(p.Key)) + snapshot.Hash(p.Table)
}

func remove[T comparable](all []T, item T) []T {
	if i := slices.Index(all, item); i >= 0 {
		return slices.Delete(all, i, i+1)
	}
	return all
}

// Activity returns, to the owner, how many partitions have operations under way, and how
// many readers wait for their loads.
func (t *Tracker) Activity() (partitions, readers int) {
	for ops := range t.partitions.all() {
		for _, l := range ops.loads {
			readers += int(l.readers.Load())
		}
	}
	return t.partitions.len, readers
}

// WriteAtOnce makes the write of one key that goes to no source, with no message and no
// allocation. It reports false, and has changed nothing, if anything is in the way: another
// operation in the partition, a busy shard, the row's size, an observer or a drop.
func (g *Group) WriteAtOnce(of *table.Info, m *mutation.Mutation, observed func() bool) (done bool) {
	t, probe := g.Route(of.ID, m.Partition, m.Key)
	t.Store.Warm(probe)
	var options mvcc.WriteOptions
	switch {
	case m.TTL == mvcc.Forever && of.RefreshAfter|of.IdleTTL == 0: // as for a map with a loader, whose puts need no clock
		options.Expires = mvcc.Deadline(mvcc.Forever)
	case m.TTL > 0:
		options = of.Options(t.group.snapshots.Clock(), m.TTL)
	}
	o := t.Enter()
	if o == nil {
		return false
	}
	free := !observed() && !of.Dropped.Load() && (t.partitions.len == 0 || t.idle(of.Partition(m.Partition)))
	for tries := 0; free && !done && tries < stepsPerMessage && m.RowSize() <= o.MaxRow(); tries++ {
		var need arena.Need
		if m.Op == mutation.Put {
			o.Prepare(probe)
			need = t.Store.Put(of.Partition(m.Partition), m.Key, m.Operand, probe, options)
		} else {
			need = t.Store.Delete(of.Partition(m.Partition), m.Key, options)
		}
		if need == 0 {
			invariants.Reach(invariants.Writing)
			t.recordWrite(of, m, probe)
		}
		done = o.Done(need)
	}
	t.Leave()
	t.Rebalance()
	if m.TTL > 0 {
		t.group.sweeper.Schedule(options.Expires.OrSooner(options.Idle))
	}
	return done
}

func (t *Tracker) idle(p mvcc.Partition) bool { return t.find(p, t.hash(p)) == nil }

// recordWrite tells restores and open snapshots of a write that had no plan.
func (t *Tracker) recordWrite(of *table.Info, m *mutation.Mutation, probe mvcc.Probe) {
	if !of.Mirrored && !t.written.full() {
		t.noteWritten(of, of.Partition(m.Partition), m.Key, probe)
	} else if at := t.Store.LastChange(); of.Mirrored && t.changes.Needs(at) {
		t.changes.Record(of.ID, t.hash(of.Partition(m.Partition)), keyspan.Set{m.Span()}, snapshot.Change{Began: at, Landed: at, Visible: at})
	}
}

// InvalidateTable forgets all of a table's rows, and keeps what is under way in it out of
// the cache. It reports whether the cache was open.
func (g *Group) InvalidateTable(id mvcc.Table) (open bool) {
	for i := range g.Trackers {
		t := &g.Trackers[i]
		var sweep mvcc.Sweep
		step := shard.Func(func(o *shard.Owner) {
			for steps := 0; steps < invariants.Limit(stepsPerMessage) && !sweep.Done; steps++ {
				o.Done(t.Store.ForgetTable(id, &sweep))
			}
			if sweep.Done {
				for _, ops := range t.partitionsOf(id) {
					ops.outdateUndo(keyspan.Set{{}})
				}
				t.changes.InvalidateTable(id, t.Store.NoteChange())
			}
		})
		open = t.Do(shard.Func(func(*shard.Owner) { t.markTableStale(id) }))
		for open && !sweep.Done {
			open = t.Change(step)
		}
		if !open {
			return false
		}
	}
	return true
}

func (t *Tracker) partitionsOf(id mvcc.Table) (all []*partition) {
	for ops := range t.partitions.all() {
		if ops.Table == id {
			all = append(all, ops)
		}
	}
	return all
}

func (t *Tracker) markTableStale(id mvcc.Table) {
	for _, ops := range t.partitionsOf(id) {
		for _, l := range ops.loads {
			l.skip(keyspan.Set{{}})
			l.closed.Store(true)
		}
		t.markStale(ops, keyspan.Set{{}})
	}
}

// markStale tells the writes to some keys that these have changed behind the cache's back.
func (t *Tracker) markStale(ops *partition, spans keyspan.Set) {
	for _, w := range ops.pending {
		if w.spans.Meets(spans) {
			w.effect = max(w.effect, forget)
		}
	}
	for _, w := range slices.Clone(ops.queue) {
		if (w.lock == leased || w.lock == expired) && w.spans.Meets(spans) {
			t.unlock(w)
		}
	}
}

// outdateUndo marks the undo of each pending write to some keys as out of date. It runs before the last
// step of an invalidation, since until then a new write may take its undo from stale rows.
func (ops *partition) outdateUndo(spans keyspan.Set) {
	for _, w := range ops.pending {
		if w.unresolved != nil && w.spans.Meets(spans) {
			w.unresolved.Reversal.Outdate()
		}
	}
}

// RefuseSnapshots makes a table too old for the snapshots that are open.
func (g *Group) RefuseSnapshots(id mvcc.Table) {
	for i := range g.Trackers {
		t := &g.Trackers[i]
		t.Do(shard.Func(func(*shard.Owner) { t.changes.InvalidateTable(id, t.Store.NoteChange()) }))
	}
}
