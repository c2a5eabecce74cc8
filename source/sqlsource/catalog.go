package sqlsource

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/shoal/shoal/internal/sqltable"
)

// A catalog is a Source's tables, by the names that a cache gives them.
type catalog struct {
	canonicalName func(string) string
	mappings      map[string]Mapping // of the options; it never changes
	byCanonical   map[string]Mapping // the same, for other spellings

	mu        sync.RWMutex
	entries   map[string]*entry
	byID      map[uint32][]*entry // the entries that have had each table that has an id
	relations map[string]string   // what a cache is told, for each name in SQL

	// These are of the paths whose filters have constants.
	displayNames map[string]string // by stable name
	stableNames  map[string]string // by display name
	lookalikes   map[string]int    // how many there are with each description
}

// An entry is one name. The catalog's lock guards it.
type entry struct {
	layout  sqltable.Layout
	table   *sqltable.Table // nil until the definition is read
	version int             // counts the times that the table was replaced or forgotten
	served  bool            // it has had a table
	frozen  bool            // someone relies on its layout
	// unindexed says that a cache has opened it with no identifier, so one that a migration
	// brings is of no use.
	unindexed bool

	// identifier is that of the latest table. A cache reads it with no lock.
	identifier atomic.Pointer[sqltable.Identifier]
}

func newCatalog(mappings map[string]Mapping, canonicalName func(string) string) *catalog {
	c := &catalog{
		canonicalName: canonicalName, mappings: map[string]Mapping{}, byCanonical: map[string]Mapping{},
		entries: map[string]*entry{}, byID: map[uint32][]*entry{}, relations: map[string]string{},
		displayNames: map[string]string{}, stableNames: map[string]string{}, lookalikes: map[string]int{},
	}
	for _, name := range slices.Sorted(maps.Keys(mappings)) {
		c.mappings[name] = mappings[name].clone()
		c.byCanonical[canonicalName(name)] = c.mappings[name]
	}
	return c
}

// table returns a table whose layout the caller is going to rely on.
func (s *Source) table(ctx context.Context, on sqltable.Session, name string) (*sqltable.Table, error) {
	for {
		if t := s.catalog.freeze(name); t != nil {
			return t, nil
		}
		if _, err := s.peek(ctx, on, name); err != nil {
			return nil, err
		}
	}
}

// peek returns a table that may yet be bound to other columns, and reads its definition if the
// catalog lacks it.
func (s *Source) peek(ctx context.Context, on sqltable.Session, name string) (*sqltable.Table, error) {
	for {
		t, l, version := s.catalog.find(name)
		if t != nil {
			return t, nil
		}
		age := sqltable.Current
		if version == 0 { // nobody has said that it has changed
			age = sqltable.Recent
		}
		def, err := s.readDefinition(ctx, on, l.SQLName, age)
		if err == nil {
			err = s.serve(ctx, def, name, l, version)
		}
		if err != nil {
			return nil, sqltable.TableError(name, err)
		}
	}
}

func (s *Source) serve(ctx context.Context, def *sqltable.Definition, name string, l sqltable.Layout, version int) error {
	t, err := def.Resolve(ctx, name, l)
	if err != nil {
		return err
	}
	return s.catalog.add(t, version)
}

// readAll reads the present definitions of some names together, and has an error or nil for each.
// It leaves a name alone that has a table by then.
func (s *Source) readAll(ctx context.Context, names []string) []error {
	layouts, versions := make([]sqltable.Layout, len(names)), make([]int, len(names))
	sqlNames := make([]string, len(names))
	for i, name := range names {
		_, layouts[i], versions[i] = s.catalog.find(name)
		sqlNames[i] = layouts[i].SQLName
	}
	results, failure := s.readDefinitions(ctx, s.onPool, sqlNames, sqltable.Current)
	errs := make([]error, len(names))
	for i, name := range names {
		err := failure
		if err == nil {
			err = results[i].Err
		}
		if err == nil {
			err = s.serve(ctx, results[i].Definition, name, layouts[i], versions[i])
		}
		if err != nil {
			errs[i] = sqltable.TableError(name, err)
		}
	}
	return errs
}

func (s *Source) readDefinition(ctx context.Context, on sqltable.Session, sqlName string, age sqltable.Freshness) (*sqltable.Definition, error) {
	results, err := s.readDefinitions(ctx, on, []string{sqlName}, age)
	if err != nil {
		return nil, err
	}
	return results[0].Definition, results[0].Err
}

func (s *Source) readDefinitions(ctx context.Context, on sqltable.Session, sqlNames []string, age sqltable.Freshness) (results []sqltable.DefinitionOrError, err error) {
	if len(sqlNames) == 0 {
		return nil, nil
	}
	err = on(ctx, nil, func(ctx context.Context, st *sqltable.Statements) error {
		results, err = s.dialect.ReadDefinitions(ctx, st.Conn, sqlNames, age)
		return err
	})
	return results, err
}

// ownLayout is that of a name which nobody has bound.
func (c *catalog) ownLayout(name string) sqltable.Layout {
	m, ok := c.mappings[name]
	if !ok && len(c.mappings) > 0 {
		m = c.byCanonical[c.canonicalName(name)]
	}
	return sqltable.Layout{SQLName: name, Mapping: sqltable.Mapping(m)}
}

// relationOf returns the name under which a cache groups the paths over a table. A cache keeps
// it, so it never changes. It needs the exclusive lock.
func (c *catalog) relationOf(sqlName string) string {
	relation, ok := c.relations[sqlName]
	if !ok {
		relation = c.canonicalName(sqlName)
		c.relations[sqlName] = relation
	}
	return relation
}

func (c *catalog) find(name string) (_ *sqltable.Table, _ sqltable.Layout, version int) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if e := c.entries[name]; e != nil {
		return e.table, e.layout, e.version
	}
	return nil, c.ownLayout(name), 0
}

func (c *catalog) isFrozen(name string) bool {
	c.mu.RLock()
	defer c.mu.RUnlock()
	e := c.entries[name]
	return e != nil && e.frozen
}

// freeze returns nil, and does nothing, if the definition has yet to be read.
func (c *catalog) freeze(name string) *sqltable.Table {
	c.mu.RLock()
	e := c.entries[name]
	if e == nil {
		c.mu.RUnlock()
		return nil
	}
	t, frozen := e.table, e.frozen
	c.mu.RUnlock()
	if t == nil || frozen {
		return t
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	e.frozen = true
	return e.table
}

// entry needs the exclusive lock.
func (c *catalog) entry(name string) *entry {
	if c.entries[name] == nil {
		c.entries[name] = &entry{layout: c.ownLayout(name)}
	}
	return c.entries[name]
}

// add does nothing if the name was bound or forgotten since the definition was read.
func (c *catalog) add(t *sqltable.Table, version int) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.checkSpelling(t); err != nil {
		return err
	}
	if e := c.entry(t.Name); e.version == version && e.table == nil {
		c.serve(e, t)
	}
	return nil
}

// serve needs the exclusive lock.
func (c *catalog) serve(e *entry, t *sqltable.Table) {
	if t.ID != 0 && !slices.Contains(c.byID[t.ID], e) {
		c.byID[t.ID] = append(c.byID[t.ID], e)
	}
	if e.unindexed {
		t.Identifier = nil
	}
	t.Projection = t.NewProjection()
	e.table, e.served = t, true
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

func (c *catalog) forget(name string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	e := c.entry(name)
	e.table = nil
	e.version++
}

func (c *catalog) names() (names []string) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	for name, e := range c.entries {
		if e.served {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}
