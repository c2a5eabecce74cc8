package tracker

import (
	"context"
	"fmt"
	"math"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
)

// ServerSQL is an expression that tells a database from its standbys, its copies and its neighbours.
const ServerSQL = `pg_catalog.concat(pg_catalog.date_part('epoch', pg_catalog.pg_postmaster_start_time())::pg_catalog.numeric, ' ', pg_catalog.current_database())`

// catalogQuery digests all that decides what a statement means, other than the columns of tables, which
// the feed watches. A new object counts too, since it may hide another of its name.
//
// A table counts by what it is, and not by its row's xmin, so that TRUNCATE and REFRESH MATERIALIZED VIEW
// change nothing. Temporary objects do not count: a session that has one is not served.
const catalogQuery = `
	WITH classes AS (SELECT oid, xmin, relkind, concat_ws(' ', oid, relnamespace, relname, relowner, relacl, relrowsecurity,
			relforcerowsecurity, reloptions) AS definition
		FROM pg_class WHERE oid >= 16384 AND relpersistence <> 't' AND relkind NOT IN ('i', 'I', 't')),
	schemas AS (SELECT oid, xmin, nspname FROM pg_namespace WHERE nspname !~ '^pg_(toast_)?temp_'),
	versions (xmin) AS (
		SELECT xmin FROM classes WHERE relkind IN ('v', 'c')
		UNION ALL SELECT a.xmin FROM classes c JOIN pg_attribute a ON attrelid = c.oid WHERE relkind IN ('v', 'c')
		UNION ALL SELECT r.xmin FROM classes c JOIN pg_rewrite r ON ev_class = c.oid WHERE relkind = 'v'
		UNION ALL SELECT xmin FROM schemas
		UNION ALL SELECT xmin FROM pg_proc WHERE oid >= 16384 AND pronamespace IN (SELECT oid FROM schemas) OR oid < 16384 AND proacl IS NOT NULL
		UNION ALL SELECT xmin FROM pg_type WHERE oid >= 16384 AND typrelid = 0 AND typelem = 0
		UNION ALL SELECT xmin FROM pg_enum
		UNION ALL SELECT xmin FROM pg_operator WHERE oid >= 16384
		UNION ALL SELECT xmin FROM pg_opclass WHERE oid >= 16384
		UNION ALL SELECT xmin FROM pg_cast WHERE oid >= 16384
		UNION ALL SELECT xmin FROM pg_collation WHERE oid >= 16384
		UNION ALL SELECT xmin FROM pg_ts_config
		UNION ALL SELECT xmin FROM pg_ts_config_map
		UNION ALL SELECT xmin FROM pg_ts_dict
		UNION ALL SELECT xmin FROM pg_auth_members
		UNION ALL SELECT xmin FROM pg_database WHERE datname = current_database())
	SELECT concat_ws(' ', pg_conf_load_time(),
			(SELECT sum(hashtextextended(definition, 0)) FROM classes),
			(SELECT sum(hashtextextended(xmin::text, 0)) FROM versions),
			(SELECT sum(hashtextextended(concat_ws(' ', oid, rolname, rolsuper, rolinherit, rolbypassrls), 0)) FROM pg_roles)),
		EXISTS (SELECT FROM pg_trigger WHERE tgdeferrable AND NOT tgisinternal)`

// An object that comes and goes between two checks is in no digest, so each miss looks for those by itself. It
// does not see what a parallel worker looks up while it runs: a text search configuration, or a cast to json. The
// server's counts of dropped objects cover those, but a session reports them up to a minute late.
const changedQuery = `
	SELECT concat(pg_current_snapshot(), pg_conf_load_time()), ` + ServerSQL + `, sum(pg_stat_get_tuples_deleted(c))::int8
	FROM unnest('{pg_proc, pg_operator, pg_cast, pg_collation, pg_ts_config, pg_ts_config_map}'::regclass[]) c`

// A catalog is the state of the checks for DDL.
type catalog struct {
	wanted atomic.Bool // somebody waits for a check
	// A deferred trigger runs after a write's probe, so it could change the catalog unseen.
	hasDeferredTriggers atomic.Bool
	server              atomic.Pointer[string]
	begun, ended        atomic.Uint64 // each is the number of a [Check]

	// Only for the feed's goroutine.
	digest   string
	dropped  int64
	snapshot string // the server's, before the digest was taken
	checked  time.Duration
}

// Server returns the value of [ServerSQL] in the database that is followed.
func (t *Tracker) Server() string { return *t.catalog.server.Load() }

// A Check is the number of a check of the catalog.
type Check uint64

// Never is later than every check. A result that lasts until Never is not ended by any.
const Never Check = math.MaxUint64

// NextCheck returns the first that has yet to begin.
func (t *Tracker) NextCheck() Check { return Check(t.catalog.begun.Load() + 1) }

// RequestCheck is NextCheck, and has the feed make a check in its next round.
func (t *Tracker) RequestCheck() Check {
	next := t.NextCheck()
	t.catalog.wanted.Store(true)
	return next
}

// Checked reports whether a check, or a later one, has ended. Call it before Epoch.
func (t *Tracker) Checked(c Check) bool { return Check(t.catalog.ended.Load()) >= c }

// checkCatalog runs in each of the feed's rounds. Its query grows with the schema, so it is not made for
// each commit, but when a caller may have changed the catalog, and often enough for MaxLag.
func (t *Tracker) checkCatalog(ctx context.Context, conn *pgx.Conn) error {
	c := &t.catalog
	now := t.clock.Now()
	if !c.wanted.Swap(false) && now-c.checked < min(t.maxLag/4, time.Second) {
		return nil
	}
	number := c.begun.Add(1)
	var snapshot, server string
	var dropped int64
	if err := conn.QueryRow(ctx, changedQuery).Scan(&snapshot, &server, &dropped); err != nil {
		return fmt.Errorf("checking the catalog: %w", err)
	}
	c.server.Store(&server)
	snapshot += server
	if snapshot != c.snapshot {
		if err := t.compareCatalog(ctx, conn); err != nil {
			return fmt.Errorf("checking the catalog: %w", err)
		}
	}
	if dropped != c.dropped {
		c.dropped = dropped
		t.epoch.Add(1)
	}
	c.ended.Store(number)
	c.snapshot = snapshot
	c.checked = now
	t.catalogUntil.Store(int64(now + t.maxLag))
	return nil
}

func (t *Tracker) compareCatalog(ctx context.Context, conn *pgx.Conn) error {
	var digest string
	var deferred bool
	if err := conn.QueryRow(ctx, catalogQuery).Scan(&digest, &deferred); err != nil {
		return err
	}
	t.catalog.hasDeferredTriggers.Store(deferred)
	if digest != t.catalog.digest {
		t.catalog.digest = digest
		t.epoch.Add(1)
	}
	return nil
}
