package sqlsource

import (
	"bytes"

	"github.com/shoal/shoal/internal/extension"
)

// overtakes reports whether a cache may hold a row elsewhere than the database has it, because it
// has yet to hear of another instance's write.
func (p *writePlan) overtakes() bool { return p.reports() && p.cache.Shared }

// overtakeRow takes a row that was written from wherever a cache may have it. old may be nil.
func (w *writer) overtakeRow(p *projection, old, r *record) error {
	if !w.overtakes() {
		return nil
	}
	for i, t := range p.paths {
		switch {
		case t.identifier != nil:
			identity, err := p.identify(t, r)
			if err != nil {
				return err
			}
			w.overtaken = append(w.overtaken, extension.Change{Op: extension.OpLeave, Table: t.name, Value: identity})
			if old == nil {
				continue
			}
			if was, err := p.identify(t, old); err != nil {
				return err
			} else if !bytes.Equal(was, identity) {
				w.overtaken = append(w.overtaken, extension.Change{Op: extension.OpLeave, Table: t.name, Value: was})
			}
		case t.addressFollows() && len(t.filter) > 0:
			if at, err := p.place(t, r); err != nil {
				return err
			} else if !at.member {
				w.report(at.change(extension.OpDelete, t))
			}
		case !t.addressFollows() && i > 0:
			w.overtaken = append(w.overtaken, extension.Change{Op: extension.OpInvalidateAll, Table: t.name})
		}
	}
	return nil
}

// overtakeMissing follows a deletion, for the rows that it has not found but a cache may have.
func (w *writer) overtakeMissing(p *projection, deletion extension.Change, foundAny bool) {
	own := p.paths[0]
	known, isRow := own.rowOf(deletion)
	if !w.overtakes() || foundAny && (isRow || deletion.Op == extension.OpDelete) {
		return
	}
	for _, t := range p.paths {
		switch {
		case isRow && (t != own || t.identifier != nil):
			w.overtaken = append(w.overtaken, known.forget(t))
		case t != own:
			w.overtaken = append(w.overtaken, extension.Change{Op: extension.OpInvalidateAll, Table: t.name})
		}
	}
}

// identify returns what a path's identifier gives for a record, which may lack its value.
func (p *projection) identify(t *table, r *record) (identity []byte, err error) {
	for i, c := range t.identifying() {
		inKey := t.identifier[i].column < len(t.address)
		if identity, err = c.typ.appendRead(identity, &c, r.values[p.at[c.read]], inKey); err != nil {
			return nil, err
		}
	}
	return identity, nil
}
