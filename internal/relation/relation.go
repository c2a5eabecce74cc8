// Package relation describes the rows of SQL tables and the changes to them, whichever database
// they are in. Feeds and SQL writes produce a [Change]. A [Projection] turns it into the
// mutations of one access path.
//
// A value is one ascending element of package key, so that it has the same bytes however it was
// read. Any value may be unknown, and so a [Predicate] has three results.
package relation

import (
	"bytes"

	"github.com/shoal/shoal/internal/element"
)

// A Name identifies a relation within its database. It has one spelling: in PostgreSQL it is
// qualified and quoted, and a partition goes by the name of the table that is read.
type Name string

// A Relation says where the columns of a SQL table are in some rows. It may have any of the
// table's columns, in any order; the others are unknown. It does not change once it is in use.
type Relation struct {
	Name Name
	// Unique are the keys that are known to be unique among all the rows.
	Unique []UniqueKey

	positions map[string]int
}

// A UniqueKey is some columns in which no two committed rows are equal.
type UniqueKey struct {
	Columns []string
	// Deferrable is set if two rows may be equal in the middle of a transaction.
	Deferrable bool
	// Nullable is set if a column may be NULL, which equals nothing.
	Nullable bool
}

// New returns a relation whose rows have some columns.
func New(name Name, columns ...string) *Relation {
	r := &Relation{Name: name, positions: make(map[string]int, len(columns))}
	for i, column := range columns {
		r.positions[column] = i
	}
	return r
}

// Value returns what a row has in a column.
func (r *Relation) Value(row Row, column string) Value {
	if at, ok := r.positions[column]; ok && at < len(row) {
		return row[at]
	}
	return Value{}
}

// IdentityOf returns a copy of a row in which only the columns of the first unique key are known.
func (r *Relation) IdentityOf(row Row) Row {
	identity := make(Row, len(row))
	if len(r.Unique) == 0 {
		return identity
	}
	for _, column := range r.Unique[0].Columns {
		if at, ok := r.positions[column]; ok && at < len(row) {
			identity[at] = row[at]
		}
	}
	return identity
}

// A Row has a value for each column of a [Relation]. If it is shorter, the rest are unknown.
// A nil Row is no row.
type Row []Value

// A Value is what is known of one column of a row. The zero Value is unknown.
type Value struct {
	// Element is an ascending element of package key, or nil if the value is unknown.
	Element []byte
	// NotNull is what may be known of an unknown value, such as a large one that has not changed.
	NotNull bool
	// Folded is set if Element comes from a key, which has one spelling for all the values that
	// the column takes for equal. The spelling that is stored is unknown.
	Folded bool
}

var null = []byte{element.TagNull}

// Null returns the value NULL.
func Null() Value { return Value{Element: null} }

// IsNull reports whether the value is known to be NULL.
func (v Value) IsNull() bool { return bytes.Equal(v.Element, null) }

// A Change is an insert (Old is nil), a delete (New is nil) or an update of one row.
// Whoever is given a change may keep it, and must not write to it.
type Change struct {
	Relation *Relation
	Old, New Row
	// Uncertain is set if the rows only say where to look. Neither the log nor a row lock has
	// put the change in order among others, so what it touches must be forgotten, and not stored.
	Uncertain bool
}

// AnyChange returns the change that stands for all: any row may have become any other.
func AnyChange(name Name) Change {
	return Change{Relation: &Relation{Name: name}, Old: Row{}, New: Row{}, Uncertain: true}
}
