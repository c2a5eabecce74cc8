package pgfeed

import (
	"context"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"
)

// An oid names a row of the server's catalog.
type oid = uint32

// A catalog is what a session knows of the tables. Each of the source's is followed,
// troubled, or unfollowed. Only the applier uses it.
type catalog struct {
	server    server
	published publication

	trees   map[oid]*tree // by root, for the followed tables and the troubled ones
	watched watchList     // of all the trees, so that one query shows whether any has changed
	seen    fingerprint   // of watched, when the trees were last compared

	tables   map[string]*table // the followed ones
	members  map[oid][]*table  // by relation: the followed tables that it is, or is part of
	waiting  []*table          // followed, and suspended until their tree's barrier is passed
	troubled map[string]*trouble

	generation int      // of the source's catalog, when tables last agreed with it
	unfollowed []string // over no tree, and not yet seen open in the cache
}

const unknownGeneration = -1

// wanted returns the tables that must be followed: those of the options, those that are
// suspended, and any other that the cache has read from the source.
func (f *Feed) wanted() []string {
	names := slices.Concat(f.options.Tables, f.suspensions.names())
	if f.isOpen() {
		open := f.cacheFeed.Tables()
		names = append(names, slices.DeleteFunc(f.source.Names(), func(name string) bool { return !slices.Contains(open, name) })...)
	}
	return slices.Compact(slices.Sorted(slices.Values(names)))
}

// readCatalog checks the server, the publication and the tables. The feed must be suspended.
// An unfit table is an error only for Open.
func (f *Feed) readCatalog(ctx context.Context, conn *pgx.Conn) (*catalog, error) {
	s, err := checkServer(ctx, conn)
	if err != nil {
		return nil, err
	}
	if err := s.checkSource(ctx, f.source.Querier()); err != nil {
		return nil, err
	}
	in, err := f.inspect(ctx, conn, s, f.wanted())
	if err == nil && !f.isOpen() {
		err = in.firstFault()
	}
	if err != nil {
		return nil, err
	}
	c := &catalog{
		server: s, published: in.published, trees: in.trees, generation: unknownGeneration,
		tables: map[string]*table{}, members: map[oid][]*table{}, troubled: map[string]*trouble{},
	}
	for _, t := range in.fit() {
		c.add(t)
	}
	c.waiting = in.fit() // with no barrier, since the new slot waits for the open transactions
	for name, fault := range in.faults {
		c.troubled[name] = &trouble{root: in.rootOf(name)}
		c.troubled[name].postpone()
		f.suspensions.suspend(name, unfitError{fault})
	}
	c.rewatch()
	f.addOtherPaths(ctx, c)
	return c, nil
}

func (c *catalog) add(t *table) {
	c.tables[t.name] = t
	for _, m := range t.members {
		c.members[m.OID] = append(c.members[m.OID], t)
	}
}

func (c *catalog) remove(t *table) {
	same := func(other *table) bool { return other == t }
	delete(c.tables, t.name)
	for _, m := range t.members {
		if c.members[m.OID] = slices.DeleteFunc(c.members[m.OID], same); len(c.members[m.OID]) == 0 {
			delete(c.members, m.OID)
		}
	}
	c.waiting = slices.DeleteFunc(c.waiting, same)
}

// pathsOver returns the followed tables that have all the rows of a relation, and no others.
func (c *catalog) pathsOver(relation oid) []*table {
	return slices.DeleteFunc(slices.Clone(c.members[relation]), func(t *table) bool { return t.OID != relation })
}

func (c *catalog) troubledOver(relation oid) (names []string) {
	for name, t := range c.troubled {
		if t.root == relation {
			names = append(names, name)
		}
	}
	return names
}

// rewatch follows a change to the set of trees. The next review then compares each.
func (c *catalog) rewatch() {
	maps.DeleteFunc(c.trees, func(root oid, _ *tree) bool { return len(c.pathsOver(root)) == 0 && len(c.troubledOver(root)) == 0 })
	c.watched, c.seen = watchList{publication: c.published.name}, fingerprint{}
	for _, t := range c.trees {
		c.watched.include(t.watched)
	}
}
