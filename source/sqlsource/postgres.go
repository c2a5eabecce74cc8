package sqlsource

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"io"
	"net"
	"strings"
	"sync"

	"github.com/shoal/shoal/internal/pgschema"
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

type postgresDialect struct {
	db    *sql.DB
	folds sync.Map // the functions of lower, by collation

	guarded sync.Map // a *guardState for each table's OID

	postgresCatalog
}

func openPostgres(ctx context.Context, db *sql.DB) (dialect, error) {
	d := &postgresDialect{db: db}
	d.opened = map[string]bool{}
	err := pgschema.CheckServer(ctx, db)
	if err == nil {
		_, err = d.listTables(ctx, db) // a cache may open a table before anything is read
	}
	return d, d.explain(err)
}

func (*postgresDialect) statements(db *sql.DB) *statements { return directStatements(db) }

// reading retries past the dead connections that a restart leaves in the pool: pgx
// pings only those that have been idle for a second. It also retries the failures that only a
// session above read committed has, so that its answers are those of any other.
func (d *postgresDialect) reading(ctx context.Context, f func() error) (err error) {
	for range maxCollisions {
		err = d.retry(ctx, f, isLost)
		if ctx.Err() != nil || !errors.Is(err, errRewritten) && sqlState(err) != serializationFailure {
			break
		}
	}
	return err
}

func (d *postgresDialect) writing(ctx context.Context, f func() error) error {
	collisions := map[int]int{}
	untilClear := func() error {
		for {
			err := f()
			failed, ok := errors.AsType[stepError](err)
			if !ok || !isCollision(err) || ctx.Err() != nil || failed.inserts && sqlState(err) == uniqueViolation {
				return err
			}
			if sqlState(err) == deadlockDetected {
				continue // the other writer has committed
			}
			if collisions[failed.step]++; collisions[failed.step] == maxCollisions {
				return err
			}
		}
	}
	return d.retry(ctx, untilClear, isLost)
}

func (d *postgresDialect) retry(ctx context.Context, f func() error, unlucky func(error) bool) error {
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
	type coded interface {
		error
		SQLState() string
	}
	if e, ok := errors.AsType[coded](err); ok {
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
