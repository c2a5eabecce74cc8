package inflight

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/rowbuf"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/mutation"
	"github.com/shoal/shoal/rowcache/internal/snapshot"
	"github.com/shoal/shoal/rowcache/internal/table"
	"github.com/shoal/shoal/shard"
)

// A phase is how far a write is on its way into the cache.
type phase uint8

const (
	planned  phase = iota
	pending        // the source may have it
	applying       // the cache has a part of it
	ended
)

// An effect is what applying a write does to its keys.
type effect uint8

const (
	store effect = iota
	forget
	invalidate // they are forgotten, and open snapshots cannot have them again
)

// A write is what a plan does to one partition, and its own message.
type write struct {
	plan        *Plan
	tracker     *Tracker
	table       *table.Info
	place       mvcc.Partition
	hash        snapshot.Hash
	spans       keyspan.Set
	visibleFrom mvcc.Seq // of the last of its mutations
	outcome     Outcome

	// The rest is the owner's to change.
	mutations  []mutation.Mutation // those yet to be applied
	ops        *partition
	lock       lockState
	behind     *write        // while it is queued
	granted    chan struct{} // made if it has to wait
	hurried    bool          // it waits for no lease
	phase      phase
	effect     effect
	unresolved *snapshot.Unresolved
	walk       *keyspan.Walk // over the first of the mutations, once that is under way
	soonest    mvcc.Deadline
}

// change describes a write that has landed at a time, or is pending at [mvcc.Latest].
func (w *write) change(landed mvcc.Seq) snapshot.Change {
	c := snapshot.Change{Began: w.plan.began, Landed: landed, Visible: cmp.Or(w.visibleFrom, landed)}
	if w.effect == invalidate {
		c.Invalidated = landed
	}
	return c
}

type beginMessage write

func (m *beginMessage) Run(*shard.Owner) { (*write)(m).begin() }

func (w *write) begin() {
	t, p := w.tracker, w.plan
	w.ops = t.open(w.place, w.hash)
	t.markBusy(w.ops, w.table)
	for _, other := range w.ops.pending {
		if (p.unlocked || other.plan.unlocked) && w.outcome != Changed && other.spans.Meets(w.spans) {
			w.conflictWith(other)
		}
	}
	if p.reversal != nil {
		t.unresolved.Add(1) // first, so that a snapshot from the time below on sees it
	}
	if p.began == 0 {
		p.began = t.group.snapshots.Now()
		if slices.ContainsFunc(p.mutations, func(m mutation.Mutation) bool { return m.TTL > 0 }) {
			p.clock = t.group.snapshots.Clock()
		}
	}
	w.ops.pending = append(w.ops.pending, w)
	w.phase = pending
	for _, l := range w.ops.loads {
		l.skip(w.spans)
	}
	if p.reversal != nil {
		w.unresolved = &snapshot.Unresolved{
			Partition: mvcc.Partition{Table: w.place.Table, Key: bytes.Clone(w.place.Key)}, Spans: w.spans,
			Began: p.began, Landed: mvcc.Latest, Undo: w.undo(), Reversal: p.reversal,
		}
		t.changes.Track(w.hash, w.unresolved)
	}
}

// conflictWith deals with a pending write to the same keys, when one of the two has no lock.
// Nobody knows their order, so both forget their keys, and neither can be undone alone.
func (w *write) conflictWith(other *write) {
	w.effect, other.effect = max(w.effect, forget), max(other.effect, forget)
	w.plan.conflicted = true
	if other.unresolved != nil {
		other.unresolved.Reversal.Outdate()
	}
	if w.plan.reversal != nil {
		w.plan.reversal.Forgo()
	}
}

// undo returns the mutations that would take the write back, if the cache knows them and
// they are few. If not, it gives up the reversal of the whole plan.
func (w *write) undo() (all []mutation.Mutation) {
	const mostBytes = 64 << 10
	var rows rowbuf.Rows
	options := mvcc.ReadOptions{Seq: mvcc.Latest}
	walk := keyspan.Walk{Traceless: true}
	partition := bytes.Clone(w.place.Key)
	for _, span := range w.spans {
		walk.Reset(span, false)
		if !w.plan.reversal.Possible() || len(all) == stepsPerMessage ||
			w.tracker.Store.Read(w.place, &walk, &options, 0, &rows) || !walk.Done || rows.Size() > mostBytes {
			w.plan.reversal.Forgo()
			return nil
		}
		all = append(all, mutation.Mutation{Table: w.table, Partition: partition, Key: span.Start, Operand: span.End, Op: mutation.DeleteRange})
	}
	w.plan.reversal.ExpireAt(options.Expires)
	for i := range rows.Len() {
		key, value := rows.At(i)
		all = append(all, mutation.Mutation{Table: w.table, Partition: partition, Key: key, Operand: value, Op: mutation.Put})
	}
	return all
}

// Run applies some of the mutations, and ends the write after the last.
func (w *write) Run(o *shard.Owner) {
	if w.phase < applying {
		w.startApplying()
	}
	if w.effect == invalidate {
		w.ops.outdateUndo(w.spans)
	}
	w.tracker.Store.NoteChange()
	for steps := 0; len(w.mutations) > 0 && w.holds(o); steps++ {
		if steps == invariants.Limit(stepsPerMessage) {
			return
		}
		finished, long := w.step(o, &w.mutations[0])
		if finished {
			invariants.Reach(invariants.Writing)
			w.mutations, w.walk = w.mutations[1:], nil
		} else if long {
			return
		}
	}
	w.end()
}

// startApplying tells the loads first, as a reader may see any part of the write from now on.
func (w *write) startApplying() {
	if w.phase == planned {
		w.begin()
	}
	w.phase = applying
	w.effect = max(w.effect, [...]effect{Written: store, Unknown: forget, Changed: invalidate}[w.outcome])
	for _, l := range w.ops.loads {
		l.addToOverlay(w)
	}
	if slices.ContainsFunc(w.ops.loads, func(l *Load) bool { return l.blocksStoring(w) }) {
		w.effect = max(w.effect, forget)
	}
	if w.effect == invalidate {
		w.tracker.markStale(w.ops, w.spans)
	}
	if !w.plan.ifPresent {
		invariants.Reach(invariants.Writing)
	}
}

// holds reports whether the plan's condition is met, and refuses the plan if not.
func (w *write) holds(o *shard.Owner) (holds bool) {
	if !w.plan.ifPresent {
		return true
	}
	_, holds = o.Store().Current(w.place, w.mutations[0].Key)
	if !holds {
		w.plan.refused = ErrConflict
	}
	return holds
}

// step works on a mutation, and reports whether that has gone through many rows.
func (w *write) step(o *shard.Owner, m *mutation.Mutation) (finished, long bool) {
	s := o.Store()
	options := mvcc.WriteOptions{}
	if m.TTL > 0 {
		options = w.table.Options(w.plan.clock, m.TTL)
		w.soonest = w.soonest.OrSooner(options.Expires).OrSooner(options.Idle)
	}
	if m.Ranged() {
		w.tracker.noteRangeWritten(w.table, w.place)
	} else {
		w.tracker.noteWritten(w.table, w.place, m.Key, mvcc.Probe{})
	}
	switch oversize := m.Op == mutation.Put && m.RowSize() > o.MaxRow(); {
	case w.effect != store, w.table.Dropped.Load(), oversize && w.table.Mirrored:
		done, need := s.Forget(w.place, m.Span())
		if finished = o.Done(need) && done; finished && oversize {
			w.table.Count(w.tracker.Number, table.RowTooLarge)
		}
		return finished, true
	case m.Op == mutation.DeleteRange:
		if w.walk == nil {
			w.walk = new(keyspan.Walk)
			w.walk.Reset(m.Range(), false)
		}
		return o.Done(s.DeleteRange(w.place, w.walk, options)) && w.walk.Done, true
	case oversize: // the budget has shrunk since the writer looked
		if w.plan.Atomic() {
			w.plan.refused = rowTooLarge(m.RowSize(), o.MaxRow())
		}
		fallthrough
	case m.Op == mutation.Delete:
		return o.Done(s.Delete(w.place, m.Key, options)), false
	}
	return o.Done(s.Put(w.place, m.Key, m.Operand, mvcc.Probe{}, options)), false
}

type endMessage write

func (m *endMessage) Run(*shard.Owner) { (*write)(m).end() }

// end takes the write off the record. One that was not applied has reached no source.
func (w *write) end() {
	t := w.tracker
	if w.phase == applying && w.table.Mirrored {
		t.changes.Record(w.place.Table, w.hash, w.spans, w.change(t.Store.LastChange()))
	}
	if u := w.unresolved; u != nil {
		u.Landed = t.Store.LastChange()
		if w.phase == pending {
			u.Landed = u.Began
		}
		t.changes.Prune(w.hash)
		t.unresolved.Add(-1)
	}
	if w.phase == pending || w.phase == applying {
		w.ops.pending = remove(w.ops.pending, w)
		if w.lock == unlocked {
			t.closeIfIdle(w.ops)
		}
	}
	t.unlock(w)
	w.phase, w.unresolved = ended, nil
}
