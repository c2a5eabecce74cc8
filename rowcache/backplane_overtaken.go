package rowcache

import (
	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/rowcache/internal/changeset"
	"github.com/shoal/shoal/rowcache/internal/link"
)

// overtaken returns what caches must forget beyond the places that the database has reported. One
// that has yet to hear of an earlier write has the rows where they were before that.
func (w *sourceWrite) overtaken(tx *extension.Transaction) (all []Mutation) {
	if tx == nil {
		return nil
	}
	for _, change := range tx.Overtaken {
		if change.Op == extension.OpLeave {
			change.End = []byte{1} // see [extension.StaleIdentity]
		}
		all = append(all, fromExtension(change))
	}
	for _, t := range w.paths {
		if !tx.Taken() && !w.backend.database.Is(w.backend.source) && (t.info.Identify != nil || len(t.otherPaths()) > 0) {
			all = append(all, Mutation{Op: OpInvalidateAll, Table: t.info.Name}) // see bypassed
		}
	}
	return all
}

// forgetOvertaken is for the writer's own cache, once the write has landed there.
func (w *sourceWrite) forgetOvertaken(overtaken []Mutation) {
	var on *link.Table
	changes := changeset.Set{Outside: true}
	for _, change := range overtaken {
		t := pathNamed(w.paths, change.Table)
		if t == nil || !t.link.HasBackplane() {
			continue
		}
		on = t.link
		if change.Op == Op(extension.OpLeave) {
			changes.ForgetCopies(t.target(), change.Value)
		} else {
			_ = addMutation(&changes, t, change) // it has an Op
		}
	}
	for _, change := range w.reported {
		if t := pathNamed(w.paths, change.Table); t != nil && t.info.Identify != nil && change.Op == extension.OpPut {
			changes.Keep(t.target(), change.Partition, change.Key)
		}
	}
	if on != nil {
		on.Forget(&changes)
	}
}
