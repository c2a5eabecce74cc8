package sqlsource

import (
	"context"
	"database/sql"
	"fmt"
	"strings"

	"github.com/shoal/shoal/internal/sqlschema"
)

// A dialect is all that differs from one kind of database to another.
type dialect interface {
	statements(db *sql.DB) *statements
	listTables(ctx context.Context, c conn) ([]string, error)
	hasTable(ctx context.Context, c conn, name string) (bool, error)
	// readDefinitions has a result for each name, unless it fails as a whole.
	readDefinitions(ctx context.Context, c conn, names []string, age freshness) ([]definitionOrError, error)
	// canonicalName gives the same for all the spellings of a table's name. It does no I/O.
	canonicalName(name string) string

	// reading runs f under whatever lock the database needs. Both retry f after a transient error.
	reading(ctx context.Context, f func() error) error
	writing(ctx context.Context, f func() error) error
	begin(ctx context.Context, s *Source, plan *writePlan) (transaction, error)

	openSnapshotConn(ctx context.Context, pool *spares) (snapshotConn, error)
}

// A freshness says how old a definition may be.
type freshness uint8

const (
	current freshness = iota
	recent            // some seconds, while a program opens many tables
)

type definitionOrError struct {
	definition *definition
	err        error
}

// A syntax writes those of a table's queries that the dialects cannot share.
type syntax interface {
	// selectSQL reads one or more of the spans, in order, and returns the rest.
	selectSQL(s *scan, spans []span, limit int) (q query, rest []span)

	// resultSQL gives what appendRead takes, and locatorSQL what bind does.
	resultSQL(c column) string
	locatorSQL(c column) string
	// endSelection writes what follows the conditions.
	endSelection(b *builder, s selection)

	// addressColumn returns c as part of a partition or row key, if it can be.
	addressColumn(ctx context.Context, c column, lower, inKey bool) (column, error)

	// formedColumn returns c, which is in an address, for a field whose tag has an option.
	formedColumn(c column, form sqlschema.Form, inKey bool) (column, error)

	// createIndexSQL is for error messages, and is never run.
	createIndexSQL(t *table) string
}

// A columnType relates the values of a column to elements.
type columnType interface {
	// converter relates c's values to the fields of structs.
	converter(c column) sqlschema.Converter

	// These return an error if the column cannot hold v, and if v cannot be part of a key.
	checkValue(v any) error
	checkKey(v any) error
	// checkLookup returns an error if no key has v, and yet SQL might find a row by it.
	checkLookup(v any) error
	// filterValue returns v as c would hold it, if the database compares the two as their bytes do.
	filterValue(c column, v any) (any, error)

	// ceiling returns the cut just before the least value whose ascending encoding is
	// at least bound. No value's encoding may be a proper prefix of bound.
	ceiling(bound []byte) cut

	// appendRead encodes what the driver returned for c.
	appendRead(dst []byte, c *column, v any, inKey bool) ([]byte, error)

	// keyFold returns the Fold of c as a column of a key or a filter.
	keyFold(c column) func([]byte) []byte

	// bind writes a parameter, and condition a comparison with one that is not NULL.
	bind(b *builder, v any)
	condition(b *builder, c column, op string, v any)
	// takesList reports whether IN does what condition does.
	takesList() bool
}

// A snapshotConn is a connection that reads at one point in time, and fails once it
// cannot. It is safe for concurrent use, and is closed once.
type snapshotConn interface {
	run(ctx context.Context, t *table, read reader) error
	close() error
}

// detectDialect asks the database, since the driver may be wrapped for tracing.
func detectDialect(ctx context.Context, db *sql.DB) (dialect, error) {
	var version string
	err := db.QueryRowContext(ctx, "SELECT version()").Scan(&version)
	switch {
	case err == nil && strings.HasPrefix(version, "PostgreSQL"):
		return openPostgres(ctx, db)
	case err == nil:
		return nil, fmt.Errorf("the database is neither SQLite nor PostgreSQL; its version is %q", version)
	case isBusy(err), strings.Contains(err.Error(), "no such function"):
		return openSQLite(ctx, db)
	}
	return nil, fmt.Errorf("cannot read the database: %w", new(postgresDialect).explain(err))
}
