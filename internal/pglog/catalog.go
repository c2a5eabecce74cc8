package pglog

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/jackc/pgx/v5"
)

// A catalog is what the log knows of the relations that it follows. It outlasts a session, so that
// a new slot suspends only the relations that have changed.
type catalog struct {
	publication publication
	atSlot      publication // as it was before the slot was made

	added   map[OID]bool    // to be read at the next comparison
	trees   map[OID]*tree   // by root
	waiting map[OID]*tree   // those that are not trusted, and fit or not yet reported
	members map[OID][]*tree // by table or table partition
	shared  atomic.Pointer[map[OID][]*tree]

	watched, enums []OID // of all the trees, ascending
	version        int   // counts the changes to those two

	found findings
}

// A tree is a followed relation with its table partitions. A migration replaces it. Until it is
// trusted, it waits for a remedy of its fault, then for its barrier, and then for the end of a round.
type tree struct {
	*Relation
	fingerprint
	keys    uniqueKeys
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

func newCatalog(name string) *catalog {
	c := &catalog{added: map[OID]bool{}, trees: map[OID]*tree{}, waiting: map[OID]*tree{}, found: newFindings()}
	c.publication.name = name
	c.index()
	return c
}

func (c *catalog) add(roots []OID) {
	for _, root := range roots {
		if c.trees[root] == nil {
			c.added[root] = true
		}
	}
}

func (c *catalog) relations() (all []*Relation) {
	trees := maps.Clone(c.waiting) // which also has the missing ones
	maps.Copy(trees, c.trees)
	for _, root := range slices.Sorted(maps.Keys(trees)) {
		all = append(all, trees[root].Relation)
	}
	return all
}

// restart reads all the relations before a slot is made. That slot waits for the open
// transactions, so no relation needs a barrier.
func (c *catalog) restart(ctx context.Context, conn *pgx.Conn, s server) error {
	for root, t := range c.trees {
		t.barrier = 0
		c.added[root] = true
	}
	_, _, err := c.read(ctx, conn, s)
	c.atSlot = c.publication
	return err
}

var (
	// A transaction that is still open may have written rows while they were not published.
	errPublicationChanged = errors.New("the publication has changed")
	errNeedsSlot          = errors.New("a table has joined the stream in a way that takes a new slot")
)

// compare brings the catalog up to a new probe.
func (c *catalog) compare(ctx context.Context, conn *pgx.Conn, s server) (probe, error) {
	p, joined, err := c.read(ctx, conn, s)
	if err != nil {
		return p, err
	}
	if c.publication.version != c.atSlot.version {
		return p, errPublicationChanged
	}
	joined = slices.DeleteFunc(joined, func(t *tree) bool { return t.streamedSince(c.atSlot) })
	if len(joined) == 0 {
		return p, nil
	}
	barrier, err := takeBarrier(ctx, conn)
	for _, t := range joined {
		if s.keepsOldPublications() || t.dependsOnParents() {
			return p, errNeedsSlot
		}
		t.barrier = barrier
	}
	return p, err
}

// read updates the trees under one snapshot, in a number of statements that does not depend on
// them. It locks no table. It returns the fit trees that may not have been streamed until now.
func (c *catalog) read(ctx context.Context, conn *pgx.Conn, s server) (p probe, joined []*tree, err error) {
	now := versions{publication: publication{name: c.publication.name, strict: s.version >= 18}, objects: map[OID]version{}}
	var described []*tree
	err = pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{IsoLevel: pgx.RepeatableRead}, func(pgx.Tx) error {
		var batch pgx.Batch
		c.queueProbe(&batch, &p, s.walPage)
		now.publication.queue(&batch)
		now.queue(&batch, c.watched, c.enums)
		if err := conn.SendBatch(ctx, &batch).Close(); err != nil {
			return err
		}
		now.roles = p.roles
		if maps.Equal(now.publication.tables, c.publication.tables) {
			now.publication.tables = c.publication.tables // each relation keeps it, so let them share one
		}
		changed := maps.Clone(c.added)
		for root, t := range c.trees {
			if now.fingerprint(t.Relation).definition != t.definition {
				changed[root] = true
			}
		}
		described, err = now.describe(ctx, conn, slices.Collect(maps.Keys(changed)))
		return err
	})
	if err != nil {
		return p, nil, err
	}
	c.publication = now.publication
	clear(c.added)
	for _, t := range described {
		if c.install(t) {
			joined = append(joined, t)
		}
	}
	for _, t := range c.trees {
		c.noteMinorChanges(t, now.fingerprint(t.Relation))
	}
	if len(described) > 0 {
		c.index()
	}
	return p, joined, nil
}

// install replaces a tree, unless only its indexes have changed and its keys are compatible.
func (c *catalog) install(t *tree) (joined bool) {
	old := c.trees[t.OID]
	joined = t.Fault == nil
	switch {
	case old == nil:
	case old.Fault != nil:
	case old.streamed != t.streamed:
		t.unreported = ErrRepublished
	case old.shape == t.shape && t.Fault == nil && old.keys.compare(t.keys, c.found.keyGaps):
		old.keys = t.keys
		return false
	default:
		// Other DDL that affects the stream has waited for the table's writers.
		t.unreported, t.barrier = ErrMigrated, old.barrier
		joined = false
	}
	if old != nil && old.unreported != nil && t.unreported == nil {
		t.unreported = ErrMigrated
	}
	t.unreported = cmp.Or(t.Fault, t.unreported)
	c.trees[t.OID], c.waiting[t.OID] = t, t
	if errors.Is(t.Fault, ErrMissing) {
		delete(c.trees, t.OID)
	}
	return joined
}

func (c *catalog) noteMinorChanges(t *tree, now fingerprint) {
	if now.storage != t.storage {
		c.found.rewritten[t.OID] = true
	}
	if now.access != t.access {
		c.found.access[t.OID] = true
	}
	t.fingerprint = now
}

// index follows a change to the set of trees.
func (c *catalog) index() {
	members := map[OID][]*tree{}
	var all []*tree
	for _, t := range c.trees {
		all = append(all, t)
		for _, m := range t.members {
			members[m.OID] = append(members[m.OID], t)
		}
	}
	c.members = members
	c.shared.Store(&members)
	if watched, enums := watchedBy(all); !slices.Equal(watched, c.watched) || !slices.Equal(enums, c.enums) {
		c.watched, c.enums = watched, enums
		c.version++
	}
}

// follows may be called by any goroutine.
func (c *catalog) follows(member OID) bool { return (*c.shared.Load())[member] != nil }

// report tells the consumer what the comparisons have found. It returns the trees that are fit,
// and whose barriers a snapshot has passed.
func (c *catalog) report(ctx context.Context, consumer Consumer, v visibility) (found findings, ready []*tree) {
	for root, t := range c.waiting {
		if t.unreported != nil {
			consumer.SuspendRelation(t.Relation, t.unreported)
			t.unreported = nil
		}
		switch {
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
	if len(c.found.access) > 0 {
		consumer.AccessChanged(ctx, slices.Sorted(maps.Keys(c.found.access)))
	}
	found = c.found
	c.found = newFindings()
	return found, ready
}
