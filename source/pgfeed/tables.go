package pgfeed

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/shoal/shoal/internal/pglog"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
)

// tables has the facts that decide which of the cache's tables may be trusted: see [table.judge]. The
// cache asks as a table opens or resumes, and is told when the facts turn against one. To describe a table
// may wait for a migration's lock, so a goroutine of its own does it, the inspector, and not the log's.
type tables struct {
	log    *pglog.Log
	cache  *rowcache.Feed
	source sqltable.Catalog
	logger *slog.Logger
	maxLag time.Duration
	life   context.Context

	wake, idle chan struct{} // the inspector's

	mu        sync.Mutex // taken under the cache's lock, so the cache is not called with it
	now       moment
	byName    map[string]*table // those that are listed, or were opened
	relations map[pglog.OID]*followed
	due       map[*table]bool // for the inspector
}

// A moment orders the changes of relations and the beginnings of queries.
type moment uint64

type table struct {
	name      string
	over      *followed       // an empty one until the table has been described
	described *sqltable.Table // by the source, which began to read it at the moment read
	read      moment
	failure   error // to describe it

	suspension error // that the cache has been told of, until it resumes
	unfit      bool  // that lasts until someone mends it
	logged     bool
}

// followed is what is known of one relation.
type followed struct {
	*pglog.Relation       // nil until the log has read it
	cause           error // of its suspension
	changed         moment

	access     access
	accessRead moment
	tables     map[*table]bool
}

var errUnchecked = errors.New("the feed has yet to check it")

func (ts *tables) tick() moment {
	ts.now++
	return ts.now
}

func (ts *tables) table(name string) *table {
	if ts.byName[name] == nil {
		ts.byName[name] = &table{name: name, over: new(followed)}
	}
	return ts.byName[name]
}

// attach makes a table one of those over a relation.
func (ts *tables) attach(t *table, id pglog.OID) {
	delete(t.over.tables, t)
	t.over = ts.relation(id)
	t.over.tables[t] = true
}

func (ts *tables) relation(id pglog.OID) *followed {
	if ts.relations[id] == nil {
		ts.relations[id] = &followed{cause: errUnchecked, tables: map[*table]bool{}}
	}
	return ts.relations[id]
}

// awaitsLog reports whether the relation is suspended for a cause that ends by itself.
func (r *followed) awaitsLog() bool { return r.cause != nil && (r.Relation == nil || r.Fault == nil) }

// current reports whether the source has described the table since its relation last changed.
func (t *table) current() bool { return t.described != nil && t.read > t.over.changed }

// judge returns why a table must be suspended, or nil, and whether that lasts until someone mends it. It is
// trusted if the log trusts its relation, the source has described it since, and it passes the checks.
func (t *table) judge() (unfit bool, cause error) {
	switch r := t.over; {
	case t.failure != nil:
		return true, t.failure
	case r.awaitsLog():
		return false, r.cause
	case !t.current() && r.cause != nil: // an inspection finds the fault, or that the name has gone to another relation
		return false, pglog.ErrMigrated
	case !t.current():
		return false, errUnchecked
	}
	cause = t.over.check(t.name, t.described)
	return cause != nil, cause
}

// admit is called as the cache opens or resumes a table. A description that the feed has not read itself
// is current if it is like one that is.
func (ts *tables) admit(name string) error {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	t, known := ts.table(name), ts.source.Known(name)
	if known != t.described {
		var read moment
		if known != nil && ts.relations[known.ID] != nil {
			read = ts.relations[known.ID].describedAs(known)
			ts.attach(t, known.ID)
		}
		t.described, t.read = known, read
	}
	unfit, cause := t.judge()
	if cause != nil {
		t.suspension, t.unfit = cause, unfit
		ts.inspectSoon(t)
	}
	return cause
}

func (ts *tables) inspectSoon(tables ...*table) {
	for _, t := range tables {
		ts.due[t] = true
	}
	select {
	case ts.wake <- struct{}{}:
	default:
	}
}

// update makes a change under the lock, which returns the tables that it concerns. It returns them once
// those that must not be trusted read through.
func (ts *tables) update(change func() []*table) (concerned []*table) {
	ts.mu.Lock()
	concerned = change()
	var tell []func()
	for _, t := range concerned {
		unfit, cause := t.judge()
		if cause == nil {
			continue
		}
		log := !errors.Is(cause, errUnchecked) && (!t.logged || t.suspension.Error() != cause.Error())
		t.suspension, t.unfit, t.logged = cause, unfit, t.logged || log
		tell = append(tell, func() {
			ts.cache.SuspendTable(t.name, cause)
			if log {
				ts.logger.Warn("pgfeed suspended a table; its reads go through", "table", t.name, "error", cause)
			}
		})
	}
	ts.mu.Unlock()
	for _, call := range tell {
		call()
	}
	return concerned
}

// review is update for news that the inspector must follow up. The tables are due only once the cache
// has been told, so that an inspection follows each suspension.
func (ts *tables) review(change func() []*table) {
	concerned := ts.update(change)
	ts.mu.Lock()
	defer ts.mu.Unlock()
	ts.inspectSoon(concerned...)
}

func (ts *tables) TrustRelation(r *pglog.Relation) { ts.SuspendRelation(r, nil) }

func (ts *tables) SuspendRelation(r *pglog.Relation, cause error) {
	ts.review(func() []*table {
		if cause != nil { // so that the reads that go through have the new definition
			ts.source.Forget(func(_ string, id pglog.OID) bool { return id == r.OID })
		}
		f := ts.relation(r.OID)
		f.Relation, f.cause, f.changed = r, cause, ts.tick()
		if errors.Is(cause, pglog.ErrMissing) {
			delete(ts.relations, r.OID)
		}
		return slices.Collect(maps.Keys(f.tables))
	})
}

// firstFault returns the cause of the first unfit table that is open in the cache, or nil.
func (ts *tables) firstFault() error {
	open := ts.cache.Tables()
	ts.mu.Lock()
	defer ts.mu.Unlock()
	for _, name := range open {
		if t := ts.byName[name]; t != nil && t.unfit {
			return t.suspension
		}
	}
	return nil
}
