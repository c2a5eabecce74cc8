package sqltable

import (
	"strings"

	"github.com/shoal/shoal/internal/convert"
)

// A Column is one of a [Definition], or of a [Table], as SQL needs it. Its values are nil
// for NULL, and otherwise as key.DecodeAny returns them.
type Column struct {
	Name         string
	Quoted       string
	Type         ColumnType
	TypeName     string // as it is declared
	Nullable     bool
	HasDefault   bool
	Serial       bool // the database numbers it
	Generated    bool // the database computes it
	Immutable    bool // it can be inserted, but not updated
	Extra        bool // it is in the value only to identify the row
	Unmapped     bool // it is offered for the value, though the table's mapping leaves it out
	InAddress    bool // it is in the partition or the row key
	Collated     bool // in SQLite, it declares a collation other than BINARY
	Nocase       bool // that is NOCASE
	IntegersOnly bool // in SQLite, it is the rowid, or an integer of a STRICT table
	Spelled      bool // it holds times as text, of which a key finds only some spellings
	Desc         bool // it is read in descending order
	Inverted     bool // it is encoded descending, which a partition column never is

	Class      convert.Class // of its values, if they have its declared type
	TypeFamily Family
	Family     Family // if a struct relies on its type
	Folding    Folding
	Fold       func(string) string // nil with FoldNone

	// The SQL by which it is selected, tested for equality, and ordered.
	Read, Equal, Sort string

	// In a row key, these say how SQL compares its values otherwise than their bytes.
	OtherOrder string
	OtherEqual bool

	// These follow the index, since a query must in order to use it.
	Collate, SortCollate string
	NullsHigh            bool // a partition's NULL is walked last
	IndexedNullsHigh     bool // a row key's NULL is read first, but indexed last
}

// A Folding is the reason why several texts are one element of an address.
type Folding uint8

// The foldings.
const (
	FoldNone   Folding = iota
	FoldType           // citext or char(n)
	FoldNocase         // SQLite's collation
	FoldLower          // lower(column)
	FoldTime           // the spellings of a time in SQLite
)

// NewColumn returns one that is read, compared and sorted as it is.
func NewColumn(name, quoted string, typ ColumnType) Column {
	return Column{Name: name, Quoted: quoted, Type: typ, Read: quoted, Equal: quoted, Sort: quoted}
}

// Converter relates c's values to the fields of structs.
func (c Column) Converter() convert.Converter { return c.Type.Converter(c) }

// isFolded reports whether v is in the one spelling that an address has.
func (c Column) isFolded(v any) bool {
	s, ok := v.(string)
	// NOCASE compares nothing after a NUL.
	return !ok || c.Fold == nil || c.Fold(s) == s && (c.Folding != FoldNocase || !strings.Contains(s, "\x00"))
}
