// Package paths keeps the access paths of a database true to it. A path is a table of a cache that
// has the rows of a SQL table under some key. Whatever changes those rows, whether a write, a feed or
// an invalidation, arrives as a [relation.Change], and each open path takes its own projection of that.
package paths

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/puzpuzpuz/xsync/v3"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/mvcc"
	"github.com/shoal/shoal/rowcache/internal/changeset"
	"github.com/shoal/shoal/rowcache/internal/cow"
	"github.com/shoal/shoal/rowcache/internal/link"
	"github.com/shoal/shoal/shard"
)

// A Database is a source, with the paths that one cache has open on it. Calls that add or remove a
// path must not overlap.
type Database struct {
	extension.Database
	cache *link.Set
	// prepare gives a source snapshot to the snapshots before a time. It is nil if the source has none.
	prepare func(ctx context.Context, before mvcc.Seq) error
	groups  *xsync.MapOf[string, *group]
}

// A group is the paths whose relations have one [groupName].
type group struct {
	tables cow.List[*Table]
	// unsettled counts the writes that may be changing any of their rows.
	unsettled atomic.Int32
}

// NewDatabase returns one with no path.
func NewDatabase(db extension.Database, cache *link.Set, prepare func(context.Context, mvcc.Seq) error) *Database {
	return &Database{Database: db, cache: cache, prepare: prepare, groups: xsync.NewMapOf[string, *group]()}
}

// groupName ignores quotes and letter case. A cache opens a path with no I/O, and so before it
// can know which table the name stands for.
func groupName(relation string) string { return strings.ToLower(unquoted(relation)) }

func unquoted(name string) string { return strings.ReplaceAll(name, `"`, "") }

// mayMean reports whether a name may be another spelling of a relation's. Two full names in quotes never are.
func mayMean(name, of relation.Name) bool {
	isFull := func(n relation.Name) bool { return strings.Contains(string(n), `"."`) }
	endsIn := func(a, b relation.Name) bool {
		return strings.HasSuffix("."+groupName(string(a)), "."+groupName(string(b)))
	}
	return !isFull(name) && endsIn(of, name) || !isFull(of) && endsIn(name, of)
}

func (d *Database) group(name string) *group {
	g, _ := d.groups.LoadOrCompute(name, func() *group { return new(group) })
	return g
}

// groupsOf returns those that may have paths over a relation, under its name with or without the schema.
func (d *Database) groupsOf(name relation.Name) (groups []*group) {
	for rest, more := groupName(string(name)), true; more; _, rest, more = strings.Cut(rest, ".") {
		groups = append(groups, d.group(rest))
	}
	return groups
}

// A target is a path, with its projection if it is sure to be over the relation.
type target struct {
	*Table
	projection *relation.Projection
}

// targets returns the open paths that are over a relation, or may be.
func (d *Database) targets(name relation.Name) (targets []target) {
	for _, g := range d.groupsOf(name) {
		for _, t := range g.tables.Load() {
			switch p := d.Projection(t.Name); {
			case p == nil || p.Relation == name:
				targets = append(targets, target{t, p})
			case mayMean(name, p.Relation):
				targets = append(targets, target{t, nil})
			}
		}
	}
	return targets
}

// pathsOver returns the open paths whose [extension.Path] has this Relation.
func (d *Database) pathsOver(relation string) []*Table {
	all := d.group(groupName(relation)).tables.Load()
	return slices.DeleteFunc(slices.Clone(all), func(t *Table) bool { return t.Relation != relation })
}

// RelationOf returns the relation of a table, which need not be open, or of the paths that were opened over
// a SQL table by that name or have it as their full name. If the database has described none of them, it
// returns the name as it is.
func (d *Database) RelationOf(table string) relation.Name {
	for _, name := range append([]string{table}, namesOf(d.pathsOver(table))...) {
		if p := d.Projection(name); p != nil {
			return p.Relation
		}
	}
	for _, t := range d.targets(relation.Name(table)) {
		if p := d.Projection(t.Name); p != nil && unquoted(string(p.Relation)) == unquoted(table) {
			return p.Relation
		}
	}
	return relation.Name(table)
}

// PathsBeside returns the names of the open paths that may have a table's rows, its own among them.
// A nil *Database has none.
func (d *Database) PathsBeside(table string) (names []string) {
	if d == nil {
		return nil
	}
	for _, g := range d.groupsOf(d.RelationOf(table)) {
		names = append(names, namesOf(g.tables.Load())...)
	}
	return names
}

// Check returns why a path cannot open beside the others over its relation, if there is a reason.
func (d *Database) Check(path extension.Path, writeBehind bool, plane extension.Backplane) error {
	switch others := d.pathsOver(path.Relation); {
	case len(others) == 0:
	case writeBehind || others[0].writeBehind:
		return fmt.Errorf("table %q has the same rows, and would not see writes that are buffered, so neither can be write-behind", others[0].Name)
	case others[0].link.Backplane() != plane:
		return fmt.Errorf("table %q has the same rows, so both need the same Backplane, or none", others[0].Name)
	}
	return nil
}

// A Table is an open path. A nil *Table stands for a table whose source is no database.
type Table struct {
	changeset.Table
	database    *Database
	group       *group
	link        *link.Table
	writeBehind bool
	// joined is closed once the writes that do not know of the path have ended. It is nil if there were none.
	joined chan struct{}
}

// Join makes a new table one that the changes to its relation reach. The writes that are under
// way do not know of it. Until they have ended, it loads and stores nothing.
func (d *Database) Join(table changeset.Table, l *link.Table, writeBehind bool) *Table {
	t := &Table{Table: table, database: d, group: d.group(groupName(table.Relation)), link: l, writeBehind: writeBehind}
	if t.Identify != nil {
		d.cache.Ops.Each(func(o *shard.Owner) { o.Store().SetIdentify(t.ID, t.Identify) })
	}
	others := d.pathsOver(t.Relation)
	if len(others) > 0 && !l.HasFeed() {
		t.joined = make(chan struct{})
	}
	t.group.tables.Add(t)
	if t.joined == nil {
		return t
	}
	var writes []<-chan struct{}
	for _, other := range others {
		if ended := other.Observers.Barrier(); !isClosed(ended) {
			writes = append(writes, ended)
		}
	}
	join := func() {
		defer close(t.joined)
		for _, ended := range writes {
			_ = d.cache.Life.Await(context.Background(), ended) // a closed cache serves nothing
		}
		d.cache.Ops.RefuseSnapshots(t.ID) // the shards have no record of what was written since those opened
	}
	if len(writes) == 0 {
		join()
	} else {
		go join()
	}
	return t
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func (t *Table) hasJoined() bool { return t == nil || t.joined == nil || isClosed(t.joined) }

// AwaitJoined waits for the writes that do not know of the path. Each load and write calls it first.
func (t *Table) AwaitJoined(ctx context.Context) error {
	if t.hasJoined() {
		return nil
	}
	return t.database.cache.Life.Await(ctx, t.joined)
}

// Leave stops changes from reaching a table that is dropped.
func (t *Table) Leave() {
	if t != nil {
		t.group.tables.Remove(t)
	}
}

// Others returns the other open paths over the table's rows.
func (t *Table) Others() []*Table {
	if t == nil {
		return nil
	}
	return slices.DeleteFunc(t.database.pathsOver(t.Relation), func(other *Table) bool { return other == t })
}

// Unsettled reports whether a write is committing that may change any of the table's rows. Until
// it has emptied the table, no snapshot can tell on which side of that write a row is.
func (t *Table) Unsettled() bool { return t != nil && t.group.unsettled.Load() > 0 }

func namesOf(tables []*Table) (names []string) {
	for _, t := range tables {
		names = append(names, t.Name)
	}
	return names
}
