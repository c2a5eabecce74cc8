// Package postgres is PostgreSQL's [sqltable.Dialect]. Values pass in both directions as text.
package postgres

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/shoal/shoal/internal/pgschema"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
)

const (
	// maxCollisions is how often one mutation is retried after a conflict with another
	// writer. A violated unique constraint looks the same, so it is reported after as many tries.
	maxCollisions = 12
)

// See https://www.postgresql.org/docs/current/errcodes-appendix.html.
const (
	uniqueViolation      = "23505"
	serializationFailure = "40001"
	deadlockDetected     = "40P01"
	sessionEnded         = "57P0" // the class of shutdowns and idle timeouts
	cannotConnectNow     = "57P03"
)

type dialect struct {
	db    *sql.DB
	folds sync.Map // the functions of lower, by collation

	guarded         sync.Map // a *guardState for each table's OID
	refusesStandbys atomic.Bool

	catalog
}

// Open checks the server, and lists its tables.
func Open(ctx context.Context, db *sql.DB) (sqltable.Dialect, error) {
	d := &dialect{db: db}
	d.opened = map[string]bool{}
	d.overlaps = map[relation.Name][]relation.Name{}
	err := pgschema.CheckServer(ctx, db)
	if err == nil {
		_, err = d.ListTables(ctx, db) // a cache may open a table before anything is read
	}
	return d, d.explain(err)
}

func (*dialect) Statements(db *sql.DB) *sqltable.Statements { return sqltable.DirectStatements(db) }

// Reading retries past the dead connections that a restart leaves in the pool: pgx
// pings only those that have been idle for a second. It also retries the failures that only a
// session above read committed has, so that its answers are those of any other.
func (d *dialect) Reading(ctx context.Context, f func() error) (err error) {
	for range maxCollisions {
		err = d.retry(ctx, f, isLost)
		if ctx.Err() != nil || !errors.Is(err, errRewritten) && sqlState(err) != serializationFailure {
			break
		}
	}
	return err
}

func (d *dialect) Writing(ctx context.Context, f func() error) error {
	collisions := map[int]int{}
	untilClear := func() error {
		for {
			err := f()
			failed, ok := errors.AsType[sqltable.StepError](err)
			if !ok || !isCollision(err) || ctx.Err() != nil || failed.Inserts && sqlState(err) == uniqueViolation {
				return err
			}
			if sqlState(err) == deadlockDetected {
				continue // the other writer has committed
			}
			collisions[failed.Step]++
			if collisions[failed.Step] == maxCollisions {
				return err
			}
		}
	}
	return d.retry(ctx, untilClear, isLost)
}

func (d *dialect) retry(ctx context.Context, f func() error, unlucky func(error) bool) error {
	err := d.guarding(f)
	if err == nil {
		return nil
	}
	for range d.db.Stats().OpenConnections + 1 {
		if err == nil || ctx.Err() != nil || !unlucky(err) {
			break
		}
		err = d.guarding(f)
	}
	return err
}

func sqlState(err error) string {
	if e, ok := errors.AsType[serverError](err); ok {
		return e.SQLState()
	}
	return ""
}

// isCollision reports whether the write may succeed if it is simply made again.
func isCollision(err error) bool {
	state := sqlState(err)
	return state == uniqueViolation || state == serializationFailure || state == deadlockDetected
}

// isLost reports whether a connection broke, as opposed to never being made.
func isLost(err error) bool {
	if e, ok := errors.AsType[*net.OpError](err); ok {
		return e.Op != "dial" && !e.Timeout()
	}
	if state := sqlState(err); state != "" {
		return strings.HasPrefix(state, sessionEnded) && state != cannotConnectNow
	}
	return errors.Is(err, driver.ErrBadConn) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
}
