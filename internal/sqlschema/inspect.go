package sqlschema

import "context"

// An Inspector tells the shoal command what a source could do for a table.
type Inspector interface {
	// Survey lists the paths that a table's indexes allow.
	Survey(ctx context.Context, table string) (Survey, error)

	// Plan checks a path. where is its conditions as SQL, or empty; that text is parsed, and never run.
	Plan(ctx context.Context, table string, p Path, where string) (Plan, error)

	// Sample yields keys from all over a table that the source serves, in no order. The caller owns them.
	Sample(ctx context.Context, table string, s Sampling, yield func(partition, key []byte)) error
}

// InspectorOf returns that of a *sqlsource.Source. Package sqlsource sets it, which keeps it out
// of that package's API.
var InspectorOf func(source any) Inspector

// A Survey is a table's columns, and the ways to find its rows.
type Survey struct {
	Table   string // as the database lists it
	Columns []Definition
	Own     Plan   // the table's own mapping
	Paths   []Plan // each once, and without Own
	Limits  []Limit
}

// A Definition is a column as its table declares it.
type Definition struct {
	Name     string
	TypeName string
	Declared *Type // nil in SQLite
	Nullable bool
}

// A Plan is a path that the source can serve.
type Plan struct {
	Path      Path   // with the names as the table spells them
	Predicate string // Path.Where as SQL
	Index     string // that it comes from, in a survey; empty for SQLite's rowid

	// ByteOrderColumn is the first for which the path needs ByteOrder, if it does.
	ByteOrderColumn string

	// These have all the columns, with those that the source appends to the path's.
	Partition, Key []Term
}

// A Term is a column of a partition or key.
type Term struct {
	Column            string
	Lower, Descending bool
}

// String returns the term as a [Path] has it.
func (t Term) String() string {
	if t.Lower {
		return "lower(" + t.Column + ")"
	}
	return t.Column
}

// A Limit says why an index allows no path, or none that has all its columns.
type Limit struct {
	Index    string
	Reason   string
	Unusable bool // it allows no path at all
}

// A Sampling says which keys to draw.
type Sampling struct {
	// Count is how many keys are wanted. A few more are yielded, unless the table lacks them.
	Count int
	// Rows asks for the keys of rows. Otherwise only partitions are drawn, each with the same chance.
	Rows bool
	// ScanBytes bounds what PostgreSQL reads. Of a larger table it reads random pages.
	ScanBytes int64
}
