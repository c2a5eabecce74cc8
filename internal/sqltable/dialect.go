package sqltable

import (
	"context"
	"database/sql"

	"github.com/shoal/shoal/internal/convert"
)

// A Dialect is all that differs from one kind of database to another.
type Dialect interface {
	Statements(db *sql.DB) *Statements
	ListTables(ctx context.Context, c Conn) ([]string, error)
	HasTable(ctx context.Context, c Conn, name string) (bool, error)
	// ReadDefinitions has a result for each name, unless it fails as a whole.
	ReadDefinitions(ctx context.Context, c Conn, names []string, age Freshness) ([]DefinitionOrError, error)
	// CanonicalName gives the same for all the spellings of a table's name. It does no I/O.
	CanonicalName(name string) string

	// Reading runs f under whatever lock the database needs. Both retry f after a transient error.
	Reading(ctx context.Context, f func() error) error
	Writing(ctx context.Context, f func() error) error
	Begin(ctx context.Context, db *sql.DB, pool *Statements, plan *WritePlan) (Transaction, error)
	// Refuses reports whether the error of a write is the fault of its rows.
	Refuses(err error) bool

	OpenSnapshotConn(ctx context.Context, pool *Spares) (SnapshotConn, error)
}

// A Freshness says how old a definition may be.
type Freshness uint8

// The ages.
const (
	Current Freshness = iota
	Recent            // some seconds, while a program opens many tables
)

// A DefinitionOrError is the result for one name.
type DefinitionOrError struct {
	Definition *Definition
	Err        error
}

// A Syntax writes those of a table's queries that the dialects cannot share.
type Syntax interface {
	// SelectSQL reads one or more of the spans, in order, and returns the rest.
	SelectSQL(s *Scan, spans []Span, limit int) (q Query, rest []Span)

	// ResultSQL gives what AppendRead takes, and LocatorSQL what Bind does.
	ResultSQL(c Column) string
	LocatorSQL(c Column) string
	// LocatorValue turns what the driver has returned for LocatorSQL into a parameter.
	LocatorValue(v any) any
	// EndSelection writes what follows the conditions.
	EndSelection(b *Builder, s Selection)

	// AddressColumn returns c as part of a partition or row key, if it can be.
	AddressColumn(ctx context.Context, c Column, lower, inKey bool) (Column, error)

	// FormedColumn returns c, which is in an address, for a field whose tag has an option.
	FormedColumn(c Column, form convert.Form, inKey bool) (Column, error)

	// CreateIndexSQL is for error messages, and is never run.
	CreateIndexSQL(t *Table) string
}

// A ColumnType relates the values of a column to elements.
type ColumnType interface {
	// Converter relates c's values to the fields of structs.
	Converter(c Column) convert.Converter

	// These return an error if the column cannot hold v, and if v cannot be part of a key.
	CheckValue(v any) error
	CheckKey(v any) error
	// CheckLookup returns an error if no key has v, and yet SQL might find a row by it.
	CheckLookup(v any) error
	// FilterValue returns v as c would hold it, if the database compares the two as their bytes do.
	FilterValue(c Column, v any) (any, error)

	// Ceiling returns the cut just before the least value whose ascending encoding is
	// at least bound. No value's encoding may be a proper prefix of bound.
	Ceiling(bound []byte) Cut

	// AppendRead encodes what the driver returned for c.
	AppendRead(dst []byte, c *Column, v any, inKey bool) ([]byte, error)

	// KeyFold returns the Fold of c as a column of a key or a filter.
	KeyFold(c Column) func([]byte) []byte

	// Bind writes a parameter, and Condition a comparison with one that is not NULL.
	Bind(b *Builder, v any)
	Condition(b *Builder, c Column, op string, v any)
	// TakesList reports whether IN does what Condition does.
	TakesList() bool
}

// A SnapshotConn is a connection that reads at one point in time, and fails once it
// cannot. It is safe for concurrent use, and is closed once.
type SnapshotConn interface {
	Run(ctx context.Context, t *Table, read Reader) error
	Close() error
}

// A Reader runs queries that change nothing.
type Reader func(context.Context, *Statements) error

// A Session runs read on some connection: one of the pool's, or a snapshot's. It
// may run it again if the database was busy or the connection lost. t is the
// table that is read, or nil for the database's catalog.
type Session func(ctx context.Context, t *Table, read Reader) error
