package sqltable

import (
	"errors"
	"slices"
	"strings"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/rowcache/key"
)

// A Column is one of a [Definition], or of a [Table]: a column of a relation, with what SQL needs of it.
type Column struct {
	relation.Column
	Type     ColumnType
	TypeName string        // as it is declared
	Class    convert.Class // of its values, if they have that type
	Family   Family

	Nullable   bool
	HasDefault bool
	Serial     bool // the database numbers it
	Generated  bool // the database computes it
	Immutable  bool // it can be inserted, but not updated
	Nocase     bool // it is declared to ignore the case of ASCII letters

	// The SQL by which it is named, selected, tested for equality, and ordered.
	Quoted, Read, Equal, Sort string

	// These are of a column in a table's value.
	Pinned   bool // a struct relies on its Family
	Extra    bool // it is there only to identify the row
	Unmapped bool // it is offered, though the table's mapping leaves it out

	// The rest are of a column in a table's address.
	InAddress bool
	Folding   Folding
	FoldText  func(string) string // nil with FoldNone

	// In a row key, these say how SQL compares its values otherwise than their bytes.
	OtherOrder string
	OtherEqual bool

	// These follow the index, since a query must in order to use it.
	Collate, SortCollate string
	Desc                 bool // it is read in descending order, as even a partition's column may be
	NullsHigh            bool // a partition's NULL is walked last
	IndexedNullsHigh     bool // a row key's NULL is read first, but indexed last
}

// A Family is the types whose texts mean the same. Only its dialect understands it, and it is
// empty where columns have no types.
//
// A field is read and written by the type that its column had when it was bound. Values pass as
// text, which another type may accept and take for something else. So each query that reads a
// pinned column fails if that has left its family.
type Family string

// ErrRetyped follows the name of a column that has left its family.
var ErrRetyped = errors.New("has another type than when the table was opened; open it again")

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

// FoldBy makes the texts that fold alike one element.
func (c *Column) FoldBy(reason Folding, fold func(string) string) {
	own := c.Fold
	c.Folding, c.FoldText = reason, fold
	c.Lower = reason == FoldLower
	c.Fold = func(e []byte) []byte {
		if own != nil {
			e = own(e)
		}
		if element.HasTag(e, element.TagString, element.Ascending) {
			return key.Append(nil, fold(convert.Of(e).Text))
		}
		return e
	}
}

// isFolded reports whether text is in the one spelling that an address has. NOCASE compares nothing after a NUL.
func (c *Column) isFolded(v convert.Value) bool {
	return v.Class != convert.Text || c.FoldText == nil ||
		c.FoldText(v.Text) == v.Text && (c.Folding != FoldNocase || !strings.Contains(v.Text, "\x00"))
}

// Term returns a column as a mapping names it.
func (c Column) Term() string {
	if c.Lower {
		return "lower(" + c.Name + ")"
	}
	return c.Name
}

// NamesOf returns the name of each column.
func NamesOf(columns []Column) (names []string) {
	for _, c := range columns {
		names = append(names, c.Name)
	}
	return names
}

// TermsOf returns the Term of each column.
func TermsOf(columns []Column) (terms []string) {
	for _, c := range columns {
		terms = append(terms, c.Term())
	}
	return terms
}

// Find returns the position of a column that distinguishes all that the database does, or -1.
func Find(columns []Column, name string) int {
	return slices.IndexFunc(columns, func(c Column) bool { return c.Name == name && !c.Lower })
}
