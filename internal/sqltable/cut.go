package sqltable

import (
	"bytes"

	"github.com/shoal/shoal/rowcache"

	"github.com/shoal/shoal/internal/element"
)

// A Cut is a point between rows: just before, or just after, all those whose
// keys begin with prefix. Every byte string divides a table's possible keys at
// some cut, which is how any bound at all becomes exact SQL.
type Cut struct {
	Prefix []any
	After  bool
}

// The ends of a partition.
var (
	BeforeAll = Cut{}
	AfterAll  = Cut{After: true}
)

// Before returns the cut just before the keys that begin with v.
func Before(v any) Cut { return Cut{Prefix: []any{v}} }

// After returns the cut just after the keys that begin with v.
func After(v any) Cut { return Cut{Prefix: []any{v}, After: true} }

// tail returns the same point, among the keys that share its first value.
func (c Cut) tail() Cut { return Cut{c.Prefix[1:], c.After} }

// Cuts returns the ends of the range [start, end).
func (t *Table) Cuts(start, end []byte) (lo, hi Cut) {
	if len(end) == 0 {
		return t.cutAt(start), AfterAll
	}
	return t.cutAt(start), t.cutAt(end)
}

// cutAt returns the point between the keys below bound and the rest.
func (t *Table) cutAt(bound []byte) Cut {
	var prefix []any
	for _, c := range t.Key {
		if len(bound) == 0 {
			break
		}
		v, rest, err := DecodeKey(c, bound)
		if err != nil {
			last := c.cutAt(bound)
			return Cut{append(prefix, last.Prefix...), last.After}
		}
		prefix = append(prefix, v)
		bound = rest
	}
	return Cut{prefix, len(bound) > 0}
}

// cutAt returns the cut for a bound that does not begin with a valid value of the column.
func (c Column) cutAt(bound []byte) Cut {
	if !c.Inverted {
		return c.Type.Ceiling(bound)
	}
	// A descending encoding reaches bound exactly when the ascending one sorts
	// below, or begins with, bound inverted.
	mirror := bytes.Clone(bound)
	element.Invert(mirror)
	at := AfterAll
	if end := rowcache.Prefix(mirror).End; len(end) > 0 {
		at = c.Type.Ceiling(end)
	}
	at.After = !at.After
	return at
}
