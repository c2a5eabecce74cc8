package pgfeed

import (
	"context"
	"slices"
	"strings"

	"github.com/shoal/shoal/internal/pgschema"
)

// followPaths takes in the tables that the source has added or bound anew. If a transaction may
// have passed one over while it was open, its snapshots must not go on as if it had not changed.
func (a *applier) followPaths(ctx context.Context, passedOver bool) error {
	c, source := a.catalog, a.feed.source
	if c.generation == source.Generation() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, a.feed.options.sourceWait())
	defer cancel()
	c.generation = source.Generation()
	var added []*table
	for _, name := range source.Names() {
		if c.troubled[name] != nil {
			continue
		}
		described, _ := source.Table(ctx, name) // if the cache uses it, an inspection gives the error
		if old := c.tables[name]; old != nil {
			a.renewPath(old, described)
		} else if t := a.addPath(name, described); t != nil && (passedOver || t.hasOwnName()) {
			added = append(added, t)
		}
	}
	return a.send(invalidateTables(added))
}

func (a *applier) renewPath(old *table, described *pgschema.Table) {
	t := a.catalog.fitPath(old.name, described)
	if t == nil || t.OID != old.OID || !sameColumns(t.Partition, old.Partition) || !sameColumns(t.Key, old.Key) {
		a.suspendTree(old.OID, errSchemaChanged)
		return
	}
	old.Table, old.layouts = t.Table, nil
}

// addPath returns the table if it can be followed with no suspension.
func (a *applier) addPath(name string, described *pgschema.Table) *table {
	c := a.catalog
	known := slices.Contains(c.unfollowed, name)
	if described == nil || c.trees[described.OID] == nil {
		if !known {
			c.unfollowed = append(c.unfollowed, name)
		}
		return nil
	}
	// A known table's description may be older than its tree. And until the other paths
	// have resumed, the stream may still bring changes from before their suspension.
	suspended := slices.ContainsFunc(c.pathsOver(described.OID), func(t *table) bool { return a.feed.suspensions.has(t.name) })
	t := c.fitPath(name, described)
	if t == nil || known || suspended {
		c.unfollowed = slices.DeleteFunc(c.unfollowed, func(other string) bool { return other == name })
		a.suspendTable(name, described.OID, errNewTable)
		return nil
	}
	c.add(t)
	return t
}

// fitPath returns nil unless a table is fit to follow with what c knows.
func (c *catalog) fitPath(name string, described *pgschema.Table) *table {
	if described == nil {
		return nil
	}
	paths := c.pathsOver(described.OID)
	if len(paths) == 0 || !sameColumns(described.Columns, paths[0].Columns) {
		return nil
	}
	t := &table{Table: described, name: name, members: paths[0].members}
	if t.checkDefinition(c.published, paths) != nil {
		return nil
	}
	return t
}

func sameColumns(a, b []pgschema.Column) bool {
	return slices.EqualFunc(a, b, func(a, b pgschema.Column) bool {
		return a.Name == b.Name && a.TypeOID == b.TypeOID && a.TypeMod == b.TypeMod &&
			a.NotNull == b.NotNull && a.Generated == b.Generated && a.Descending == b.Descending && slices.Equal(a.Labels, b.Labels)
	})
}

// addOtherPaths follows the paths over a new catalog's relations that the cache has not
// opened, so that opening one takes no suspension.
func (f *Feed) addOtherPaths(ctx context.Context, c *catalog) {
	for _, other := range f.describeAll(ctx) {
		if c.tables[other.name] != nil || c.troubled[other.name] != nil || c.trees[other.OID] == nil {
			continue
		}
		described, _ := f.source.Reread(ctx, other.name) // an error shows at its first use
		if t := c.fitPath(other.name, described); t != nil {
			c.add(t)
		}
	}
}

// hasOwnName reports whether the table is called after its relation. Only such a table can
// be open in the cache before the source has heard of it.
func (t *table) hasOwnName() bool {
	return slices.ContainsFunc([]string{t.name, pgschema.FoldName(t.name)}, func(name string) bool {
		return strings.HasSuffix("."+name, "."+t.Name) || strings.HasSuffix("."+name, "."+pgschema.Quote(t.Name))
	})
}

// openTables tells which tables the cache has open. It asks again only after a Sync:
// until then, a table that was opened since has stored no load.
type openTables struct {
	list  func() []string
	known []string // sorted
	fresh bool
}

func (o *openTables) has(name string) bool {
	_, open := slices.BinarySearch(o.known, name)
	return open
}

func (o *openTables) refresh() {
	if !o.fresh {
		o.known, o.fresh = o.list(), true
	}
}
