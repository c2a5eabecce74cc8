package sqlsource

import (
	"context"
	"database/sql"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
)

// A catalog is a Source's tables, by the names that a cache gives them. It is all that the rest of
// this module needs of a Source: an [extension.Database] and a [sqltable.Catalog].
type catalog struct {
	db      *sql.DB
	dialect sqltable.Dialect
	options Options // its Tables never change, and also have each mapping under its canonical name
	closed  atomic.Bool

	mu        sync.RWMutex
	entries   map[string]*entry
	byID      map[uint32][]*entry // the entries that have had each table that has an id
	relations map[string]string   // what a cache is told, for each name in SQL

	// These are of the paths whose filters have constants.
	displayNames map[string]string // by stable name
	lookalikes   map[string]int    // how many there are with each description
}

// An entry is one name. The catalog's lock guards it.
type entry struct {
	layout  sqltable.Layout
	table   *sqltable.Table // nil until the definition is read
	version int             // counts the times that the table was replaced or forgotten
	frozen  atomic.Bool     // someone relies on its layout; the shared lock is enough to set it
	// unindexed says that a cache has opened it with no identifier, so one that a migration
	// brings is of no use.
	unindexed  bool
	stableName string // if it has another name for display

	// identifier is that of the latest table. A cache reads it with no lock.
	identifier atomic.Pointer[sqltable.Identifier]
}

func newCatalog(db *sql.DB, d sqltable.Dialect, o Options) *catalog {
	c := &catalog{
		db: db, dialect: d, options: Options{o.ReadOnly, map[string]Mapping{}},
		entries: map[string]*entry{}, byID: map[uint32][]*entry{}, relations: map[string]string{},
		displayNames: map[string]string{}, lookalikes: map[string]int{},
	}
	for _, name := range slices.Sorted(maps.Keys(o.Tables)) {
		c.options.Tables[name] = o.Tables[name].clone()
		if _, own := o.Tables[d.CanonicalName(name)]; !own {
			c.options.Tables[d.CanonicalName(name)] = c.options.Tables[name]
		}
	}
	return c
}

func (c *catalog) SourceType() reflect.Type { return reflect.TypeFor[Source]() }

func (c *catalog) Dialect() sqltable.Dialect { return c.dialect }

func (c *catalog) Pool() *sql.DB { return c.db }

// Select runs a query on the pool.
func (c *catalog) Select(ctx context.Context, q *sqltable.Query) ([][]byte, error) {
	if c.closed.Load() {
		return nil, sqltable.ErrClosed
	}
	return c.dialect.Select(ctx, q)
}

// ownLayout is that of a name which nobody has bound.
func (c *catalog) ownLayout(name string) sqltable.Layout {
	m, ok := c.options.Tables[name]
	if !ok && len(c.options.Tables) > 0 {
		m = c.options.Tables[c.dialect.CanonicalName(name)]
	}
	return sqltable.Layout{SQLName: name, Value: m.Value, Path: sqltable.Path{Partition: m.Partition, Key: m.Key, Descending: m.Descending, ByteOrder: m.ByteOrder}}
}

// entry returns a name's entry, and creates it if need be. The caller holds the exclusive lock.
func (c *catalog) entry(name string) *entry {
	if c.entries[name] == nil {
		c.entries[name] = &entry{layout: c.ownLayout(name)}
	}
	return c.entries[name]
}

// find returns a nil table if the definition has yet to be read. Otherwise, with freeze, the caller
// is going to rely on its layout.
func (c *catalog) find(name string, freeze bool) (_ *sqltable.Table, _ sqltable.Layout, version int) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	e := c.entries[name]
	if e == nil {
		return nil, c.ownLayout(name), 0
	}
	if freeze && e.table != nil {
		e.frozen.Store(true)
	}
	return e.table, e.layout, e.version
}

func (c *catalog) Known(name string) *sqltable.Table {
	t, _, _ := c.find(name, false)
	return t
}

func (c *catalog) Projection(name string) *relation.Projection {
	if t := c.Known(name); t != nil {
		return t.Projection
	}
	return nil
}

// table returns a name's table, and freezes its layout, on which the caller is going to rely.
func (c *catalog) table(ctx context.Context, name string) (*sqltable.Table, error) {
	return c.await(ctx, name, true)
}

// await is find, and reads the definition if the catalog lacks it.
func (c *catalog) await(ctx context.Context, name string, freeze bool) (*sqltable.Table, error) {
	for {
		t, _, version := c.find(name, freeze)
		if t != nil {
			return t, nil
		}
		if err := c.load(ctx, []string{name}, version == 0)[0]; err != nil { // nobody has said that it has changed
			return nil, err
		}
	}
}

// load reads the definitions of some names together, and has an error or nil for each.
func (c *catalog) load(ctx context.Context, names []string, recent bool) []error {
	if len(names) == 0 {
		return nil
	}
	layouts, versions, sqlNames := make([]sqltable.Layout, len(names)), make([]int, len(names)), make([]string, len(names))
	for i, name := range names {
		_, layouts[i], versions[i] = c.find(name, false)
		sqlNames[i] = layouts[i].SQLName
	}
	definitions, errs := c.dialect.Define(ctx, sqlNames, recent)
	for i, name := range names {
		if errs[i] == nil {
			errs[i] = c.add(ctx, definitions[i], name, layouts[i], versions[i])
		}
		errs[i] = sqltable.TableError(name, errs[i])
	}
	return errs
}

// add does nothing if the name has a table, or was bound or forgotten since the definition was read.
func (c *catalog) add(ctx context.Context, d *sqltable.Definition, name string, l sqltable.Layout, version int) error {
	t, err := d.Resolve(ctx, name, l)
	if err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.checkSpelling(t); err != nil {
		return err
	}
	if e := c.entry(name); e.version == version && e.table == nil {
		c.serve(e, t)
	}
	return nil
}

// serve makes t the table of an entry. The caller holds the exclusive lock.
func (c *catalog) serve(e *entry, t *sqltable.Table) {
	if t.ID != 0 && !slices.Contains(c.byID[t.ID], e) {
		c.byID[t.ID] = append(c.byID[t.ID], e)
	}
	if e.unindexed {
		t.Identifier = nil
	}
	t.Projection = t.NewProjection()
	e.table = t
	e.version++
	e.identifier.Store(&t.Identifier)
}

// checkSpelling refuses a second name for a table if a cache would take it for another relation,
// as after a renaming. It needs the exclusive lock.
func (c *catalog) checkSpelling(t *sqltable.Table) error {
	relation := c.relationOf(t.SQLName)
	for _, e := range c.byID[t.ID] {
		if other := e.table; other != nil && other.ID == t.ID && relation != c.relationOf(other.SQLName) {
			return fmt.Errorf("it is already served as %q, and a cache would not know the two for one; use that name", other.SQLName)
		}
	}
	return nil
}

// relationOf returns the name under which a cache groups the paths over a table. A cache keeps
// it, so it never changes. It needs the exclusive lock.
func (c *catalog) relationOf(sqlName string) string {
	relation, ok := c.relations[sqlName]
	if !ok {
		relation = c.dialect.CanonicalName(sqlName)
		c.relations[sqlName] = relation
	}
	return relation
}

func (c *catalog) Path(table string) extension.Path {
	c.mu.Lock()
	defer c.mu.Unlock()
	e := c.entry(table)
	e.frozen.Store(true)
	l := e.layout
	path := extension.Path{
		Relation: c.relationOf(l.SQLName), StableName: e.stableName,
		Layout: fmt.Sprintf("%q %q %q %s", l.Partition, l.Key, l.Descending, filterText(l.Where)),
	}
	if e.table != nil && e.table.FoldsTimes() { // a process that does not fold them has other keys
		path.Layout += " folded times"
	}
	if id := e.identifier.Load(); id == nil || *id == nil {
		e.unindexed = true
		return path
	}
	path.Identify = func(dst, partition, key, value []byte) []byte {
		return e.identifier.Load().Append(dst, partition, key, value)
	}
	return path
}

func (c *catalog) Forget(stale func(name string, id uint32) bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for name, e := range c.entries {
		if e.table != nil && stale(name, e.table.ID) {
			e.table = nil
			e.version++
		}
	}
}

func (c *catalog) RereadAll(ctx context.Context, names []string) ([]*sqltable.Table, []error) {
	c.mu.Lock()
	for _, name := range names {
		e := c.entry(name)
		e.table = nil
		e.version++
	}
	c.mu.Unlock()
	tables, errs := make([]*sqltable.Table, len(names)), c.load(ctx, names, false)
	for i, name := range names {
		if errs[i] == nil {
			tables[i], errs[i] = c.await(ctx, name, false)
		}
	}
	return tables, errs
}
