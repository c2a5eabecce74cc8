package sqlite

import (
	"math"

	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache/key"
)

// Ceiling relies on SQLite and package key agreeing: NULL, numbers, text, blobs.
func (a affinity) Ceiling(bound []byte) sqltable.Cut {
	switch {
	case sqltable.Reaches(nil, bound):
		return sqltable.Before(nil)
	case a != affinityText && sqltable.Reaches(math.Inf(1), bound):
		return a.numberCeiling(bound)
	case bound[0] < element.TagString:
		return sqltable.Before("")
	case bound[0] == element.TagString:
		s, after := sqltable.TextCeiling(bound[1:])
		return sqltable.Cut{Prefix: []any{string(s)}, After: after}
	case bound[0] == element.TagBytes:
		s, after := sqltable.TextCeiling(bound[1:])
		return sqltable.Cut{Prefix: []any{s}, After: after}
	}
	return sqltable.AfterAll
}

// numberCeiling searches with the encoder, and so needs no knowledge of the
// many ways in which a number can be malformed.
func (a affinity) numberCeiling(bound []byte) sqltable.Cut {
	// As integers, the bits of floats sort by magnitude.
	float := func(i int64) float64 { return math.Copysign(math.Float64frombits(uint64(max(i, -i))), float64(i)) }
	inf := int64(math.Float64bits(math.Inf(1)))
	f := float(sqltable.Search(-inf, inf, func(i int64) bool { return sqltable.Reaches(float(i), bound) }))

	if a != affinityReal && sqltable.Reaches(int64(math.MaxInt64), bound) {
		n := sqltable.Search(math.MinInt64, math.MaxInt64, func(i int64) bool { return sqltable.Reaches(i, bound) })
		if sqltable.Reaches(f, key.Append(nil, n)) {
			return sqltable.Before(n)
		}
	}
	// A whole float may stand for the integer, which can be on either side.
	v := a.asKey(f)
	if !sqltable.Reaches(v, bound) {
		return sqltable.After(v)
	}
	return sqltable.Before(v)
}
