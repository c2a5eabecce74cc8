package pglog

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"
)

// A ddlWatch decides when the catalog has to be compared, which takes time for each relation.
//
// It relies on sentinels. A sentinel is a prepared statement that shows whether there was DDL on any
// of some relations. The server analyses a statement again once a relation that it names in a regclass
// constant has been invalidated, or any schema has. The constant 'now' is the time of that analysis.
// The planner drops the regclass constants, so they cost nothing to execute, and lock nothing.
//
// A transaction sends its invalidations just after it becomes visible, but before it releases its
// locks or answers its client. In that moment, a query of a followed relation can see the
// transaction only by the rows that it wrote, and for those see [mayHaveDDL].
type ddlWatch struct {
	analysed time.Time           // of the sentinel of all the relations; zero until it is prepared
	named    []OID               // by that one
	parents  map[OID]parentState // of the sentinel of each partitioned table

	compared   probe // under which the catalog was last compared
	comparedAt time.Time
}

const sentinelName = "shoal_sentinel"

// To lock pg_am makes the server read its invalidations, after the probe has taken its snapshot.
func sentinelSQL(relations ...OID) string {
	sql := []byte("SELECT 'now'::timestamptz, count(*) FROM pg_am WHERE false AND ARRAY[")
	for _, id := range relations {
		sql = fmt.Appendf(sql, "'%d', ", id)
	}
	return string(sql) + "NULL]::regclass[] IS NULL"
}

// probeAndCompare probes the server, and compares the catalog if there may have been DDL.
func (a *applier) probeAndCompare(ctx context.Context) (p probe, err error) {
	c, before := a.log.catalog, a.analysed
	if err := a.prepareSentinel(ctx); err != nil {
		return p, err
	}
	if p, err = a.runProbe(ctx, a.last.probe, &a.analysed); err != nil {
		return p, err
	}
	unchecked := slices.ContainsFunc(a.held, func(t *transaction) bool { return p.sees(t.xid) && !a.mayApply(p.visibility, t) })
	// Only a snapshot that was compared can be the Position, which is of use while the server is quiet.
	quiet := p.text == a.last.text && p.text != a.compared.text && time.Since(a.comparedAt) > a.log.options.heartbeat()
	if a.analysed.Equal(before) && !unchecked && !quiet && len(c.added()) == 0 && p.digest == a.compared.digest {
		return p, nil
	}
	// The sentinels come first, so that they show any DDL that the comparison does not.
	if err := a.checkParents(ctx); err != nil {
		return p, err
	}
	if p, err = c.compare(ctx, a.session); err != nil {
		return p, err
	}
	if !slices.Equal(a.named, c.watched) {
		return a.probeAndCompare(ctx)
	}
	a.compared = p
	a.comparedAt = time.Now()
	return p, nil
}

// prepareSentinel makes the sentinel name all that the catalog watches. A new one looks invalidated.
func (a *applier) prepareSentinel(ctx context.Context) error {
	watched := a.log.catalog.watched
	if !a.analysed.IsZero() && slices.Equal(a.named, watched) {
		return nil
	}
	a.named = watched
	if err := a.control.Deallocate(ctx, sentinelName); err != nil {
		return err
	}
	_, err := a.control.Prepare(ctx, sentinelName, sentinelSQL(watched...))
	return err
}

// A parentState is what the sentinel of a partitioned table has shown.
type parentState struct {
	analysed time.Time
	indexes  string
}

// checkParents takes an invalidation of a partitioned table for a rewrite, unless a change to its indexes
// explains it. A partition that was attached and detached again leaves no other trace, and a query may
// have read its rows. A statement that pgx has had to prepare again only looks invalidated.
func (a *applier) checkParents(ctx context.Context) error {
	var batch pgx.Batch
	c, before := a.log.catalog, a.parents
	a.parents = map[OID]parentState{}
	for _, id := range c.partitioned {
		var now parentState
		sql := "SELECT *, (SELECT concat(sum(xmin::text::int8)) FROM pg_index WHERE indrelid = $1) FROM (" + sentinelSQL(id) + ") s"
		queueRows(batch.Queue(sql, id), func() {
			a.parents[id] = now
			if old, known := before[id]; !known || !now.analysed.Equal(old.analysed) && now.indexes == old.indexes {
				c.found.rewritten[id] = true
			}
		}, &now.analysed, nil, &now.indexes)
	}
	if batch.Len() == 0 {
		return nil
	}
	return a.control.SendBatch(ctx, &batch).Close()
}

// mayApply reports whether a transaction is visible, and any DDL in it is known.
func (w *ddlWatch) mayApply(v visibility, t *transaction) bool {
	return v.sees(t.xid) && (!t.mayHaveDDL || w.compared.sees(t.xid))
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
