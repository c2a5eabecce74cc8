package pgfeed

import (
	"errors"
	"slices"
	"sync"
	"time"
)

// A table that the applier cannot follow goes through these steps, and is suspended in all of them:
//
//  1. It is troubled, until an inspection finds it fit.
//  2. It is followed, and waits for the transactions whose changes may not be streamed.
//  3. It is released, and waits for the stream to catch up.

// A trouble is what the applier keeps of a table that it does not follow.
type trouble struct {
	root    oid       // of its tree, or zero
	due     time.Time // of its next inspection; zero for at once, even if the cache has not opened it
	backoff time.Duration
}

func (t *trouble) postpone() {
	t.backoff = min(max(2*t.backoff, minBackoff), maxBackoff)
	t.due = time.Now().Add(t.backoff)
}

var (
	errOpenTransactions = errors.New("it waits for the transactions that were open when the feed found it published " +
		"(see backend_xid in pg_stat_activity, and pg_prepared_xacts)")
	errNeedsSlot = errors.New("a table has joined the stream in a way that takes a new slot")
)

// suspendTree stops following all the paths over a relation.
func (a *applier) suspendTree(root oid, cause error) {
	for _, t := range a.catalog.pathsOver(root) {
		a.catalog.remove(t)
		a.suspendTable(t.name, root, cause)
	}
}

// suspendTable is for one that is not followed.
func (a *applier) suspendTable(name string, root oid, cause error) {
	a.catalog.troubled[name] = &trouble{root: root}
	a.feed.suspensions.suspend(name, cause)
	a.feed.forget(name) // so that the reads that go through have the new definition
}

func (a *applier) inspectSoon(troubled []string) {
	for _, name := range troubled {
		t := a.catalog.troubled[name]
		t.due, t.backoff = time.Time{}, 0
	}
	a.feed.forget(troubled...)
}

// startInspection gives the inspector the tables that are due, if it is free.
func (a *applier) startInspection() {
	if a.inspector.busy || len(a.catalog.troubled) == 0 {
		return
	}
	open := sync.OnceValue(a.feed.cacheFeed.Tables) // a.open waits for a Sync, and a suspended table's reads make none
	var names []string
	for name, t := range a.catalog.troubled {
		if time.Now().Before(t.due) {
			continue
		}
		if t.due.IsZero() || slices.Contains(open(), name) {
			names = append(names, name)
		}
		t.postpone()
	}
	if len(names) > 0 {
		slices.Sort(names)
		a.inspector.start(names)
	}
}

// install follows the tables that an inspection has found fit. The trees must be compared
// before any is released, since they may have changed again.
func (a *applier) install(in *inspection) error {
	c := a.catalog
	for root, t := range in.trees {
		if len(c.pathsOver(root)) > 0 {
			continue // the paths that are followed rely on the tree that they have
		}
		switch old := c.trees[root]; {
		case !t.continuous:
		case old != nil && old.continuous && old.streamed == t.streamed:
			t.barrier = old.barrier // other DDL that affects the stream has waited for the table's writers
		case c.server.keepsOldPublications(), t.dependsOnParents(in.published):
			return errNeedsSlot
		default:
			t.barrier = in.barrier
		}
		c.trees[root] = t
	}
	for _, name := range in.names {
		c.troubled[name].root = in.rootOf(name)
		if fault := in.faults[name]; fault != nil {
			a.feed.suspensions.suspend(name, unfitError{fault})
		}
	}
	for _, t := range in.fit() {
		if c.trees[t.OID].definition != in.trees[t.OID].definition {
			a.inspectSoon([]string{t.name})
			continue
		}
		delete(c.troubled, t.name)
		c.add(t)
		c.waiting = append(c.waiting, t)
	}
	c.generation = unknownGeneration
	c.rewatch()
	return nil
}

// releaseTables lets the tables resume whose barriers a snapshot has passed.
func (a *applier) releaseTables(v visibility) {
	c := a.catalog
	c.waiting = slices.DeleteFunc(c.waiting, func(t *table) bool {
		tree := c.trees[t.OID]
		if tree.barrier != 0 && !v.seesAllUpTo(tree.barrier) {
			a.feed.suspensions.suspend(t.name, errOpenTransactions)
			return false
		}
		tree.barrier = 0
		a.feed.suspensions.release(t.name)
		return true
	})
}
