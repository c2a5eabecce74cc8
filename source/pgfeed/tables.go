package pgfeed

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"sync"
	"time"

	"github.com/shoal/shoal/internal/pglog"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
)

// tables decides which of the cache's tables are suspended. A table is trusted if the log trusts
// its relation, the source has described it since, and it passes the checks. To describe a table
// may wait for a migration's lock, so a goroutine of its own does it, and not the log's.
type tables struct {
	log    *pglog.Log
	cache  *rowcache.Feed
	source sqltable.Catalog
	logger *slog.Logger
	maxLag time.Duration

	wake, idle chan struct{} // the inspector's

	recheck   []pglog.OID // see recheckAccess; only the log's goroutine uses these two
	recheckAt time.Time

	// updating is held from a change of the states below until the cache has it. mu is not, since
	// the cache calls admit under a lock of its own.
	updating, mu sync.Mutex
	byName       map[string]*table // those that are listed, or were opened
	relations    map[pglog.OID]*followed
	cancelResume context.CancelFunc // of the resumption under way
	toSuspend    map[string]error   // what the cache has yet to be told
}

type table struct {
	name      string
	over      *followed       // nil until the source has described it
	described *sqltable.Table // nil until it has been inspected

	state  state
	cause  error // unless it is trusted
	due    bool  // for an inspection
	logged bool  // its suspension was
}

type state uint8

const (
	waiting state = iota // for an inspection, or for the log
	unfit                // until someone mends it
	denied               // to the source, which keeps its description so that reads get the database's own error
	trusted              // or resuming
)

// followed is what is known of one relation.
type followed struct {
	*pglog.Relation       // nil until the log has read it
	cause           error // of its suspension
	changed         bool  // since the last inspection began
	access          access
	tables          map[*table]bool
}

var errUnchecked = errors.New("the feed has yet to check it")

func newTables(f *Feed, source sqltable.Catalog, o Options) *tables {
	return &tables{
		log: f.log, cache: f.cache, source: source, logger: o.Logger.With("publication", o.Publication), maxLag: o.MaxLag,
		wake: make(chan struct{}, 1), idle: make(chan struct{}), byName: map[string]*table{}, relations: map[pglog.OID]*followed{},
		cancelResume: func() {}, toSuspend: map[string]error{},
	}
}

// update runs change under the locks, and returns once the tables that it has suspended read through.
func (ts *tables) update(change func()) {
	ts.updating.Lock()
	defer ts.updating.Unlock()
	ts.mu.Lock()
	clear(ts.toSuspend) // what admit has added, the cache has done itself
	change()
	suspended := maps.Clone(ts.toSuspend)
	ts.mu.Unlock()
	for name, cause := range suspended {
		ts.cache.SuspendTable(name, cause)
		if !errors.Is(cause, errUnchecked) {
			ts.logger.Warn("pgfeed suspended a table; its reads go through", "table", name, "error", cause)
		}
	}
}

// suspend must be called within update, or by admit.
func (ts *tables) suspend(t *table, to state, cause error) {
	if t.state == trusted {
		// The cache fails a resumption that it has begun. This fails one that it is yet to begin.
		ts.cancelResume()
	}
	if t.cause == nil || t.cause.Error() != cause.Error() {
		ts.toSuspend[t.name] = cause
		t.logged = t.logged || !errors.Is(cause, errUnchecked)
	}
	t.state, t.cause = to, cause
}

func (ts *tables) inspectSoon(t *table) {
	t.due = true
	select {
	case ts.wake <- struct{}{}:
	default:
	}
}

func (ts *tables) table(name string) *table {
	if ts.byName[name] == nil {
		ts.byName[name] = &table{name: name}
	}
	return ts.byName[name]
}

func (ts *tables) relation(id pglog.OID) *followed {
	if ts.relations[id] == nil {
		ts.relations[id] = &followed{cause: errUnchecked, tables: map[*table]bool{}}
	}
	return ts.relations[id]
}

func (t *table) moveTo(r *followed) {
	if t.over != nil {
		delete(t.over.tables, t)
	}
	t.over = r
	r.tables[t] = true
}

// add takes in the listed tables, and those that an earlier feed has left open.
func (ts *tables) add(listed map[string]pglog.OID, open []string) {
	ts.update(func() {
		for name, id := range listed {
			ts.table(name).moveTo(ts.relation(id))
			ts.suspend(ts.table(name), waiting, errUnchecked)
		}
		for _, name := range open {
			ts.suspend(ts.table(name), waiting, errUnchecked)
			ts.inspectSoon(ts.table(name))
		}
	})
}

// admit is called as the cache opens a table, and returns why that starts suspended. It need not
// if the source describes its relation as it does for a table that is trusted.
func (ts *tables) admit(name string) error {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	_, known := ts.byName[name]
	t, described := ts.table(name), ts.source.Known(name)
	if described != nil && (!known || t.state == trusted) {
		if r := ts.relations[described.ID]; r != nil && r.describedAs(described) && r.check(name, described) == nil {
			t.moveTo(r)
			t.described, t.state = described, trusted
			return nil
		}
	}
	if t.cause == nil {
		ts.suspend(t, waiting, errUnchecked)
	}
	ts.inspectSoon(t)
	return t.cause
}

func (ts *tables) TrustRelation(r *pglog.Relation) { ts.SuspendRelation(r, nil) }

func (ts *tables) SuspendRelation(r *pglog.Relation, cause error) {
	ts.update(func() {
		f := ts.relation(r.OID)
		if cause != nil { // so that the reads that go through have the new definition
			ts.source.Forget(func(_ string, id pglog.OID) bool { return id == r.OID })
		}
		f.Relation, f.cause, f.changed = r, cause, true
		for t := range f.tables {
			switch {
			case cause != nil && r.Fault == nil:
				ts.suspend(t, waiting, cause)
				continue
			case t.state == trusted: // an inspection finds the fault, or that the name has gone to another relation
				ts.suspend(t, waiting, pglog.ErrMigrated)
			}
			ts.inspectSoon(t)
		}
		if errors.Is(cause, pglog.ErrMissing) {
			delete(ts.relations, r.OID)
		}
	})
}

func (ts *tables) nameOf(id pglog.OID) relation.Name {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	return ts.relations[id].Name
}

// firstFault returns the cause of the first unfit table that is open in the cache, or nil.
func (ts *tables) firstFault() error {
	open := ts.cache.Tables()
	ts.mu.Lock()
	defer ts.mu.Unlock()
	for _, name := range open {
		if t := ts.byName[name]; t != nil && (t.state == unfit || t.state == denied) {
			return t.cause
		}
	}
	return nil
}
