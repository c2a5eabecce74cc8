package postgres

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/shoal/shoal/internal/pgschema"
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

// A catalog reads names and definitions from the server.
type catalog struct {
	mu      sync.Mutex
	listing pgschema.Listing // each Name as it was last read
	opened  map[string]bool  // the names that were read one by one, since the last prefetch
	// prefetched is nil unless a prefetch is under way or recent. Later reads keep it up to date.
	prefetched map[uint32]*pgschema.Relation
	// overlaps relates each table partition that has been defined to its ancestors, both ways.
	overlaps map[relation.Name][]relation.Name
}

// A foundTable is what a name stands for, or else an error.
type foundTable struct {
	entry    pgschema.Entry
	relation *pgschema.Relation
	err      error
}

// CanonicalName returns a name as it is if its table is newer than the listing.
func (p *catalog) CanonicalName(name string) string {
	p.mu.Lock()
	defer p.mu.Unlock()
	if entry, ok := p.listing.Find(name); ok {
		return p.listing.NameOf(entry)
	}
	return name
}

// HasTable goes by the listing as it was last read.
func (p *catalog) HasTable(_ context.Context, _ sqltable.Conn, name string) (bool, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	_, ok := p.listing.Find(name)
	return ok, nil
}

func (p *catalog) ListTables(ctx context.Context, c sqltable.Conn) ([]string, error) {
	listing, err := pgschema.List(ctx, c)
	if err != nil {
		return nil, err
	}
	names := listing.Tables()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.listing = listing
	return names, nil
}

func (p *catalog) notePartition(r *pgschema.Relation) {
	p.mu.Lock()
	defer p.mu.Unlock()
	own := relation.Name(r.SQL())
	for _, a := range r.Ancestors {
		if ancestor := relation.Name(a.SQL()); !slices.Contains(p.overlaps[own], ancestor) {
			p.overlaps[own] = append(p.overlaps[own], ancestor)
			p.overlaps[ancestor] = append(p.overlaps[ancestor], own)
		}
	}
}

// overlapping returns the other tables that a cache may have a table's rows under.
func (p *catalog) overlapping(name relation.Name) []relation.Name {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.overlaps[name]
}

// findRecent is find for one table, whose definition may be up to prefetchLife old.
func (p *catalog) findRecent(ctx context.Context, c sqltable.Conn, name string) ([]foundTable, error) {
	if err := p.prefetchIfDue(ctx, c); err != nil {
		return nil, err
	}
	p.mu.Lock()
	entry, _ := p.listing.Find(name)
	relation := p.prefetched[entry.OID]
	if relation == nil {
		p.opened[name] = true
	}
	p.mu.Unlock()
	if relation == nil {
		return p.find(ctx, c, []string{name})
	}
	return []foundTable{{entry: entry, relation: relation}}, nil
}

func (p *catalog) prefetchIfDue(ctx context.Context, c sqltable.Conn) error {
	p.mu.Lock()
	if p.prefetched != nil || len(p.opened) < readsBeforePrefetch || len(p.opened)*prefetchedPerRead < len(p.tableOIDs()) {
		p.mu.Unlock()
		return nil
	}
	prefetched := map[uint32]*pgschema.Relation{}
	p.prefetched = prefetched
	clear(p.opened)
	p.mu.Unlock()
	defer func() { time.AfterFunc(prefetchLife, p.dropPrefetched) }()

	if _, err := p.ListTables(ctx, c); err != nil {
		return err
	}
	p.mu.Lock()
	oids := p.tableOIDs()
	p.mu.Unlock()
	relations, err := pgschema.Describe(ctx, c, oids)
	p.mu.Lock()
	defer p.mu.Unlock()
	for oid, r := range relations {
		if _, newer := prefetched[oid]; !newer {
			prefetched[oid] = r
		}
	}
	return err
}

// tableOIDs needs the lock.
func (p *catalog) tableOIDs() (oids []uint32) {
	for _, namesakes := range p.listing {
		for _, e := range namesakes {
			if e.Unfit == "" && !e.Partition {
				oids = append(oids, e.OID)
			}
		}
	}
	return oids
}

func (p *catalog) dropPrefetched() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.prefetched = nil
}

// find takes two statements for any number of tables, and a third if one is missing.
func (p *catalog) find(ctx context.Context, c sqltable.Conn, names []string) ([]foundTable, error) {
	listing, err := pgschema.ListNamed(ctx, c, names)
	if err != nil {
		return nil, err
	}
	found := make([]foundTable, len(names))
	var oids []uint32
	for i, name := range names {
		entry, ok := listing.Find(name)
		found[i].entry = entry
		if ok && entry.Unfit == "" && !entry.RowSecurity { // each read of a refused table asks again
			oids = append(oids, entry.OID)
		}
	}
	relations, err := pgschema.Describe(ctx, c, oids)
	if err != nil {
		return nil, err
	}
	p.mu.Lock()
	maps.Copy(p.listing, listing)
	if p.prefetched != nil {
		maps.Copy(p.prefetched, relations)
	}
	p.mu.Unlock()

	var tables []string
	if slices.ContainsFunc(found, func(f foundTable) bool { return relations[f.entry.OID] == nil && !f.entry.RowSecurity }) {
		if tables, err = p.ListTables(ctx, c); err != nil {
			return nil, err
		}
	}
	for i := range found {
		f := &found[i]
		f.relation = relations[f.entry.OID]
		if f.entry.Unfit != "" {
			f.err = fmt.Errorf("it is a %s, not an ordinary table; the database has %s", f.entry.Unfit, sqltable.Listed(tables))
		} else if f.relation == nil {
			f.err = fmt.Errorf("no such table; the database has %s", sqltable.Listed(tables))
		}
	}
	return found, nil
}

// check says why a table cannot be served under a name, if there is a reason.
func (f foundTable) check(name string) error {
	switch {
	case f.entry.RowSecurity:
		return errRowSecurity
	case f.err != nil:
		return f.err
	case f.relation.Inherited:
		return errors.New("other tables inherit from it, and no key is unique across them; mirror each of those")
	case f.entry.Ambiguous && f.entry.BySearchPath(name):
		return errSearchPath
	}
	return nil
}
