package pglog

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"
)

// A probe is the server's state as one query saw it.
type probe struct {
	visibility
	digest
	// end is a WAL position after the commit of every visible transaction.
	end pglogrepl.LSN
	// flushed means that the WAL is on disk up to end. The stream sends only flushed WAL.
	flushed  bool
	standbys string // the setting synchronous_standby_names, which changes with no transaction
}

// A digest covers the catalog's rows that a [sentinel] does not.
type digest struct{ publication, enums, roles string }

// The statement's snapshot is taken before it reads the WAL's positions. It locks no table of the
// user's, and takes the digest only if the snapshot is not $1. Only a superuser may read the xids of roles.
const probeQuery = `
	SELECT snapshot, (pg_current_wal_insert_lsn() - '0/0')::int8, (pg_current_wal_flush_lsn() - '0/0')::int8,
		current_setting('synchronous_standby_names'), CASE WHEN snapshot <> $1 THEN ARRAY[
			concat((SELECT xmin FROM pg_publication WHERE pubname = $2)),
			concat((SELECT sum(xmin::text::int8) FROM pg_enum WHERE enumtypid = ANY($3))),
			concat_ws('/',
				(SELECT md5(string_agg(concat(oid, rolsuper, rolbypassrls, rolinherit), ',')) FROM pg_roles WHERE rolsuper OR rolbypassrls OR NOT rolinherit),
				(SELECT sum(xmin::text::int8) FROM pg_auth_members),
				(SELECT datdba FROM pg_database WHERE datname = current_database()))] END
	FROM (SELECT pg_current_snapshot()::text AS snapshot OFFSET 0) now`

// queueProbe updates p. If no transaction has ended since p was taken, that changes only its standbys.
func (c *catalog) queueProbe(batch *pgx.Batch, p *probe, walPage uint64) {
	batch.Queue(probeQuery, p.text, c.publication.name, c.enums).QueryRow(func(row pgx.Row) error {
		var inserted, flushed uint64
		var parts []string
		if err := row.Scan(&p.visibility, &inserted, &flushed, &p.standbys, &parts); err != nil || parts == nil {
			return err
		}
		p.digest = digest{parts[0], parts[1], parts[2]}
		p.end = reachable(inserted, walPage)
		p.flushed = flushed >= inserted
		return nil
	})
}

// runProbe takes one round trip, whose work does not depend on the number of relations.
func (a *applier) runProbe(ctx context.Context) (p probe, invalidated bool, err error) {
	var batch pgx.Batch
	p = a.last.probe
	a.log.catalog.queueProbe(&batch, &p, a.server.walPage)
	before := a.sentinel.analysed
	if a.sentinel.prepared {
		batch.Queue(sentinelName).QueryRow(a.sentinel.scan)
	}
	if err := a.control.SendBatch(ctx, &batch).Close(); err != nil {
		return p, false, fmt.Errorf("probing the server: %w", err)
	}
	return p, !a.sentinel.prepared || !a.sentinel.analysed.Equal(before), a.server.checkStandbys(p.standbys)
}

// A sentinel is a prepared statement that shows whether there was DDL on any of some relations.
//
// The server analyses a statement again once a relation that it names in a regclass constant has
// been invalidated, or any schema has. The constant 'now' is the time of that analysis. The planner
// drops the regclass constants, so they cost nothing to execute, and their relations are not locked.
//
// A transaction sends its invalidations just after it becomes visible, but before it releases its
// locks or answers its client. In that moment, a query of a followed relation can see the
// transaction only by the rows that it wrote, and for those see [mayHaveDDL].
type sentinel struct {
	prepared bool
	version  int // of the catalog
	analysed time.Time
}

const sentinelName = "shoal_sentinel"

// prepare makes the sentinel name all that the catalog watches.
func (s *sentinel) prepare(ctx context.Context, conn *pgx.Conn, c *catalog) error {
	if s.prepared && s.version == c.version {
		return nil
	}
	var constants []byte
	for _, id := range c.watched {
		constants = fmt.Appendf(constants, "'%d',", id)
	}
	if err := conn.Deallocate(ctx, sentinelName); err != nil {
		return err
	}
	// To lock pg_am makes the server read its invalidations, after the probe has taken its snapshot.
	sql := fmt.Sprintf("SELECT 'now'::timestamptz, count(*) FROM pg_am WHERE false AND ARRAY[%s NULL]::regclass[] IS NULL", constants)
	if _, err := conn.Prepare(ctx, sentinelName, sql); err != nil {
		return err
	}
	s.prepared, s.version = true, c.version
	return s.scan(conn.QueryRow(ctx, sentinelName))
}

func (s *sentinel) scan(row pgx.Row) error { return row.Scan(&s.analysed, nil) }

// The sizes of the header of a WAL page, and of a segment's first page.
const pageHeader, longestPageHeader = 24, 40

// mayHaveDDL reports whether a commit record has room for an invalidation message, which all DDL
// writes there. The record takes at least 46 bytes without any, and 20 more with one.
func mayHaveDDL(start, end pglogrepl.LSN, page uint64) bool {
	size := end - start
	if uint64(start)/page != uint64(end-1)/page {
		size -= pageHeader
	}
	return size >= 66
}

// reachable converts the WAL's insert position to one that the stream reports once it
// has sent the last record. The two differ if that record filled its page: the insert
// position is then after the next page's header, where no record ends.
func reachable(next, page uint64) pglogrepl.LSN {
	if offset := next % page; offset <= longestPageHeader {
		next -= offset
	}
	return pglogrepl.LSN(next)
}
