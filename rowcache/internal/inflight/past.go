package inflight

import (
	"bytes"

	"github.com/shoal/shoal/internal/journal"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/memtable"
	"github.com/shoal/shoal/rowcache/internal/snapshot"
	"github.com/shoal/shoal/rowcache/internal/table"
	"github.com/shoal/shoal/shard"
)

// The methods here answer a snapshot's reader. Unless one says otherwise, the reader must be
// the owner or hold the shard's shared lock.

// Current reports whether the newest rows are those of a snapshot. Any goroutine may call it.
func (t *Tracker) Current(seq mvcc.Seq) bool {
	return t.unresolved.Load() == 0 && !t.Store.ChangedSince(seq)
}

// Invalidated reports whether all of a table was invalidated after a snapshot opened.
func (t *Tracker) Invalidated(id mvcc.Table, seq mvcc.Seq) bool {
	return t.changes.TableInvalidated(id) > seq
}

// noteLoaded records the time of a load for [Tracker.MayLackRow]. While snapshots are open, it is called
// before the rows are stored.
func (t *Tracker) noteLoaded(of *table.Info, partition snapshot.Hash) {
	if of.Identify != nil {
		t.group.loaded().RecordAt(journal.Seq(t.group.snapshots.Now()), partition)
	}
}

// MayLackRow reports whether a partition may lack a row that it had when a snapshot opened. That
// takes a change behind the cache's back to a row whose old address nobody knows, and a load
// between that change and its invalidation. What the cache held before the snapshot opened is right.
func (t *Tracker) MayLackRow(of *table.Info, partition []byte, seq mvcc.Seq) bool {
	_, outside := of.Departures.Last()
	return outside > seq && t.group.loaded().Changed(t.hash(of.Partition(partition)), journal.Seq(seq))
}

// Undecided reports whether only a snapshot's source snapshot can say if it sees some write to a span.
func (t *Tracker) Undecided(p mvcc.Partition, span keyspan.Span, at snapshot.Opening) bool {
	if t.changes.HasUnresolved() {
		for u := range t.changes.UnresolvedAt(at.Seq, t.hash(p), p, span) {
			if !u.Reversal.Holds(at) {
				return true
			}
		}
	}
	return false
}

// Undo adds to an overlay what takes back the writes to a span that a snapshot stands
// before, although its source snapshot may have them.
func (t *Tracker) Undo(p mvcc.Partition, span keyspan.Span, at snapshot.Opening, undo *memtable.Overlay) {
	for u := range t.changes.UnresolvedAt(at.Seq, t.hash(p), p, span) {
		for i := 0; i < len(u.Undo) && u.Reversal.Holds(at); i++ {
			undo.Add(u.Undo[i])
		}
	}
}

// Until returns the keys of a span that a walk passes before the first with a change that
// matters, pending or landed. It reports whether there are any.
func (t *Tracker) Until(of *table.Info, partition []byte, span keyspan.Span, reverse bool, matters func(snapshot.Change) bool) (keyspan.Span, bool) {
	p := of.Partition(partition)
	departed, outside := of.Departures.Last()
	hash := t.hash(p)
	some := departed == 0 || !matters(snapshot.Change{Landed: departed, Visible: departed, Invalidated: outside})
	for keys, c := range t.changes.Changes(p.Table, hash) {
		if some && matters(c) {
			span, some = span.Until(keys, reverse)
		}
	}
	if ops := t.find(p, hash); ops != nil {
		for _, w := range ops.pending {
			for i := 0; some && i < len(w.spans) && matters(w.change(mvcc.Latest)); i++ {
				span, some = span.Until(w.spans[i], reverse)
			}
		}
	}
	return span, some
}

// ForgetPending takes a step towards forgetting the keys of a forward walk that pending writes
// are to change. The owner does that before rows from the source are shown. They may have
// such a write already, and a later Get must not find an older row in the cache or in a load.
func (t *Tracker) ForgetPending(o *shard.Owner, p mvcc.Partition, walk *keyspan.Walk) {
	var first keyspan.Span
	ops := t.find(p, t.hash(p))
	found := false
	for i := 0; ops != nil && i < len(ops.pending); i++ {
		if s, ok := ops.pending[i].spans.FirstIn(walk.Rest); ok && (!found || bytes.Compare(s.Start, first.Start) < 0) {
			first, found = s, true
		}
	}
	if walk.Done = !found; walk.Done {
		return
	}
	for _, l := range ops.loads {
		if l.state == reading && l.asked.Overlaps(first) {
			l.closed.Store(true)
		}
	}
	if done, need := t.Store.Forget(p, first); o.Done(need) && done {
		_, hi := first.Cuts()
		walk.Advance(hi)
	}
}
