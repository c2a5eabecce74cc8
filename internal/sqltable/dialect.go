// Package sqltable turns the tables of a SQL database into partitions of ordered rows, whichever
// database that is.
//
// A [Dialect] reads a [Definition]. A [Layout] chooses columns of that, and resolves to a [Table]:
// one access path, checked against the indexes. A [Scan] reads any range of its keys, as a few
// [Span] searches of an index. Each statement is a [Query], whose rows come back as tuples.
// All that differs between databases is behind Dialect and the interfaces that it hands out.
package sqltable

import (
	"context"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/relation"
)

// A Session runs a SELECT, again if it fails for a passing reason, and returns its rows as tuples.
type Session interface {
	Select(ctx context.Context, q *Query) ([][]byte, error)
}

// A Dialect is a pool of connections to one kind of database.
type Dialect interface {
	Session
	Tables(ctx context.Context) ([]string, error)
	HasTable(ctx context.Context, name string) (bool, error)
	// Define has a definition or an error for each name. With recent, that may be some seconds old.
	Define(ctx context.Context, names []string, recent bool) ([]*Definition, []error)
	// CanonicalName gives the same for all the spellings of a table's name. It does no I/O.
	CanonicalName(name string) string

	// Writing runs an attempt at a write, and again after a passing error. If an error is the fault
	// of the write's rows, it is a refusal: see [Refusef].
	Writing(ctx context.Context, w *Write, attempt func() error) error
	Begin(ctx context.Context, w *Write) (Transaction, error)
	Snapshot(ctx context.Context, pool *Spares) (Snapshot, error)
	// Close leaves the pool open.
	Close() error
}

// A Snapshot is a connection that reads at one point in time, and fails once it cannot. It is
// safe for concurrent use, and is closed once.
type Snapshot interface {
	Session
	Close() error
}

// A Syntax writes the SQL of one table that the dialects cannot share.
type Syntax interface {
	// ScanQuery reads one or more of the spans, in order, and returns the rest.
	ScanQuery(s *Scan, spans []Span, limit int) (q *Query, rest []Span)
	// AddressColumn makes c part of a partition or row key, if it can be.
	AddressColumn(ctx context.Context, c *Column, lower, inKey bool) error
	// FormColumn adapts c, which is in an address, to a field whose tag has an option.
	FormColumn(c *Column, form convert.Form, inKey bool) error
	// CheckSpellings returns an error if some row has an address in a spelling that its key does not
	// find. It looks for those that begin with some values, or with none at every row.
	CheckSpellings(ctx context.Context, on Session, t *Table, address relation.Row) error
	// CreateIndexSQL is for error messages, and is never run.
	CreateIndexSQL(t *Table) string
}

// A ColumnType relates the values of a column to elements, and to the fields of structs. NULL is
// not its concern, except in Bind and FilterValue.
type ColumnType interface {
	convert.Converter
	// Append adds the element of what the driver has returned for the column's Read. It may change v.
	Append(dst []byte, v *convert.Value) ([]byte, error)
	// Check returns an error if the column cannot hold v.
	Check(v convert.Value) error
	// CheckLookup returns an error if no key has v, and yet SQL might find a row by it.
	CheckLookup(v convert.Value) error
	// FilterValue returns v as the column would hold it, if the database compares the two as their bytes do.
	FilterValue(v convert.Value) (convert.Value, error)
	// Ceiling returns the cut just before the least value whose ascending encoding is
	// at least bound. No value's encoding may be a proper prefix of bound.
	Ceiling(bound []byte) Cut

	// Bind writes a parameter, and Compare a condition that has one.
	Bind(q *Query, v convert.Value)
	Compare(q *Query, c *Column, op string, v convert.Value)
	// TakesList reports whether IN does what Compare does.
	TakesList() bool
}
