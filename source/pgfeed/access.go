package pgfeed

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/shoal/shoal/internal/pglog"
	"github.com/shoal/shoal/internal/postgres"
	"github.com/shoal/shoal/internal/sqltable"
)

// An access says what the source may not read of a relation, and so the stream must not put in
// the cache. Only the source can tell, since its role need not be the feed's.
type access struct {
	RowSecurity bool
	Denied      []string // columns
}

const accessQuery = `
	SELECT coalesce(json_object_agg(c.oid, json_build_object('RowSecurity', ` + postgres.RowSecuritySQL + `, 'Denied', ARRAY(
		SELECT attname FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped
			AND NOT (has_schema_privilege(c.relnamespace, 'USAGE') AND has_column_privilege(c.oid, attnum, 'SELECT'))))), '{}')
	FROM pg_class c WHERE c.oid = ANY(string_to_array($1, ' ')::oid[])`

// readAccess reads no row of the relations, and waits for no lock.
func readAccess(ctx context.Context, source *sql.DB, relations []pglog.OID) (rights map[pglog.OID]access, _ error) {
	list := fmt.Sprint(relations)
	var answer []byte
	if err := source.QueryRowContext(ctx, accessQuery, list[1:len(list)-1]).Scan(&answer); err != nil {
		return nil, fmt.Errorf("asking the source for its privileges: %w", err)
	}
	err := json.Unmarshal(answer, &rights)
	return rights, err
}

func (a access) check(t *sqltable.Table) error {
	if a.RowSecurity {
		return errors.New("row security applies to the source's role, and the stream would include the hidden rows")
	}
	columns := slices.Concat(t.Projection.Partition, t.Projection.Key, t.Projection.Value)
	for _, c := range t.Projection.Where {
		columns = append(columns, c.Column)
	}
	for _, c := range columns {
		if slices.Contains(a.Denied, c.Name) {
			return fmt.Errorf("the source's role may not read its column %q", c.Name)
		}
	}
	return nil
}

func (ts *tables) AccessChanged(ctx context.Context, relations []pglog.OID) {
	ts.checkAccess(ctx, relations)
	// The source's session learns of a grant a moment after the commit is visible.
	time.AfterFunc(time.Second, func() { ts.checkAccess(ts.life, relations) })
}

// checkAccess suspends the tables that the source may no longer read, or all if it does not answer soon.
func (ts *tables) checkAccess(ctx context.Context, relations []pglog.OID) {
	ctx, cancel := context.WithTimeout(ctx, min(ts.maxLag/2, 5*time.Second))
	defer cancel()
	ts.mu.Lock()
	began := ts.tick()
	ts.mu.Unlock()
	rights, err := readAccess(ctx, ts.source.Pool(), relations)
	ts.review(func() (concerned []*table) {
		for _, id := range relations {
			r := ts.relations[id]
			switch {
			case r == nil, ts.life.Err() != nil:
				continue
			case err != nil:
				r.changed = ts.tick()
			default:
				r.setAccess(rights[id], began)
			}
			concerned = slices.AppendSeq(concerned, maps.Keys(r.tables))
		}
		return concerned
	})
}

func (r *followed) setAccess(a access, read moment) {
	if read > r.accessRead {
		r.access, r.accessRead = a, read
	}
}
