package sqltable

import (
	"context"
	"database/sql"
	"iter"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/rowcache"
)

// A Catalog is the tables of a SQL source, by the names that a cache gives them, as typed tables
// and feeds need them. Several may be access paths over one relation.
type Catalog interface {
	Dialect() Dialect
	// Pool returns the source's own, to ask which server it reaches and what its role may read.
	Pool() *sql.DB
	// Describe answers a request. Unless that binds the table, the caller owns the result.
	Describe(ctx context.Context, r Request) (*Table, error)
	// Known returns the description that the source's reads use, or nil if it has yet to be read.
	Known(name string) *Table
	// RereadAll replaces some descriptions with the database's present ones, under the same
	// mappings, in one statement. It has a result for each name. If one fails, the old
	// description is gone all the same, and each later use tries again.
	RereadAll(ctx context.Context, names []string) ([]*Table, []error)
	// Forget drops the descriptions that are stale, and waits for nothing. stale runs under a lock.
	Forget(stale func(name string, id uint32) bool)
	// Read is the source's, with a check that may be nil.
	Read(ctx context.Context, table string, partition []byte, r rowcache.Range, check *SnapshotCheck) iter.Seq2[rowcache.Row, error]
}

// CatalogOf takes a SQL source, or whatever embeds one.
func CatalogOf(source extension.Provider) Catalog { return extension.DatabaseOf(source).(Catalog) }

// A Request asks for a table, or for another access path to its rows.
type Request struct {
	Table string // as the user has named it in SQL
	Path  *Path  // nil for the table's own mapping
	// Where is conditions that the value type adds to those of the path, or to the table's own mapping.
	Where relation.Predicate

	// Recent accepts a definition that was read some seconds ago, beside those of other tables.
	Recent bool

	// Unless Bind is set, the answer's Value is every column that a struct may have a field for.
	// If it is, the source serves the columns of Value by their names from then on, in that order
	// and whatever else the table gains or loses. Equal requests get the same Name.
	Bind  bool
	Value []string
	// KeyForms has the form of each column of the partition and key whose field has one.
	KeyForms map[string]convert.Form
}
