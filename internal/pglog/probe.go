package pglog

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
)

// A probe is the server's state as one query saw it.
type probe struct {
	visibility
	digest
	// end is a WAL position after the commit of every visible transaction.
	end pglogrepl.LSN
	// flushed means that the WAL is on disk up to end. The stream sends only flushed WAL.
	flushed bool
}

// A digest covers the catalog's rows that the sentinel does not.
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

// runProbe returns p again if no transaction has ended since. If analysed is not nil, it also runs the
// sentinel, in the same round trip. The server's work does not depend on the number of relations.
func (s *session) runProbe(ctx context.Context, p probe, analysed *time.Time) (probe, error) {
	var batch pgx.Batch
	var inserted, flushed uint64
	var standbys string // a setting changes with no transaction
	var parts []string
	queueRows(batch.Queue(probeQuery, p.text, s.log.options.Publication, s.log.catalog.types), func() {},
		&p.visibility, &inserted, &flushed, &standbys, &parts)
	if analysed != nil {
		queueRows(batch.Queue(sentinelName), func() {}, analysed, nil)
	}
	if err := s.control.SendBatch(ctx, &batch).Close(); err != nil {
		return p, fmt.Errorf("probing the server: %w", err)
	}
	if parts != nil {
		p.digest = digest{parts[0], parts[1], parts[2]}
		p.end = reachable(inserted, s.server.walPage)
		p.flushed = flushed >= inserted
	}
	return p, s.server.checkStandbys(standbys)
}

// The sizes of the header of a WAL page, and of a segment's first page.
const pageHeader, longestPageHeader = 24, 40

// reachable converts the WAL's insert position to one that the stream reports once it
// has sent the last record. The two differ if that record filled its page: the insert
// position is then after the next page's header, where no record ends.
func reachable(next, page uint64) pglogrepl.LSN {
	if offset := next % page; offset <= longestPageHeader {
		next -= offset
	}
	return pglogrepl.LSN(next)
}

// An xid names a transaction as the stream does: by the low half of its number.
type xid uint32

// before compares on a circle. PostgreSQL keeps live xids within half of it.
func (x xid) before(y xid) bool { return int32(x-y) < 0 }

// A visibility is a snapshot of the server's: it says which transactions had ended.
type visibility struct {
	text    string // as pg_current_snapshot prints it; it changes whenever one ends
	limit   xid    // this transaction and all later ones had not ended
	running []xid
}

// ScanText lets pgx scan a snapshot's text into v.
func (v *visibility) ScanText(t pgtype.Text) error {
	text := t.String
	var xids []xid
	for field := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ':' || r == ',' }) {
		n, err := strconv.ParseUint(field, 10, 64)
		if err != nil {
			return fmt.Errorf("the server's snapshot: %w", err)
		}
		xids = append(xids, xid(n))
	}
	if len(xids) < 2 {
		return fmt.Errorf("the server's snapshot %q has no bounds", text)
	}
	*v = visibility{text: text, limit: xids[1], running: xids[2:]}
	return nil
}

// sees reports whether a SELECT sees a transaction that is known to commit.
func (v visibility) sees(x xid) bool {
	return v.text != "" && x.before(v.limit) && !slices.Contains(v.running, x)
}

// seesAllUpTo reports whether a transaction has ended, and so have all before it.
func (v visibility) seesAllUpTo(x xid) bool {
	return v.sees(x) && !slices.ContainsFunc(v.running, func(other xid) bool { return other.before(x) })
}
