package sqlsource

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/shoal/shoal/internal/pgschema"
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

// A postgresCatalog reads names and definitions from the server.
type postgresCatalog struct {
	mu      sync.Mutex
	listing pgschema.Listing // each Name as it was last read
	opened  map[string]bool  // the names that were read one by one, since the last prefetch
	// prefetched is nil unless a prefetch is under way or recent. Later reads keep it up to date.
	prefetched map[uint32]*pgschema.Relation
}

// A foundTable is what a name stands for, or else an error.
type foundTable struct {
	entry    pgschema.Entry
	relation *pgschema.Relation
	err      error
}

// canonicalName returns a name as it is if its table is newer than the listing.
func (p *postgresCatalog) canonicalName(name string) string {
	p.mu.Lock()
	defer p.mu.Unlock()
	if entry, ok := p.listing.Find(name); ok {
		return p.listing.NameOf(entry)
	}
	return name
}

// hasTable goes by the listing as it was last read.
func (p *postgresCatalog) hasTable(_ context.Context, _ conn, name string) (bool, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	_, ok := p.listing.Find(name)
	return ok, nil
}

func (p *postgresCatalog) listTables(ctx context.Context, c conn) ([]string, error) {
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

// findRecent is find for one table, whose definition may be up to prefetchLife old.
func (p *postgresCatalog) findRecent(ctx context.Context, c conn, name string) ([]foundTable, error) {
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

func (p *postgresCatalog) prefetchIfDue(ctx context.Context, c conn) error {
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

	if _, err := p.listTables(ctx, c); err != nil {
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
func (p *postgresCatalog) tableOIDs() (oids []uint32) {
	for _, namesakes := range p.listing {
		for _, e := range namesakes {
			if e.Unfit == "" && !e.Partition {
				oids = append(oids, e.OID)
			}
		}
	}
	return oids
}

func (p *postgresCatalog) dropPrefetched() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.prefetched = nil
}

// find takes two statements for any number of tables, and a third if one is missing.
func (p *postgresCatalog) find(ctx context.Context, c conn, names []string) ([]foundTable, error) {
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
		if tables, err = p.listTables(ctx, c); err != nil {
			return nil, err
		}
	}
	for i := range found {
		f := &found[i]
		f.relation = relations[f.entry.OID]
		if f.entry.Unfit != "" {
			f.err = fmt.Errorf("it is a %s, not an ordinary table; the database has %s", f.entry.Unfit, listed(tables))
		} else if f.relation == nil {
			f.err = fmt.Errorf("no such table; the database has %s", listed(tables))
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
