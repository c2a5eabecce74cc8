package relation

import (
	"slices"

	"github.com/shoal/shoal/internal/element"
)

// A Column is a column of a relation, as a tuple or a condition has it.
type Column struct {
	Name       string
	Descending bool
	// Fold, if it is set, returns the one element that stands for all those that are equal to an
	// element, or nil if it cannot tell. It must not change its argument.
	Fold func(element []byte) []byte
	// Lower is set if Fold is the function lower(), and not the column's own equality.
	Lower bool
}

// element returns the ascending element that c has for v, or nil if that is unknown.
func (c Column) element(v Value) []byte {
	switch {
	case v.Element == nil, v.Folded && (c.Fold == nil || c.Lower):
		return nil
	case c.Fold != nil:
		return c.Fold(v.Element)
	}
	return v.Element
}

// Append adds v to a tuple as the column has it: folded, and in its direction.
func (c Column) Append(tuple []byte, v Value) (_ []byte, known bool) {
	next := c.element(v)
	tuple = append(tuple, next...)
	if c.Descending {
		element.Invert(tuple[len(tuple)-len(next):])
	}
	return tuple, next != nil
}

// Tuple returns some columns of a row as a tuple of package key, in new memory. It is never nil
// if all of them are known.
func (r *Relation) Tuple(row Row, columns []Column) (tuple []byte, known bool) {
	size := 0
	for _, c := range columns {
		size += len(r.Value(row, c.Name).Element)
	}
	tuple = make([]byte, 0, size)
	for _, c := range columns {
		if tuple, known = c.Append(tuple, r.Value(row, c.Name)); !known {
			return nil, false
		}
	}
	return slices.Clip(tuple), true
}
