package pglog

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// A ddlWatch decides when the catalog has to be compared, which takes time for each relation.
//
// It relies on a sentinel: a prepared statement whose answer changes after DDL on any of some relations.
// The server analyses a statement again once a relation that it names in a regclass constant has been
// invalidated, or any schema has. The constant 'now' is the time of that analysis. The planner drops
// the regclass constants, so they cost nothing to execute, and lock nothing.
//
// A transaction sends its invalidations just after it becomes visible, but before it releases its locks
// or answers its client. That is soon enough for a load and for its own writer. For anybody else, a
// snapshot is exact once it is known to hide no such DDL: because no transaction that it sees has its locks,
// because the catalog was compared under it, or because all the transactions since the last exact snapshot
// were streamed without [mayHaveDDL].
//
// ALTER PUBLICATION blocks no writer, and takes effect in the stream before it is visible. So a probe
// briefly locks the publication. While it cannot, the sentinel reads the publication's entries instead.
// The same goes for a parent's move to another schema, and for DETACH CONCURRENTLY, so the sentinel
// reads the rows that those replace. Until they end, each comparison takes the relation for rewritten.
type ddlWatch struct {
	sentinel  string // its name
	answer    answer
	named     []OID // by the sentinel, ascending
	lockedOut bool  // of the publication
	renewals  int
	renewed   time.Time
	parents   map[OID]answer // of the sentinel of each parent table

	exact   visibility // the latest
	checked time.Time  // when pg_locks was last read
}

type answer struct{ analysed, digest string }

const (
	// The transactions that have their locks. Any later xid of the same one is a subtransaction's.
	lockersSQL = `
		SELECT DISTINCT ON (virtualtransaction) transactionid::text::int8 FROM pg_locks
		WHERE locktype = 'transactionid' AND mode = 'ExclusiveLock' AND granted ORDER BY virtualtransaction, age(transactionid) DESC`

	// Only a superuser may read the xids of roles.
	rolesSQL = `
		SELECT concat(oid, rolsuper, rolbypassrls, rolinherit) FROM pg_roles WHERE rolsuper OR rolbypassrls OR NOT rolinherit
		UNION ALL SELECT xmin::text FROM pg_auth_members
		UNION ALL SELECT datdba::text FROM pg_database WHERE datname = current_database()`
)

// sentinelSQL also digests the versions that a query selects. If that query reads a catalog, its lock makes
// the server process its pending invalidations. So does the start of a transaction.
func sentinelSQL(relations []OID, versions string) string {
	return "SELECT 'now'::timestamptz::text, concat(sum(hashtext(version))) FROM (" + versions + ") each(version) " +
		"WHERE true OR " + arraySQL(relations) + "::regclass[] IS NULL"
}

func arraySQL(ids []OID) string {
	sql := []byte("ARRAY[")
	for _, id := range ids {
		sql = fmt.Appendf(sql, "'%d', ", id)
	}
	return string(sql) + "NULL]"
}

// probeAndCompare probes the server, and brings the catalog up to that probe or further.
func (a *applier) probeAndCompare(ctx context.Context) (p probe, err error) {
	c := a.log.catalog
	var unwatched []*tree
	if roots := c.added(); len(roots) > 0 {
		if _, unwatched, err = c.compare(ctx, a.session, nil, roots); err != nil {
			return p, err
		}
	} else if a.last.text == a.exact.text && (a.last.idle || a.last.settled) {
		if err = a.send(ctx, a.queueProbe(&p, false)); err != nil || p.text == a.exact.text || p.settled && a.awaitStreamed(p) {
			return p, err
		}
	}
	for exact := a.wantsExact(); ; {
		if len(unwatched) > 0 || a.sentinel == "" || a.lockedOut && time.Since(a.renewed) > a.log.options.MaxLag {
			if err := a.renewSentinel(ctx, false); err != nil {
				return p, err
			}
		}
		p, changed, err := a.probeForDDL(ctx, exact)
		if err != nil || !changed && len(unwatched) == 0 {
			return p, err
		}
		if changed {
			unwatched = slices.Collect(maps.Values(c.trees))
		}
		// The sentinels come first, so that they show any DDL that the comparison does not.
		if err := a.checkParents(ctx, unwatched); err != nil {
			return p, err
		}
		asked := p.visibility
		if p, unwatched, err = c.compare(ctx, a.session, unwatched, nil); err != nil {
			return p, err
		}
		// Compare again while a move lasts. And an ALTER PUBLICATION may roll back before any probe meets its lock.
		if c.found.moving || slices.ContainsFunc(unwatched, func(t *tree) bool { return errors.Is(t.Fault, ErrNotPublished) }) {
			a.answer = answer{}
		}
		unwatched = slices.DeleteFunc(unwatched, a.watches)
		if changed && len(unwatched) == 0 {
			a.exact = p.visibility
			if len(a.parents) > 0 { // only their sentinels show a partition or child that has come and gone since
				a.exact = asked
			}
			return p, nil
		}
	}
}

// awaitStreamed briefly waits for the transactions that have ended since the exact snapshot. It reports
// whether they are all streamed and have no DDL. If nothing else was writing, that spares the sentinel.
func (a *applier) awaitStreamed(p probe) bool {
	defer a.log.work.notify() // in place of those that it takes
	a.stream.awaited.Store(true)
	for patience := time.After(shortestPoll); ; {
		position := a.takeQueued()
		missing := p.endedSince(a.exact)
		for _, t := range a.held {
			if p.sees(t.xid) && !a.exact.sees(t.xid) && !t.mayHaveDDL {
				missing--
			}
		}
		if missing == 0 || position >= p.end {
			return missing == 0
		}
		select {
		case <-a.log.work:
		case <-patience:
			return false
		}
	}
}

func (a *applier) wantsExact() bool {
	// While the server is quiet, an exact snapshot spares probes their sentinel and loads their probe.
	quiet := (a.last.idle || a.last.settled) && a.last.text != a.exact.text && time.Since(a.checked) > a.log.options.heartbeat()
	return a.recheck.Swap(false) || quiet || slices.ContainsFunc(a.held, a.mayHideDDL)
}

func (w *ddlWatch) mayHideDDL(t *transaction) bool { return t.mayHaveDDL && !w.exact.sees(t.xid) }

func (w *ddlWatch) watches(t *tree) bool {
	for id := range t.parts {
		if _, found := slices.BinarySearch(w.named, id); !found {
			return false
		}
	}
	return true
}

// probeForDDL reports whether there may have been DDL. It takes one round trip, and seldom two.
func (a *applier) probeForDDL(ctx context.Context, exact bool) (p probe, changed bool, err error) {
	before := a.answer
	committing, err := a.askSentinel(ctx, a.queueProbe(&p, !a.lockedOut), &p.visibility, exact)
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && refusal.Code == lockNotAvailable && !a.lockedOut {
		return p, true, a.renewSentinel(ctx, true)
	}
	if committing && err == nil { // that takes microseconds, and a comparison much longer
		committing, err = a.askSentinel(ctx, new(pgx.Batch), &p.visibility, exact)
	}
	changed = committing || a.answer != before
	if exact && !changed {
		a.exact = p.visibility
	}
	return p, changed, err
}

// askSentinel ends and sends a batch. With exact, it reports whether a transaction that a snapshot sees
// still had its locks before the sentinel answered.
func (a *applier) askSentinel(ctx context.Context, batch *pgx.Batch, v *visibility, exact bool) (committing bool, _ error) {
	if exact {
		var locker xid
		a.checked = time.Now()
		queueRows(batch.Queue(lockersSQL), func() { committing = committing || v.sees(locker) }, &locker)
	}
	queueRows(batch.Queue(a.sentinel), nil, &a.answer.analysed, &a.answer.digest)
	err := a.send(ctx, batch)
	return committing, err
}

// renewSentinel names all the parts of all the trees, and digests the rows whose changes invalidate none of them.
// The old sentinel answers once more after the new one, so that no DDL passes between the two.
func (a *applier) renewSentinel(ctx context.Context, lockedOut bool) error {
	c := a.log.catalog
	var named, types, parents []OID
	for _, t := range c.trees {
		for id := range t.parts {
			named = append(named, id)
		}
		types = append(types, t.types...)
		parents = append(parents, t.ancestors()...)
		for _, m := range t.members {
			if m.partitioned() {
				parents = append(parents, m.OID)
			}
		}
	}
	versions := fmt.Sprintf("%s UNION ALL SELECT concat(xmin, xmax) FROM pg_publication WHERE oid = %d", rolesSQL, c.publication.oid)
	if len(types) > 0 {
		versions += " UNION ALL SELECT xmin::text FROM pg_enum WHERE enumtypid = ANY(" + arraySQL(sortedSet(types)) + "::oid[])"
	}
	if len(parents) > 0 && !c.publication.allTables {
		versions += fmt.Sprintf(" UNION ALL SELECT concat(xmin, %[2]s) FROM pg_depend WHERE objid = ANY(%[1]s::oid[]) AND %[3]s"+
			" UNION ALL SELECT concat(inhrelid, inhdetachpending) FROM pg_inherits WHERE inhparent = ANY(%[1]s::oid[]) AND (inhdetachpending OR NOT %[2]s)",
			arraySQL(sortedSet(parents)), keptSQL, inSchemaSQL)
	}
	if lockedOut {
		versions += fmt.Sprintf(" UNION ALL SELECT oid::text FROM pg_publication_rel WHERE prpubid = %[1]d AND %[2]s"+
			" UNION ALL SELECT oid::text FROM pg_publication_namespace WHERE pnpubid = %[1]d AND %[2]s", c.publication.oid, keptSQL)
	}
	a.named, a.lockedOut = sortedSet(named), lockedOut
	a.renewed = time.Now()
	old := a.sentinel
	a.sentinel = fmt.Sprint("shoal_sentinel_", a.renewals)
	a.renewals++
	if _, err := a.control.Prepare(ctx, a.sentinel, sentinelSQL(a.named, versions)); err != nil || old == "" {
		return err
	}
	var batch pgx.Batch
	var first, last answer
	queueRows(batch.Queue(a.sentinel), nil, &first.analysed, &first.digest)
	queueRows(batch.Queue(old), nil, &last.analysed, &last.digest)
	if err := a.send(ctx, &batch); err != nil {
		return err
	}
	if last == a.answer || lockedOut { // or else the next answer differs, too
		a.answer = first
	}
	return a.control.Deallocate(ctx, old)
}

// checkParents takes an invalidation of a parent table for a rewrite. A partition or a child that came and went
// leaves no other trace, and a query may have read its rows. A statement that pgx has had to prepare again only
// looks invalidated.
func (a *applier) checkParents(ctx context.Context, trees []*tree) error {
	var batch pgx.Batch
	c := a.log.catalog
	for _, t := range trees {
		for _, m := range t.keyed {
			if !m.partitioned() && !slices.Contains(t.inherited, m.OID) {
				continue
			}
			var now answer
			// It reads no catalog: autovacuum on that catalog would invalidate the statement too.
			queueRows(batch.Queue(sentinelSQL([]OID{m.invalidatedByChild()}, "SELECT ''::text")), func() {
				if now != a.parents[m.OID] {
					c.found.rewritten[m.OID] = true
				}
				a.parents[m.OID] = now
			}, &now.analysed, &now.digest)
		}
	}
	if batch.Len() == 0 {
		return nil
	}
	maps.DeleteFunc(a.parents, func(id OID, _ answer) bool { return c.members[id] == nil })
	return a.send(ctx, &batch)
}

// invalidatedByChild returns a relation that each new child of the table invalidates. For a partitioned table that is
// its oldest unique index, which, unlike the table, is not invalidated when another index is created or dropped.
func (m member) invalidatedByChild() OID {
	var indexes []OID
	for _, key := range m.Keys {
		indexes = append(indexes, key.Indexes...)
	}
	if len(indexes) == 0 || !m.partitioned() {
		return m.OID
	}
	return slices.Min(indexes)
}

// mayHaveDDL reports whether a commit record has room for an invalidation message, which all DDL
// writes there. The record takes at least 46 bytes without any, and 20 more with one.
func mayHaveDDL(start, end pglogrepl.LSN, page uint64) bool {
	size := end - start
	if uint64(start)/page != uint64(end-1)/page {
		size -= pageHeader
	}
	return size >= 66
}
