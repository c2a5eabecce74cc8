package paths

import (
	"slices"

	"github.com/shoal/shoal/internal/relation"
)

// A write finds its rows where the database has them. A cache that has yet to hear of an earlier
// write, by another instance or by a goroutine that is slow to return, may have them elsewhere.
// These stale copies are found by the rows' identities.

// copies returns what removes them from each path.
func (w *write) copies() (all []pathMutation) {
	rows := slices.Clone(w.effects.Missed)
	for _, c := range w.effects.Changes {
		for _, row := range [...]relation.Row{c.Old, c.New} {
			if row != nil {
				rows = append(rows, relation.Change{Relation: c.Relation, Old: c.Relation.IdentityOf(row), Uncertain: true})
			}
		}
	}
	type copyKey struct {
		address
		identity string
	}
	seen := map[copyKey]bool{}
	for m := range w.project(rows, false) {
		at := copyKey{address{m.path.Info, string(m.Partition), string(m.Key)}, string(m.Value)}
		switch {
		case seen[at], !slices.Contains(w.paths, m.path):
			continue
		case m.Op == relation.OpLeave:
			m.Op = relation.OpForgetCopies
		case m.Op == relation.OpInvalidate && (w.keys[at.address] != nil || w.inAskedRange(m)):
			continue
		case m.Op == relation.OpInvalidateAll && slices.Contains(w.written, m.path):
			continue // where rows lack their identity, the key that was written stands for it
		}
		seen[at] = true
		all = append(all, m)
	}
	for _, t := range w.paths {
		missedRows := func(other *Table) bool {
			return other != t && other.Relation == t.Relation && slices.Contains(w.effects.MissedIn, other.Name)
		}
		if slices.ContainsFunc(w.written, missedRows) {
			all = append(all, t.whole())
		}
	}
	return all
}

// forgetCopies follows the landing of the write, whose own rows stay.
func (w *write) forgetCopies(copies []pathMutation) {
	if len(copies) == 0 {
		return
	}
	set := collect(copies)
	for _, m := range w.stored {
		if m.Op == relation.OpPut && m.path.Identify != nil {
			set.Keep(m.path.Table, m.Partition, m.Key)
		}
	}
	w.cache.Apply(set, func() {})
}
