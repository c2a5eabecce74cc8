package pgfeed

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/shoal/shoal/internal/pglog"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
)

const (
	// An unfit table that is open is inspected again at growing intervals, within these bounds.
	minBackoff, maxBackoff = 50 * time.Millisecond, 2 * time.Second

	inspectionTimeout = time.Minute
)

// run inspects the tables that are due, until ctx ends or the cache is closed.
func (ts *tables) run(ctx context.Context) {
	backoff := minBackoff
	for retry := time.NewTimer(backoff); ; {
		var again []string
		select {
		case <-ts.wake:
			backoff = minBackoff
			retry.Reset(backoff)
		case <-retry.C:
			backoff = min(2*backoff, maxBackoff)
			retry.Reset(backoff)
			again = ts.cache.Tables()
		case <-ts.idle:
		case <-ctx.Done():
			return
		}
		if names := ts.takeDue(again); len(names) > 0 && errors.Is(ts.inspect(ctx, names), rowcache.ErrClosed) {
			return
		}
	}
}

// awaitInspections lets the tables that are fit resume with the feed, unless a lock holds them up.
func (ts *tables) awaitInspections(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, ts.maxLag)
	defer cancel()
	for range 2 { // the inspector takes the second when it has finished the pass that the first began
		select {
		case ts.idle <- struct{}{}:
		case <-ctx.Done():
		}
	}
}

// takeDue returns the tables that are due, and those of again that are unfit.
func (ts *tables) takeDue(again []string) (names []string) {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	for name, t := range ts.byName {
		if _, listed := slices.BinarySearch(again, name); t.due || listed && t.state == unfit {
			t.due = false
			names = append(names, name)
		}
	}
	// What the source knows of the paths that are not open may be older than what the log does.
	ts.source.Forget(func(name string, id pglog.OID) bool {
		return ts.byName[name] == nil && ts.relations[id] != nil && ts.relations[id].changed
	})
	for _, r := range ts.relations {
		r.changed = false
	}
	return names
}

// inspect has the source describe some suspended tables, all in a few statements, and resumes those that pass.
func (ts *tables) inspect(ctx context.Context, names []string) error {
	ctx, cancel := context.WithTimeout(ctx, inspectionTimeout)
	defer cancel()
	described, errs := ts.source.RereadAll(ctx, names)
	var ids []pglog.OID
	for i := range names {
		if errs[i] == nil {
			ids = append(ids, described[i].ID)
		}
	}
	rights, err := readAccess(ctx, ts.source.Pool(), ids)
	if errors.Is(ctx.Err(), context.Canceled) {
		return ctx.Err()
	}
	var fit []string
	ts.update(func() {
		ts.cancelResume = cancel
		for i, name := range names {
			switch t := ts.byName[name]; {
			case t.due: // again
			case errs[i] != nil || err != nil:
				ts.suspend(t, unfit, cmp.Or(errs[i], err))
			case ts.passes(t, described[i], rights[described[i].ID]):
				t.state, t.cause = trusted, nil
				fit = append(fit, name)
			}
		}
	})
	ts.log.Follow(ids...)
	return ts.resume(ctx, fit)
}

// passes takes what the source has said of a suspended table.
func (ts *tables) passes(t *table, described *sqltable.Table, rights access) bool {
	r := ts.relation(described.ID)
	t.moveTo(r)
	t.described = described
	switch {
	case r.changed:
		ts.inspectSoon(t)
	case r.cause != nil && (r.Relation == nil || r.Fault == nil):
		ts.suspend(t, waiting, r.cause)
	default:
		r.access = rights
		err := r.check(t.name, described)
		if err == nil {
			return true
		}
		ts.suspend(t, unfit, err)
	}
	return false
}

func (ts *tables) resume(ctx context.Context, names []string) error {
	ts.cache.Tables() // waits until the cache has suspended a table that admit has refused
	err := ts.cache.ResumeTables(ctx, names...)
	var logged []string
	ts.update(func() {
		for _, name := range names {
			switch t := ts.byName[name]; {
			case t.state != trusted:
			case err != nil:
				ts.suspend(t, waiting, errUnchecked)
				t.due = true // at the next retry
			case t.logged:
				t.logged = false
				logged = append(logged, name)
			}
		}
	})
	for _, name := range logged {
		ts.logger.Info("pgfeed resumed a table", "table", name)
	}
	return err
}
