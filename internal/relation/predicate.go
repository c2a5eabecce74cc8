package relation

import (
	"bytes"
	"slices"
)

// A Truth is the result of a test on values that may be unknown. It is ordered so that AND is the
// least of its operands, and OR the greatest. Maybe is not SQL's NULL: a row that is known in full
// is either selected or not.
type Truth uint8

// The results.
const (
	False Truth = iota
	Maybe
	True
)

// A Predicate holds if all its conditions do.
type Predicate []Condition

// A Condition holds if a column has one of some values or, with Not, none of them.
type Condition struct {
	Column Column
	Values [][]byte // ascending elements; NULL equals NULL
	Not    bool
}

// Test returns False for a nil row.
func (p Predicate) Test(r *Relation, row Row) Truth {
	if row == nil {
		return False
	}
	all := True
	for _, c := range p {
		all = min(all, c.test(r.Value(row, c.Column.Name)))
	}
	return all
}

func (c Condition) test(v Value) Truth {
	element := c.Column.element(v)
	if element == nil {
		onlyNull := !slices.ContainsFunc(c.Values, func(listed []byte) bool { return !bytes.Equal(listed, null) })
		if !v.NotNull || !onlyNull {
			return Maybe
		}
	}
	if slices.ContainsFunc(c.Values, func(listed []byte) bool { return bytes.Equal(listed, element) }) == c.Not {
		return False
	}
	return True
}
