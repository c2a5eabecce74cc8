package paths

import (
	"bytes"
	"slices"

	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/rowcache/internal/changeset"
	"github.com/shoal/shoal/rowcache/internal/mutation"
	"github.com/shoal/shoal/rowcache/internal/observe"
	"github.com/shoal/shoal/rowcache/internal/table"
)

type address struct {
	table          *table.Info
	partition, key string
}

// A keyState is what a write has asked for at one key, and what the database has reported there.
type keyState struct {
	asked    *mutation.Mutation // the last, or nil
	reported bool
	put      bool
}

func (w *write) key(of *table.Info, partition, key []byte) *keyState {
	at := address{of, string(partition), string(key)}
	if w.keys[at] == nil {
		w.keys[at] = new(keyState)
	}
	return w.keys[at]
}

// plan returns what the write does to the cache, and tells the observers of all that was not asked for.
func (w *write) plan(n *observe.Notice) []mutation.Mutation {
	w.keys = map[address]*keyState{}
	w.ranges = map[address][]keyspan.Span{}
	for i := range w.asked {
		if m := &w.asked[i]; m.Ranged() {
			at := address{table: m.Table, partition: string(m.Partition)}
			w.ranges[at] = append(w.ranges[at], m.Range())
		} else {
			w.key(m.Table, m.Partition, m.Key).asked = m
		}
	}
	w.emptyAffected(n)
	for m := range w.project(w.effects.Changes, false) {
		switch {
		case !slices.Contains(w.paths, m.path): // it has opened since, and waits for the write to end
		case m.Op == relation.OpInvalidateAll, m.Op == relation.OpLeave:
			w.empty(n, m.path)
		case m.Op != relation.OpDelete || !w.inAskedRange(m): // a range is forgotten as a whole
			w.stored = append(w.stored, m)
		}
	}
	var set changeset.Set
	for i, m := range w.stored {
		w.stored[i] = w.checkReported(m)
		set.Add(m.path.Table, w.stored[i].Mutation)
	}
	all := set.Mutations()
	unasked := []mutation.Mutation(nil)
	for i := range all {
		if !w.matchAsked(&all[i]) {
			unasked = append(unasked, all[i])
		}
	}
	for _, t := range w.paths {
		t.Notify(n, unasked)
	}
	return w.appendUnreported(all)
}

func (w *write) inAskedRange(m pathMutation) bool {
	ranges := w.ranges[address{table: m.path.Info, partition: string(m.Partition)}]
	return slices.ContainsFunc(ranges, func(s keyspan.Span) bool { return s.Contains(m.Key) })
}

// checkReported returns a reported mutation, or an invalidation of its row if it cannot be stored.
func (w *write) checkReported(m pathMutation) pathMutation {
	k := w.key(m.path.Info, m.Partition, m.Key)
	// In a path that is emptied, a trigger may have changed the row again. And under a deferred
	// constraint, the row that leaves a key may be another than the one just put there.
	if !m.path.hasJoined() || slices.Contains(w.emptied, m.path) || m.Op == relation.OpDelete && k.put {
		m.Mutation = relation.InvalidateRow(m.Table, m.Partition, m.Key)
	}
	k.reported, k.put = true, k.put || m.Op == relation.OpPut
	return m
}

// matchAsked gives a reported mutation the TTL and the place in a write buffer of the one that was
// asked for at its key, and reports whether the two are the same.
func (w *write) matchAsked(m *mutation.Mutation) (same bool) {
	m.VisibleFrom = w.visibleFrom
	asked := w.key(m.Table, m.Partition, m.Key).asked
	if asked == nil {
		return false
	}
	if asked.OwnTTL && m.Op == mutation.Put {
		m.TTL = asked.TTL
	}
	same = m.Op == asked.Op && bytes.Equal(m.Operand, asked.Operand)
	if same {
		m.VisibleFrom = asked.VisibleFrom
	}
	return same
}

// appendUnreported invalidates the ranges that were asked for, and the keys that have no reported row.
func (w *write) appendUnreported(all []mutation.Mutation) []mutation.Mutation {
	for _, m := range w.asked {
		if m.Empty() || !m.Ranged() && w.key(m.Table, m.Partition, m.Key).reported {
			continue
		}
		if !m.Ranged() {
			m.Operand = append(slices.Clip(m.Key), 0)
		}
		m.Op, m.TTL = mutation.Invalidate, 0
		all = append(all, m)
		if i := slices.IndexFunc(w.written, func(t *Table) bool { return t.Info == m.Table }); i >= 0 {
			w.stored = append(w.stored, pathMutation{w.written[i], m.Export()})
		}
	}
	return all
}
