package postgres

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
)

// A program that opens many tables would spend its start on round trips. So once it has had some
// definitions read one by one, all are read in one statement, and serve for a short time.
const (
	// readsBeforePrefetch is the least that are read one by one.
	readsBeforePrefetch = 8
	// prefetchedPerRead bounds the waste in a large database of which a program opens little.
	prefetchedPerRead = 64
	// prefetchLife is how long a migration of a table that is not yet open may go unseen by its opening.
	prefetchLife = 10 * time.Second
)

// A catalog is what has been read of the server's.
type catalog struct {
	mu         sync.Mutex
	listing    listing
	opened     map[string]bool // the names that were read one by one, since the last prefetch
	prefetched time.Time       // when that began
	// overlaps relates each table partition that has been defined to its ancestors, both ways.
	overlaps map[relation.Name][]relation.Name
}

// read runs a query of tablesSQL. What it finds takes the place of some names in the listing, or of all.
func (d *dialect) read(ctx context.Context, query string, names []qualifiedName) (listing, error) {
	var args []any
	if query == namedSQL {
		list, _ := json.Marshal(append([]qualifiedName{}, names...)) // it takes any strings
		args = append(args, string(list))
	}
	began := time.Now()
	var tables []*table
	err := d.reading(ctx, func() (err error) {
		tables, err = queryJSON[[]*table](ctx, d.db, query, args...)
		return err
	})
	if err != nil {
		return nil, err
	}
	found := listing{}
	for _, t := range tables {
		t.read = began
		found.add(t)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if query != namedSQL {
		names = slices.Collect(maps.Keys(d.listing))
	}
	for _, n := range slices.AppendSeq(names, maps.Keys(found)) {
		switch old := d.listing[n]; {
		case old != nil && old.read.After(began):
		case found[n] != nil:
			d.listing[n] = found[n]
		default:
			delete(d.listing, n)
		}
	}
	return found, nil
}

func (d *dialect) Tables(ctx context.Context) ([]string, error) {
	all, err := d.read(ctx, listSQL, nil)
	return all.tables(), err
}

// CanonicalName returns a name as it is if its table is newer than the listing.
func (c *catalog) CanonicalName(name string) string {
	c.mu.Lock()
	defer c.mu.Unlock()
	if t, _ := c.listing.find(name); t != nil {
		return c.listing.nameOf(t)
	}
	return name
}

// HasTable goes by the listing as it was last read.
func (c *catalog) HasTable(_ context.Context, name string) (bool, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	t, _ := c.listing.find(name)
	return t != nil, nil
}

// Define takes one statement for any number of tables, and another if one is missing.
func (d *dialect) Define(ctx context.Context, names []string, recent bool) ([]*sqltable.Definition, []error) {
	found, failure := d.find(ctx, names, recent && len(names) == 1)
	others := sync.OnceValue(func() string {
		tables, _ := d.Tables(ctx) // they are only advice
		return sqltable.Listed(tables)
	})
	definitions, errs := make([]*sqltable.Definition, len(names)), make([]error, len(names))
	for i, name := range names {
		switch t, bySearchPath := found.find(name); {
		case failure != nil:
			errs[i] = failure
		case t == nil:
			errs[i] = fmt.Errorf("no such table; the database has %s", others())
		case t.Unfit != "":
			errs[i] = fmt.Errorf("it is a %s, not an ordinary table; the database has %s", t.Unfit, others())
		case t.Details.RowSecurity:
			errs[i] = errRowSecurity
		case t.Details.Inherited:
			errs[i] = errors.New("other tables inherit from it, and no key is unique across them; mirror each of those")
		case t.Details.Ambiguous && bySearchPath:
			errs[i] = errSearchPath
		default:
			definitions[i] = d.define(name, t, bySearchPath)
		}
	}
	return definitions, errs
}

// find returns a listing that has the details of some tables.
func (d *dialect) find(ctx context.Context, names []string, recent bool) (listing, error) {
	if recent && d.startPrefetch() {
		if _, err := d.read(ctx, prefetchSQL, nil); err != nil {
			return nil, err
		}
	}
	if found := (listing{}); recent && d.findPrefetched(names[0], found) {
		return found, nil
	}
	var wanted []qualifiedName
	for _, name := range names {
		wanted = append(wanted, readings(name)...)
	}
	return d.read(ctx, namedSQL, wanted)
}

func (c *catalog) startPrefetch() (due bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.opened) < readsBeforePrefetch || len(c.opened)*prefetchedPerRead < len(c.listing)/2 { // most tables are listed twice
		return false
	}
	clear(c.opened)
	c.prefetched = time.Now()
	return true
}

func (c *catalog) findPrefetched(name string, into listing) (found bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	t, _ := c.listing.find(name)
	if t == nil || t.Details == nil || t.read.Before(c.prefetched) || time.Since(c.prefetched) > prefetchLife {
		c.opened[name] = true
		return false
	}
	into.add(t)
	return true
}

func (c *catalog) dropPrefetched() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.prefetched = time.Time{}
}

func (c *catalog) notePartition(t *table) {
	c.mu.Lock()
	defer c.mu.Unlock()
	own := t.relation()
	for _, a := range t.Details.Ancestors {
		if ancestor := a.relation(); !slices.Contains(c.overlaps[own], ancestor) {
			c.overlaps[own] = append(c.overlaps[own], ancestor)
			c.overlaps[ancestor] = append(c.overlaps[ancestor], own)
		}
	}
}

// overlapping returns the other tables that a cache may have a table's rows under.
func (c *catalog) overlapping(name relation.Name) []relation.Name {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.overlaps[name]
}
