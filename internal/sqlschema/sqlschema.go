// Package sqlschema lets the SQL source describe its tables to package typed, with
// no export from the one and no import of it in the other.
package sqlschema

import (
	"context"

	"github.com/shoal/shoal/internal/pgschema"
)

// A Table has the columns of a table's three tuples, each in order.
type Table struct{ Partition, Key, Value []Column }

// A Column is one element of a tuple.
type Column struct {
	Name       string
	Descending bool
	Declared   *pgschema.Column // nil in SQLite, where a value has a type and a column does not
}

// A Describer is a [Func], or whatever embeds one. So a wrapper around a source is one too.
type Describer interface {
	describe(ctx context.Context, table string) (Table, error)
}

// A Func describes the table with a name.
type Func func(ctx context.Context, table string) (Table, error)

func (f Func) describe(ctx context.Context, table string) (Table, error) { return f(ctx, table) }

// Describe returns the columns of a table as d serves it.
func Describe(ctx context.Context, d Describer, table string) (Table, error) {
	return d.describe(ctx, table)
}
