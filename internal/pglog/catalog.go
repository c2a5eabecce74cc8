package pglog

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/jackc/pgx/v5"
)

// A catalog is what the log knows of the relations that it follows. It outlasts a session, so that
// a new slot suspends only the relations that have changed.
type catalog struct {
	publication *publication
	trees       map[OID]*tree   // by root
	waiting     map[OID]*tree   // those that are not trusted, and fit or not yet reported
	members     map[OID][]*tree // by each table under whose name the stream may have their changes
	roles       string          // a digest
	found       findings

	requested sync.Map // the roots to be read in the next round, as keys; for any goroutine
}

// A tree is a relation that is followed. A migration replaces it. Until it is trusted,
// it waits for a remedy of its fault, then for its barrier, and then for the end of a round.
type tree struct {
	*Relation
	fingerprint
	keyed []member // as last read, for their keys

	joined     bool // it is fit, and may not have been streamed until it was read
	barrier    xid  // unless zero, it is later than the transactions whose changes may not be streamed
	trusted    bool
	unreported error // the cause of its suspension, until the consumer has it
	heldUp     bool  // the consumer has been told of the barrier
}

// findings are the changes that a comparison has found, and that suspend nothing.
type findings struct {
	rewritten map[OID]bool // members whose rows may have changed with no event
	keyGaps   map[OID]bool // members with a unique key that was not enforced throughout
	access    map[OID]bool // roots
	moving    bool         // some tree's fingerprint is moving, so its rows may go on changing with no event
}

func newFindings() findings { return findings{map[OID]bool{}, map[OID]bool{}, map[OID]bool{}, false} }

func newCatalog() *catalog {
	return &catalog{trees: map[OID]*tree{}, waiting: map[OID]*tree{}, members: map[OID][]*tree{}, found: newFindings()}
}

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

var (
	// A transaction that is still open may have written rows while they were not published.
	errPublicationChanged = errors.New("the publication has changed")
	errNeedsSlot          = errors.New("a table has joined the stream in a way that takes a new slot")
)

// compare is [catalog.read] for a stream that has begun. A tree that may not have been streamed until now gets a barrier.
func (c *catalog) compare(ctx context.Context, s *session, trees []*tree, roots []OID) (p probe, installed []*tree, err error) {
	p, installed, err = c.read(ctx, s, trees, roots)
	var barrier xid
	for _, t := range installed {
		if !t.joined || c.publication.had(t.Relation) {
			continue
		}
		// A sender remembers how each table partition is published, and does not think again when a parent moves.
		if root := t.members[0]; s.server.keepsOldPublications() || len(root.Ancestors) > 0 || root.BySchemas && len(t.members) > 1 {
			return p, nil, errNeedsSlot
		}
		if barrier == 0 && err == nil {
			barrier, err = takeBarrier(ctx, s.control)
		}
		t.barrier = barrier
	}
	return p, installed, err
}

// read describes some new roots, and those of some trees that have changed, under one snapshot. It takes
// a fixed number of statements, and locks no table.
func (c *catalog) read(ctx context.Context, s *session, trees []*tree, roots []OID) (p probe, installed []*tree, err error) {
	now := map[OID]fingerprint{}
	var version, roles string
	var described []*tree
	err = pgx.BeginTxFunc(ctx, s.control, pgx.TxOptions{IsoLevel: pgx.RepeatableRead}, func(pgx.Tx) (err error) {
		batch := s.queueProbe(&p, false)
		queueRows(batch.Queue("SELECT "+versionSQL+" FROM pg_publication WHERE pubname = $1", c.publication.name), nil, &version)
		queueRows(batch.Queue(sentinelSQL(nil, rolesSQL)), nil, nil, &roles)
		queueFingerprints(batch, c.publication.oid, trees, now)
		if err := s.send(ctx, batch); err != nil {
			return err
		}
		if version != c.publication.version {
			return errPublicationChanged
		}
		for _, t := range trees {
			if now[t.OID].definition != t.definition {
				roots = append(roots, t.OID)
			}
		}
		if len(roots) == 0 {
			return nil
		}
		if described, err = describe(ctx, s.control, c.publication, roots); err != nil {
			return err
		}
		batch = new(pgx.Batch)
		queueFingerprints(batch, c.publication.oid, described, now)
		return s.send(ctx, batch)
	})
	if err != nil {
		return p, nil, err
	}
	if roles != c.roles {
		c.roles = roles
		for root := range c.trees {
			c.found.access[root] = true
		}
	}
	for _, t := range trees {
		moving := now[t.OID].moving && !c.publication.allTables
		c.found.moving = c.found.moving || moving
		if now[t.OID].storage != t.storage || moving {
			c.found.rewritten[t.OID] = true
		}
		if now[t.OID].access != t.access {
			c.found.access[t.OID] = true
		}
		t.storage, t.access = now[t.OID].storage, now[t.OID].access
		t.inherited = now[t.OID].inherited
	}
	for _, t := range described {
		t.fingerprint = now[t.OID]
		if c.install(t) {
			installed = append(installed, t)
		}
	}
	return p, installed, nil
}

// install replaces a tree, unless only its indexes have changed and its keys are compatible.
func (c *catalog) install(t *tree) (installed bool) {
	t.joined = t.Fault == nil
	switch old := c.trees[t.OID]; {
	case old == nil:
	case old.Fault != nil, old.streamed != t.streamed:
		t.unreported = ErrRepublished
	case old.shape == t.shape && t.Fault == nil && compatibleKeys(old.keyed, t.members, c.found.keyGaps):
		old.fingerprint, old.keyed = t.fingerprint, t.members
		return false
	default: // other DDL that affects the stream has waited for the table's writers
		t.unreported, t.barrier, t.joined = ErrMigrated, old.barrier, false
	}
	t.unreported = cmp.Or(t.Fault, t.unreported)
	t.keyed = t.members
	c.remove(t.OID)
	c.trees[t.OID], c.waiting[t.OID] = t, t
	for id, part := range t.parts {
		if part != "type" {
			c.members[id] = append(c.members[id], t)
		}
	}
	c.requested.Delete(t.OID)
	return true
}

func (c *catalog) remove(root OID) {
	old := c.trees[root]
	if old == nil {
		return
	}
	for id := range old.parts {
		c.members[id] = slices.DeleteFunc(c.members[id], func(t *tree) bool { return t == old })
		if len(c.members[id]) == 0 {
			delete(c.members, id)
		}
	}
	delete(c.trees, root)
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
			c.remove(root)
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
