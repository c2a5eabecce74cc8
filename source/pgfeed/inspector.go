package pgfeed

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/shoal/shoal/internal/pglog"
	"github.com/shoal/shoal/rowcache"
)

const (
	// A suspended table that is open is inspected again at growing intervals, within these bounds.
	minBackoff, maxBackoff = 50 * time.Millisecond, 2 * time.Second

	inspectionTimeout = time.Minute
)

// run inspects the tables that are due, until the feed or the cache is closed.
func (ts *tables) run() {
	backoff := minBackoff
	var last moment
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
		case <-ts.life.Done():
			return
		}
		if due := ts.takeDue(again, &last); len(due) > 0 && errors.Is(ts.inspect(due, last), rowcache.ErrClosed) {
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

// takeDue returns the tables that are due, and those of again that are suspended. It renews the moment of the last pass.
func (ts *tables) takeDue(again []string, last *moment) []*table {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	for _, name := range again {
		if t := ts.byName[name]; t != nil && t.suspension != nil {
			ts.due[t] = true
		}
	}
	// What the source knows of the paths that are not open may be older than what the log does.
	ts.source.Forget(func(name string, id pglog.OID) bool {
		return ts.byName[name] == nil && ts.relations[id] != nil && ts.relations[id].changed > *last
	})
	*last = ts.tick()
	defer clear(ts.due)
	return slices.Collect(maps.Keys(ts.due))
}

// needsDescription reports whether a new one might end the table's suspension. One that is denied to the
// source keeps its own, so that its reads get the database's error.
func (t *table) needsDescription() bool {
	unfit, cause := t.judge()
	if unfit {
		return t.failure != nil || t.over.access.check(t.described) == nil
	}
	return cause != nil && !t.over.awaitsLog()
}

// inspect has the source describe some tables, all in a few statements, and resumes those that pass.
func (ts *tables) inspect(due []*table, began moment) error {
	ctx, cancel := context.WithTimeout(ts.life, inspectionTimeout)
	defer cancel()
	if names := ts.namesOf(due, (*table).needsDescription); len(names) > 0 {
		ts.describe(ctx, names, began)
	}
	ts.update(func() []*table { return due })
	fit := ts.namesOf(due, func(t *table) bool {
		_, cause := t.judge()
		return cause == nil
	})
	err := ts.cache.ResumeTables(ctx, fit...)
	resumed := ts.namesOf(due, func(t *table) bool {
		switch _, cause := t.judge(); {
		case cause != nil, ts.due[t]:
			return false
		case err != nil:
			ts.due[t] = true // at the next retry
			return false
		}
		logged := t.logged
		t.suspension, t.unfit, t.logged = nil, false, false
		return logged
	})
	for _, name := range resumed {
		ts.logger.Info("pgfeed resumed a table", "table", name)
	}
	return err
}

// namesOf calls choose under the lock.
func (ts *tables) namesOf(tables []*table, choose func(*table) bool) (names []string) {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	for _, t := range tables {
		if choose(t) {
			names = append(names, t.name)
		}
	}
	return names
}

func (ts *tables) describe(ctx context.Context, names []string, began moment) {
	described, errs := ts.source.RereadAll(ctx, names)
	var ids []pglog.OID
	for i := range names {
		if errs[i] == nil {
			ids = append(ids, described[i].ID)
		}
	}
	rights, err := readAccess(ctx, ts.source.Pool(), ids)
	if ts.life.Err() != nil {
		return
	}
	ts.mu.Lock()
	defer ts.mu.Unlock()
	for i, name := range names {
		t := ts.byName[name]
		t.described, t.read, t.failure = nil, began, cmp.Or(errs[i], err)
		if t.failure == nil {
			t.described = described[i]
			ts.attach(t, t.described.ID)
			t.over.setAccess(rights[t.described.ID], began)
		}
	}
	ts.log.Follow(ids...)
}
