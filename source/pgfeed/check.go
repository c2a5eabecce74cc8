package pgfeed

import (
	"errors"
	"fmt"
	"slices"
)

// The checks say why the stream would miss some change, and give SQL that mends it.
//
// The server refuses updates and deletes of a published table whose replica identity is missing,
// or does not agree with a publication. So no check advises publishing a table before its
// identity is right, or an identity that a publication may not allow.

// checkDefinition checks all but whether the table is published. The paths are those over
// its relation, which one replica identity must suit.
func (t *table) checkDefinition(p publication, paths []*table) error {
	if len(t.members) == 0 || t.members[0].sql() != t.SQL() {
		return errors.New("the feed finds no such table; are Options.URL and the source on the same database?")
	}
	for _, c := range t.address() {
		if c.Generated {
			return fmt.Errorf("its key has the generated column %q, which is not streamed; map the table by other columns", c.Name)
		}
	}
	for _, m := range t.members {
		if m.Filtered {
			return fmt.Errorf("the publication has a row filter or a column list for it; run: %[1]s DROP TABLE %[2]s; %[1]s ADD TABLE %[2]s", p.alter(), m.sql())
		}
	}
	for _, m := range t.members {
		if m.Partitioned || m.Detaching {
			continue
		}
		if m.Foreign {
			return fmt.Errorf("its partition %s is a foreign table, which is not streamed", m.sql())
		}
		if fault := t.identityFault(m, p); fault != "" {
			return fmt.Errorf("%s; %s", fault, m.adviseIdentity(paths))
		}
		if m.Unlogged {
			return fmt.Errorf("an unlogged table is not streamed; run: ALTER TABLE %s SET LOGGED", m.sql())
		}
	}
	return nil
}

// identityFault says what is wrong with a member's replica identity, if anything is.
func (t *table) identityFault(m member, p publication) string {
	generated := slices.IndexFunc(m.Generated, m.logs)
	switch {
	case generated >= 0 && p.refusesGenerated(m):
		return fmt.Sprintf("the replica identity has the generated column %q, so the server refuses updates of the published table", m.Generated[generated])
	case m.FullIdentity || t.namedBy(m.Identity):
		return ""
	case len(m.Identity) == 0:
		return m.sql() + " has no replica identity, so the server refuses its updates and deletes once it is published"
	}
	address := namesOf(t.address())
	unsent := address[slices.IndexFunc(address, func(name string) bool { return !m.logs(name) })]
	return fmt.Sprintf("the replica identity lacks the column %q, so a delete would not name its row", unsent)
}

// adviseIdentity says how to get the cheapest replica identity that suits some paths. It has
// no generated column, since with one PostgreSQL 18 refuses updates, also after an upgrade.
func (m member) adviseIdentity(paths []*table) string {
	if m.HasColumnList {
		return "another publication has a column list for the table, and another replica identity could stop its writes: remove that list first"
	}
	run := "run: ALTER TABLE " + m.sql() + " REPLICA IDENTITY "
	for _, i := range m.Unique {
		switch {
		case i.Deferrable, i.Nullable:
		case slices.ContainsFunc(m.Generated, func(name string) bool { return slices.Contains(i.Columns, name) }):
		case slices.ContainsFunc(paths, func(t *table) bool { return !t.namedBy(i.Columns) }):
		case m.HasRowFilter && (m.FullIdentity || !subset(m.Identity, i.Columns)): // the filter may need the rest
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

// checkPublished is for a table that has passed checkDefinition.
func (t *table) checkPublished(p publication) error {
	root := t.members[0]
	for _, m := range t.members {
		if !m.Partitioned && !m.Detaching && !m.Published && !root.Published {
			return fmt.Errorf("the publication does not stream %s under its own name; run: %s ADD TABLE %s", m.sql(), p.alter(), root.sql())
		}
	}
	return nil
}
