package sqlsource

import (
	"math"

	"github.com/shoal/shoal/rowcache/key"
)

// ceiling relies on SQLite and package key agreeing: NULL, numbers, text, blobs.
func (a affinity) ceiling(bound []byte) cut {
	switch {
	case reaches(nil, bound):
		return before(nil)
	case a != affinityText && reaches(math.Inf(1), bound):
		return a.numberCeiling(bound)
	case bound[0] < textTag:
		return before("")
	case bound[0] == textTag:
		s, after := textCeiling(bound[1:])
		return cut{[]any{string(s)}, after}
	case bound[0] == blobTag:
		s, after := textCeiling(bound[1:])
		return cut{[]any{s}, after}
	}
	return afterAll
}

// numberCeiling searches with the encoder, and so needs no knowledge of the
// many ways in which a number can be malformed.
func (a affinity) numberCeiling(bound []byte) cut {
	// As integers, the bits of floats sort by magnitude.
	float := func(i int64) float64 { return math.Copysign(math.Float64frombits(uint64(max(i, -i))), float64(i)) }
	inf := int64(math.Float64bits(math.Inf(1)))
	f := float(search(-inf, inf, func(i int64) bool { return reaches(float(i), bound) }))

	if a != affinityReal && reaches(int64(math.MaxInt64), bound) {
		n := search(math.MinInt64, math.MaxInt64, func(i int64) bool { return reaches(i, bound) })
		if reaches(f, key.Append(nil, n)) {
			return before(n)
		}
	}
	// A whole float may stand for the integer, which can be on either side.
	v := a.asKey(f)
	if !reaches(v, bound) {
		return after(v)
	}
	return before(v)
}
