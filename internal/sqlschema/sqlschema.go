// Package sqlschema lets the SQL source describe its tables to package typed, with
// no export from the one and no import of it in the other.
package sqlschema

import (
	"context"

	"github.com/shoal/shoal/internal/relation"
)

// A Table has the columns of a table's three tuples, each in order.
type Table struct {
	// Name is what the cache and the source call it, once it is bound.
	Name                  string
	Partition, Key, Value []Column
	// Declared is set if each value has the type that its column declares.
	Declared bool
}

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
	KeyForms map[string]Form
}

// A Path is the columns by which rows are found. The source appends the primary key to Key
// unless they are unique without it.
type Path struct {
	Name       string   // for the cache; empty for one that the source makes up
	Partition  []string // none for the whole table; "lower(email)" for a column in lower case
	Key        []string
	Descending []string
	Where      relation.Predicate
	ByteOrder  bool // accepts a Key that does not compare as it does in SQL
}

// A Column is one element of a tuple.
type Column struct {
	Name       string
	InKey      bool // or in the partition
	Descending bool
	HasDefault bool
	Converter  Converter

	// Fold, in a partition or key, gives the one spelling by which the source knows a text that
	// has several. The column is then also offered for the value, which has it as it is stored.
	Fold func(string) string
	// Extra, in a bound value, marks a column that the source has added for its own use. A write
	// gives null for it, and leaves it as it is.
	Extra bool
	// Unmapped, in a value, marks a column that the table's mapping leaves out.
	Unmapped bool
}

// A Describer is a [Func], or whatever embeds one. So a wrapper around a source is one too.
type Describer interface {
	describe(ctx context.Context, r Request) (Table, error)
}

// A Func answers requests.
type Func func(ctx context.Context, r Request) (Table, error)

func (f Func) describe(ctx context.Context, r Request) (Table, error) { return f(ctx, r) }

// Describe returns the columns of a table as d serves it.
func Describe(ctx context.Context, d Describer, r Request) (Table, error) { return d.describe(ctx, r) }
