package pglog

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/jackc/pgx/v5"
)

// A catalog is what the log knows of the relations that it follows. It outlasts a session, so that
// a new slot suspends only the relations that have changed.
type catalog struct {
	publication *publication
	trees       map[OID]*tree // by root
	waiting     map[OID]*tree // those that are not trusted, and fit or not yet reported
	roles       string        // as in a digest
	found       findings

	// These two are for any goroutine.
	requested sync.Map                        // the roots to be read at the next comparison, as keys
	members   atomic.Pointer[map[OID][]*tree] // by table or table partition

	watched, types, partitioned []OID // of all the trees, ascending
}

// A tree is a relation that is followed. A migration replaces it. Until it is trusted,
// it waits for a remedy of its fault, then for its barrier, and then for the end of a round.
type tree struct {
	*Relation
	fingerprint
	keyed   []member // as last read, for their keys
	layouts map[OID]*layout

	barrier    xid // unless zero, it is later than the transactions whose changes may not be streamed
	trusted    bool
	unreported error // the cause of its suspension, until the consumer has it
	heldUp     bool  // the consumer has been told of the barrier
}

// findings are the changes that a comparison has found, and that suspend nothing.
type findings struct {
	rewritten map[OID]bool // members whose rows may have changed with no event
	keyGaps   map[OID]bool // members with a unique key that was not enforced throughout
	access    map[OID]bool // roots
}

func newFindings() findings { return findings{map[OID]bool{}, map[OID]bool{}, map[OID]bool{}} }

func newCatalog() *catalog {
	c := &catalog{trees: map[OID]*tree{}, waiting: map[OID]*tree{}, found: newFindings()}
	c.index()
	return c
}

func (c *catalog) treesOf(member OID) []*tree { return (*c.members.Load())[member] }

// added returns the roots that are requested and not yet followed.
func (c *catalog) added() (roots []OID) {
	for root := range c.requested.Range {
		if id := root.(OID); c.trees[id] == nil {
			roots = append(roots, id)
		} else {
			c.requested.Delete(id)
		}
	}
	return roots
}

func (c *catalog) relations(yield func(*Relation) bool) {
	for _, t := range c.trees {
		if !yield(t.Relation) {
			return
		}
	}
}

var (
	// A transaction that is still open may have written rows while they were not published.
	errPublicationChanged = errors.New("the publication has changed")
	errNeedsSlot          = errors.New("a table has joined the stream in a way that takes a new slot")
)

// compare brings the catalog up to a new probe.
func (c *catalog) compare(ctx context.Context, s *session) (probe, error) {
	p, joined, err := c.read(ctx, s, c.added())
	joined = slices.DeleteFunc(joined, func(t *tree) bool { return c.publication.had(t.Relation) })
	if err != nil || len(joined) == 0 {
		return p, err
	}
	barrier, err := takeBarrier(ctx, s.control)
	for _, t := range joined {
		// A sender remembers how each table partition is published, and does not think again when a parent moves.
		if root := t.members[0]; s.server.keepsOldPublications() || len(root.Ancestors) > 0 || root.BySchemas && len(t.members) > 1 {
			return p, errNeedsSlot
		}
		t.barrier = barrier
	}
	return p, err
}

// read describes some relations and those that have changed, under one snapshot. It takes a fixed number
// of statements, and locks no table. It returns the fit trees that may not have been streamed until now.
func (c *catalog) read(ctx context.Context, s *session, roots []OID) (p probe, joined []*tree, err error) {
	now := map[OID]fingerprint{}
	var described map[OID]*Relation
	err = pgx.BeginTxFunc(ctx, s.control, pgx.TxOptions{IsoLevel: pgx.RepeatableRead}, func(pgx.Tx) (err error) {
		if p, err = s.runProbe(ctx, probe{}, nil); err != nil {
			return err
		}
		if p.publication != c.publication.version {
			return errPublicationChanged
		}
		if err := takeFingerprints(ctx, s.control, c.publication.oid, c.relations, now); err != nil {
			return err
		}
		for root, t := range c.trees {
			if now[root].definition != t.definition {
				roots = append(roots, root)
			}
		}
		if len(roots) == 0 {
			return nil
		}
		if described, err = describe(ctx, s.control, c.publication, roots); err != nil {
			return err
		}
		return takeFingerprints(ctx, s.control, c.publication.oid, maps.Values(described), now)
	})
	if err != nil {
		return p, nil, err
	}
	for root, t := range c.trees {
		if now[root].storage != t.storage {
			c.found.rewritten[root] = true
		}
		if now[root].access != t.access || p.roles != c.roles {
			c.found.access[root] = true
		}
		t.storage, t.access = now[root].storage, now[root].access
	}
	c.roles = p.roles
	for root, r := range described {
		c.requested.Delete(root)
		if t := (&tree{Relation: r, fingerprint: now[root], keyed: r.members, layouts: map[OID]*layout{}}); c.install(t) {
			joined = append(joined, t)
		}
	}
	if len(described) > 0 {
		c.index()
	}
	return p, joined, nil
}

// install replaces a tree, unless only its indexes have changed and its keys are compatible.
func (c *catalog) install(t *tree) (joined bool) {
	joined = t.Fault == nil
	switch old := c.trees[t.OID]; {
	case old == nil:
	case old.Fault != nil, old.streamed != t.streamed:
		t.unreported = ErrRepublished
	case old.shape == t.shape && t.Fault == nil && compatibleKeys(old.keyed, t.keyed, c.found.keyGaps):
		old.fingerprint, old.keyed = t.fingerprint, t.keyed
		return false
	default: // other DDL that affects the stream has waited for the table's writers
		t.unreported, t.barrier = ErrMigrated, old.barrier
		joined = false
	}
	t.unreported = cmp.Or(t.Fault, t.unreported)
	c.trees[t.OID], c.waiting[t.OID] = t, t
	return joined
}

// index follows a change to the set of trees.
func (c *catalog) index() {
	members := map[OID][]*tree{}
	var watched, types, partitioned []OID
	for _, t := range c.trees {
		for id := range t.parts {
			watched = append(watched, id)
		}
		types = append(types, t.types...)
		for _, m := range t.members {
			members[m.OID] = append(members[m.OID], t)
			if m.partitioned() {
				partitioned = append(partitioned, m.OID)
			}
		}
	}
	c.members.Store(&members)
	c.watched, c.types, c.partitioned = sortedSet(watched), sortedSet(types), sortedSet(partitioned)
}

// report tells the consumer what the comparisons have found. It returns the trees that are fit,
// and whose barriers a snapshot has passed.
func (c *catalog) report(ctx context.Context, consumer Consumer, v visibility) (found findings, ready []*tree) {
	for root, t := range c.waiting {
		if t.unreported != nil {
			consumer.SuspendRelation(t.Relation, t.unreported)
			t.unreported = nil
		}
		switch {
		case errors.Is(t.Fault, ErrMissing):
			delete(c.trees, root)
			fallthrough
		case t.Fault != nil:
			delete(c.waiting, root)
		case t.barrier == 0 || v.seesAllUpTo(t.barrier):
			t.barrier = 0
			ready = append(ready, t)
		case v.sees(t.barrier) && !t.heldUp:
			t.heldUp = true
			consumer.SuspendRelation(t.Relation, ErrOpenTransactions)
		}
	}
	found = c.found
	c.found = newFindings()
	if len(found.access) > 0 {
		consumer.AccessChanged(ctx, slices.Sorted(maps.Keys(found.access)))
	}
	return found, ready
}
