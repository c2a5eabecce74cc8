// Package pgschema describes PostgreSQL tables, and turns their values into
// elements of package key. The SQL source and the feed both go through
// [Column.Append], so a row has the same bytes whether selected or streamed.
//
// Values arrive in PostgreSQL's text format, as a type's output function writes
// it under [Settings]. A replication connection must therefore start with those
// as its runtime parameters, and must not ask pgoutput for binary.
package pgschema

import (
	"strings"
)

// A Relation is what the catalog says of a table.
type Relation struct {
	OID          uint32
	Schema, Name string
	Partitioned  bool       // its rows are in other relations
	Ancestors    []Relation // the tables that it is a partition of, with only their names
	Inherited    bool       // other tables inherit from it
	Readable     bool       // the session's role may select from it
	HasPolicies  bool       // row security is on, whether or not it applies
	Columns      []Column   // in table order, without the dropped ones
	Indexes      []Index    // the B-trees that cover every row
	OtherIndexes []Index    // partial B-trees, and hash indexes
	UnfitIndexes []Index    // the rest

	Defers bool // a write may leave a constraint to be checked by its commit
}

// SQL returns the relation's name, qualified and quoted.
func (r *Relation) SQL() string { return Quote(r.Schema) + "." + Quote(r.Name) }

// Quote returns name as an identifier.
func Quote(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }

// Literal returns text as a string constant, whatever standard_conforming_strings is.
func Literal(text string) string {
	return "E'" + strings.NewReplacer(`\`, `\\`, "'", "''").Replace(text) + "'"
}

// A Column is one column of a [Relation], as the catalog has it.
type Column struct {
	Name     string
	TypeOID  uint32 // as declared, which is what pgoutput sends: a domain has its own
	TypeMod  int32
	TypeName string // for messages
	Kind     Kind
	Settings []string // the names of those that its text depends on

	// These are of the type beneath any domains.
	Base      string   // its name if it is a base type, after a dot unless it is built in
	Enum      string   // its name as SQL, if it is an enum
	Labels    []string // of an enum
	Citext    string   // the extension's schema as SQL, if it is citext
	Padded    bool     // it is char(n)
	Width     int      // that n, if it is positive
	Composite bool

	Collation        string // as SQL; empty if the type has none
	Nondeterministic bool   // the collation takes different bytes for equal
	ByteOrder        bool   // the collation sorts as bytes do, or there is none

	HasDefault     bool
	Serial         bool // a sequence gives its default
	NotNull        bool
	Generated      bool // pgoutput leaves it out
	AlwaysIdentity bool // it cannot be updated
}

// An Index is one of a [Relation].
type Index struct {
	Name            string
	Unfit           string // why it cannot serve, unless it is a valid B-tree or hash index
	Primary, Unique bool
	Hash            bool
	Predicate       string        // as SQL; empty unless it is partial
	Columns         []IndexColumn // without those of INCLUDE
}

// An IndexColumn is one key column of an [Index].
type IndexColumn struct {
	Name             string // empty for an expression
	Expression       string // as SQL
	Desc, NullsFirst bool
	Pattern          bool   // its operator class is for LIKE, and has the usual equality
	DefaultOrder     bool   // it has the type's default operator class
	Collation        string // as SQL; empty if the type has none
	CollationName    string // for messages
	Deterministic    bool   // only equal bytes are equal
	ByteOrder        bool
}

// KindOf returns the kind of a column whose [Column.Base] is base.
func KindOf(base string) Kind { return kinds[base] }
