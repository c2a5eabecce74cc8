package pglog

import (
	"fmt"
	"slices"
)

// A Need returns a column that a consumer needs in a replica identity, and that is not among some
// columns, or "" if they will do. A nil Need takes any.
type Need func(identity []string) (lacking string)

func (n Need) lacks(identity []string) string {
	if n == nil {
		return ""
	}
	return n(identity)
}

// firstUserOID is above the OIDs of the server's own tables, which no publication has.
const firstUserOID = 16384

// Check says why the stream would miss some change that meets a need, and gives SQL that mends it.
// The replica identity that it advises meets all, which must include need.
//
// The server refuses updates and deletes of a published table whose replica identity is missing,
// or does not agree with a publication. So no check advises publishing a table before its
// identity is right, or an identity that a publication may not allow.
func (r *Relation) Check(need, all Need) error {
	if len(r.members) == 0 {
		return ErrMissing
	}
	p, root, leaves := r.publication, r.members[0], r.leaves()
	if r.OID < firstUserOID || !slices.Contains([]string{"r", "p", "f"}, root.Kind) {
		return ErrNotTable
	}
	for _, m := range r.members {
		if m.Filtered {
			return fmt.Errorf("%w; run: %[2]s DROP TABLE %[3]s; %[2]s ADD TABLE %[3]s", ErrFiltered, p.alter(), m.sql())
		}
	}
	for _, m := range leaves {
		if m.Kind == "f" {
			return fmt.Errorf("%w, and %s is one", ErrForeign, m.sql())
		}
		if fault := m.identityFault(p, need); fault != "" {
			return fmt.Errorf("%w: %s; %s", ErrNoIdentity, fault, m.adviseIdentity(all))
		}
		if m.Unlogged {
			return fmt.Errorf("%w; run: ALTER TABLE %s SET LOGGED", ErrUnlogged, m.sql())
		}
	}
	for _, m := range leaves {
		// An incomplete publication is refused as a whole.
		if p.complete && (m.StreamedAs == 0 || slices.Contains(root.Ancestors, m.StreamedAs)) {
			add := m
			if root.partitioned() {
				add = root
			}
			return fmt.Errorf("%w: %s must be there under its own name; run: %s ADD TABLE %s", ErrNotPublished, m.sql(), p.alter(), add.sql())
		}
	}
	return nil
}

// identityFault says what is wrong with a member's replica identity, if anything is.
func (m member) identityFault(p *publication, need Need) string {
	generated := slices.IndexFunc(m.Generated, m.logs)
	switch {
	case generated >= 0 && p.strict && (!p.generated || !p.complete || m.HasVirtual && m.FullIdentity):
		return fmt.Sprintf("the replica identity has the generated column %q, so the server refuses updates of the published table", m.Generated[generated])
	case m.FullIdentity:
	case len(m.Identity) == 0:
		return m.sql() + " has no replica identity, so the server refuses its updates and deletes once it is published"
	case need.lacks(m.Identity) != "":
		return fmt.Sprintf("the replica identity lacks the column %q", need.lacks(m.Identity))
	}
	return ""
}

// adviseIdentity says how to get the cheapest replica identity that meets a need. It has
// no generated column, since with one PostgreSQL 18 refuses updates, also after an upgrade.
func (m member) adviseIdentity(need Need) string {
	if m.HasColumnList {
		return "another publication has a column list for the table, and another replica identity could stop its writes: remove that list first"
	}
	run := "run: ALTER TABLE " + m.sql() + " REPLICA IDENTITY "
	for _, i := range m.Unique {
		within := func(name string) bool { return slices.Contains(i.Columns, name) }
		without := func(name string) bool { return !within(name) }
		switch {
		case i.Deferrable, i.Nullable, slices.ContainsFunc(m.Generated, within), need.lacks(i.Columns) != "":
		case m.HasRowFilter && (m.FullIdentity || slices.ContainsFunc(m.Identity, without)): // the filter may need the rest
		case i.Primary:
			return run + "DEFAULT"
		default:
			return run + "USING INDEX " + quote(i.Name)
		}
	}
	if len(m.Generated) == 0 {
		return run + "FULL"
	}
	return fmt.Sprintf("FULL will not do, because of the generated column %q: give the table a primary key that the mapping includes, "+
		"or a unique index that has the columns of the partition and the key, all NOT NULL", m.Generated[0])
}
