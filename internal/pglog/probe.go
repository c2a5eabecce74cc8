package pglog

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
)

// A probe is the server's state as one query saw it.
type probe struct {
	visibility
	// end is a WAL position after the commit of every visible transaction.
	end pglogrepl.LSN
	// flushed means that the WAL is on disk up to end. The stream sends only flushed WAL.
	flushed bool
	// settled means that no transaction was writing.
	settled bool
}

const (
	// The statement's snapshot is taken before it reads the WAL's positions.
	probeSQL = `
		SELECT pg_current_snapshot()::text, (pg_current_wal_insert_lsn() - '0/0')::int8, (pg_current_wal_flush_lsn() - '0/0')::int8,
			current_setting('synchronous_standby_names'), age(pg_snapshot_xmin(pg_current_snapshot())::xid) = 0`
	lockSQL = ", set_config('lock_timeout', '20ms', true), pg_get_object_address('publication', ARRAY[$1], '{}') IS NULL"
)

// queueProbe returns a batch that begins with a probe. With lock, that waits briefly for an ALTER PUBLICATION.
func (s *session) queueProbe(p *probe, lock bool) *pgx.Batch {
	var inserted, flushed uint64
	var standbys string // a setting changes with no transaction
	batch := new(pgx.Batch)
	sql, arguments, into := probeSQL, []any(nil), []any{&p.visibility, &inserted, &flushed, &standbys, &p.settled}
	if lock {
		sql, arguments, into = probeSQL+lockSQL, []any{s.log.options.Publication}, append(into, nil, nil)
	}
	batch.Queue(sql, arguments...).QueryRow(func(row pgx.Row) error {
		if err := row.Scan(into...); err != nil {
			return err
		}
		p.end = reachable(inserted, s.server.walPage)
		p.flushed = flushed >= inserted
		return s.server.checkStandbys(standbys)
	})
	return batch
}

func (s *session) send(ctx context.Context, batch *pgx.Batch) error {
	if err := s.control.SendBatch(ctx, batch).Close(); err != nil {
		return fmt.Errorf("probing the server: %w", err)
	}
	return nil
}

// queueRows scans each row of a query into some variables, and then calls each, which may be nil.
func queueRows(q *pgx.QueuedQuery, each func(), into ...any) {
	q.Query(func(rows pgx.Rows) error {
		_, err := pgx.ForEachRow(rows, into, func() error {
			if each != nil {
				each()
			}
			return nil
		})
		return err
	})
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

// endedSince counts the transactions and subtransactions that v sees, and an earlier snapshot does not.
// With no earlier snapshot, it is negative.
func (v visibility) endedSince(earlier visibility) int {
	if earlier.text == "" {
		return -1
	}
	return int(v.limit-earlier.limit) + len(earlier.running) - len(v.running)
}

// seesAllUpTo reports whether a transaction has ended, and so have all before it.
func (v visibility) seesAllUpTo(x xid) bool {
	return v.sees(x) && !slices.ContainsFunc(v.running, func(other xid) bool { return other.before(x) })
}
