// Package postgres is PostgreSQL's [sqltable.Dialect]. Values pass in both directions as text.
package postgres

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/puzpuzpuz/xsync/v3"

	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
)

// maxCollisions is how often one mutation is retried after a conflict with another
// writer. A violated unique constraint looks the same, so it is reported after as many tries.
const maxCollisions = 12

type dialect struct {
	db    *sql.DB
	folds *xsync.MapOf[string, func(string) string] // the functions of lower, by collation

	guards          *xsync.MapOf[uint32, *guardState] // by the table's OID
	refusesStandbys atomic.Bool

	catalog
}

// Open checks the server, and lists its tables.
func Open(ctx context.Context, db *sql.DB) (sqltable.Dialect, error) {
	d := &dialect{db: db, folds: xsync.NewMapOf[string, func(string) string](), guards: xsync.NewMapOf[uint32, *guardState]()}
	d.catalog = catalog{listing: listing{}, opened: map[string]bool{}, overlaps: map[relation.Name][]relation.Name{}}
	err := d.reading(ctx, func() error { return checkServer(ctx, db) })
	if err == nil {
		_, err = d.Tables(ctx) // a cache may open a table before anything is read
	}
	return d, err
}

// Is reports whether a dialect is this one.
func Is(d sqltable.Dialect) bool {
	_, ok := d.(*dialect)
	return ok
}

// Explain rewords the error of a query that was made before there was a dialect, as a dialect would.
func Explain(err error) error {
	_, err = new(dialect).explain(err)
	return err
}

func (*dialect) Close() error { return nil }

// queryJSON runs a query whose one value is JSON. Nested results then take one
// statement, and so are of one moment.
func queryJSON[T any](ctx context.Context, q *sql.DB, query string, args ...any) (result T, err error) {
	var text []byte
	if err := q.QueryRowContext(ctx, query, args...).Scan(&text); err != nil {
		return result, err
	}
	return result, json.Unmarshal(text, &result)
}

// checkServer refuses a database that this package cannot describe, or whose
// text would not arrive and sort as UTF-8.
func checkServer(ctx context.Context, q *sql.DB) error {
	const oldest = 14
	var version int
	var server, client string
	err := q.QueryRowContext(ctx, `SELECT current_setting('server_version_num')::int / 10000,
		current_setting('server_encoding'), current_setting('client_encoding')`).Scan(&version, &server, &client)
	switch {
	case err != nil:
		return err
	case version < oldest:
		return fmt.Errorf("the server is PostgreSQL %d; the oldest supported is %d", version, oldest)
	case server != "UTF8":
		return fmt.Errorf("the database's encoding is %s, not UTF8", server)
	case client != "UTF8":
		return fmt.Errorf("client_encoding is %s; add client_encoding=UTF8 to the connection string", client)
	}
	return nil
}

func (d *dialect) Select(ctx context.Context, q *sqltable.Query) (tuples [][]byte, err error) {
	err = d.reading(ctx, func() error {
		tuples, err = selectOn(ctx, d.db, q)
		return err
	})
	return tuples, err
}

// reading also retries the failures that only a session above read committed has, so that its
// answers are those of any other.
func (d *dialect) reading(ctx context.Context, f func() error) error {
	tries := 0
	return d.retry(ctx, func() error {
		_, err := d.explain(f())
		return err
	}, func(err error) bool {
		tries++
		return tries < maxCollisions && (errors.Is(err, errRewritten) || sqlState(err) == serializationFailure)
	})
}

func (d *dialect) Writing(ctx context.Context, w *sqltable.Write, attempt func() error) error {
	collisions := map[int]int{}
	return d.retry(ctx, func() error { return d.explainWrite(attempt()) }, func(err error) bool {
		switch state := sqlState(err); {
		case state == deadlockDetected:
			return true // the other writer has committed
		case state == serializationFailure, state == uniqueViolation && !w.Insert: // the next put will find the row
			collisions[w.Step]++
			return collisions[w.Step] < maxCollisions
		}
		return false
	})
}

// retry runs f again while a guard asks for that, or collided reports true. It also goes past the dead
// connections that a restart leaves in the pool: pgx pings only those that have been idle for a second.
func (d *dialect) retry(ctx context.Context, f func() error, collided func(error) bool) error {
	tries, limit := 0, 0
	for {
		err := f()
		switch {
		case err == nil || ctx.Err() != nil:
			return err
		case isLost(err) || errors.Is(err, errPoliciesAdded):
			tries++
			limit = max(limit, d.db.Stats().OpenConnections+maxCollisions)
			if tries > limit {
				return err
			}
		case !collided(err):
			return err
		}
	}
}
