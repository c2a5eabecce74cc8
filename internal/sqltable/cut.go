package sqltable

import (
	"bytes"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/rowcache"
)

// A Cut is a point between rows: just before, or just after, all those whose
// keys begin with prefix. Every byte string divides a table's possible keys at
// some cut, which is how any bound at all becomes exact SQL.
type Cut struct {
	Prefix relation.Row
	After  bool
}

// The ends of a partition.
var (
	BeforeAll = Cut{}
	AfterAll  = Cut{After: true}
)

// CutAt returns the cut just before, or just after, the keys that begin with v.
func CutAt(v convert.Value, after bool) Cut {
	return Cut{relation.Row{{Element: v.Append(nil)}}, after}
}

// tail returns the same point, among the keys that share its first value.
func (c Cut) tail() Cut { return Cut{c.Prefix[1:], c.After} }

// cutAt returns the point between the keys below bound and the rest.
func cutAt(key []Column, bound []byte) Cut {
	var prefix relation.Row
	for i := 0; i < len(key) && len(bound) > 0; i++ {
		v, rest, err := key[i].Cut(bound)
		if err != nil || key[i].Check(v) != nil {
			last := key[i].cutAt(bound)
			return Cut{append(prefix, last.Prefix...), last.After}
		}
		prefix, bound = append(prefix, v), rest
	}
	return Cut{prefix, len(bound) > 0}
}

// cutAt returns the cut for a bound that does not begin with a valid value of the column.
func (c *Column) cutAt(bound []byte) Cut {
	if !c.Descending {
		return c.ceiling(bound)
	}
	// A descending encoding reaches bound exactly when the ascending one sorts
	// below, or begins with, bound inverted.
	mirror := bytes.Clone(bound)
	element.Invert(mirror)
	at := AfterAll
	if end := rowcache.Prefix(mirror).End; len(end) > 0 {
		at = c.ceiling(end)
	}
	at.After = !at.After
	return at
}

func (c *Column) ceiling(bound []byte) Cut {
	if null := (convert.Value{Class: convert.Null}); c.Nullable && Reaches(null, bound) {
		return CutAt(null, false)
	}
	return c.Type.Ceiling(bound)
}

// Reaches reports whether the ascending encoding of v is at least bound.
func Reaches(v convert.Value, bound []byte) bool {
	var buf [32]byte
	return bytes.Compare(v.Append(buf[:0]), bound) >= 0
}

// Least returns the first of some ascending values, numbered from lo to hi, that reaches bound. It
// searches with the encoder, and so needs no knowledge of the ways in which an element can be malformed.
func Least(lo, hi int64, value func(int64) convert.Value, bound []byte) (_ convert.Value, ok bool) {
	for lo < hi {
		if mid := lo + int64((uint64(hi)-uint64(lo))/2); Reaches(value(mid), bound) {
			hi = mid
		} else {
			lo = mid + 1
		}
	}
	return value(lo), Reaches(value(lo), bound)
}

// TextCeiling says where a bound sorts among the strings or blobs, whichever tag is for: just before
// s, or just after it. The bound may be truncated or badly escaped, but must not begin with a higher
// tag. Package key defines the escapes.
func TextCeiling(tag byte, bound []byte) (s []byte, after bool) {
	const escape = 0x01
	for i := 1; i < len(bound) && bound[0] == tag; i++ {
		if bound[i] != escape {
			s = append(s, bound[i])
			continue
		}
		i++
		switch {
		case i == len(bound) || bound[i] == 0:
			return s, true
		case bound[i] > escape+1:
			return append(s, escape+1), false
		}
		s = append(s, bound[i]-1)
	}
	return s, false
}
