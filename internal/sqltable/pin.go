package sqltable

import (
	"errors"
	"fmt"
	"slices"
)

// A struct's field is read and written by the type that its column had when it was bound. Values
// pass as text, which another type may accept and take for something else. So a bound column is
// pinned to a family of types, and each query that reads it fails if it has left that.

// A Family is the types whose texts mean the same. Only its dialect understands it.
type Family string

// Unpinned is the family of a column that has no type, or whose type nobody relies on.
const Unpinned Family = ""

// Pin pins the value's columns to the families that they have, which must be those given, if any are.
func (t *Table) Pin(families []Family) error {
	for i := range t.Value {
		c := &t.Value[i]
		c.Family = c.TypeFamily
		if families != nil && c.Family != families[i] {
			return fmt.Errorf("column %q %w", c.Name, ErrRetyped)
		}
	}
	t.Columns = slices.Concat(t.Address, t.Value)
	return nil
}

// ErrRetyped follows the name of a column that has left its family.
var ErrRetyped = errors.New("has another type than when the table was opened; open it again")
