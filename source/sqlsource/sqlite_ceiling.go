package sqlsource

import (
	"bytes"
	"math"

	"github.com/shoal/shoal/rowcache/key"
)

// ceiling returns the cut, in ascending order, below the column's values whose
// ascending encoding is bound or more. None of them is a proper prefix of bound.
// It relies on SQLite and package key agreeing: NULL, numbers, text, blobs.
func (c column) ceiling(bound []byte) cut {
	text, blob := key.Append(nil, ""), key.Append(nil, []byte{})
	switch {
	case reaches(key.Null{}, bound):
		return before(nil)
	case c.affinity != affinityText && reaches(math.Inf(1), bound):
		return c.numberCeiling(bound)
	case bound[0] < text[0]:
		return before("")
	case bound[0] == text[0]:
		s, after := textCeiling(bound[1:])
		return cut{[]any{string(s)}, after}
	case bound[0] == blob[0]:
		s, after := textCeiling(bound[1:])
		return cut{[]any{s}, after}
	}
	return afterAll
}

func reaches[T key.Element](v T, bound []byte) bool {
	var buf [32]byte
	return bytes.Compare(key.Append(buf[:0], v), bound) >= 0
}

// numberCeiling searches with the encoder, and so needs no knowledge of the
// many ways in which a number can be malformed.
func (c column) numberCeiling(bound []byte) cut {
	// As integers, the bits of floats sort by magnitude.
	float := func(i int64) float64 { return math.Copysign(math.Float64frombits(uint64(max(i, -i))), float64(i)) }
	inf := int64(math.Float64bits(math.Inf(1)))
	f := float(search(-inf, inf, func(i int64) bool { return reaches(float(i), bound) }))

	if c.affinity != affinityReal && reaches(int64(math.MaxInt64), bound) {
		n := search(math.MinInt64, math.MaxInt64, func(i int64) bool { return reaches(i, bound) })
		if reaches(f, key.Append(nil, n)) {
			return before(n)
		}
	}
	// A whole float may stand for the integer, which can be on either side.
	v := c.asKey(f)
	if bytes.Compare(appendValue(nil, v, false), bound) < 0 {
		return after(v)
	}
	return before(v)
}

// search returns the least i in [lo, hi] that is ok. hi must be.
func search(lo, hi int64, ok func(int64) bool) int64 {
	for lo < hi {
		if mid := lo + int64((uint64(hi)-uint64(lo))/2); ok(mid) {
			hi = mid
		} else {
			lo = mid + 1
		}
	}
	return lo
}

// textCeiling places the body of a string or blob that is cut short or badly
// escaped: just before s, or just after it. docs/keys.md defines the escapes.
func textCeiling(body []byte) (s []byte, after bool) {
	const escape = 0x01
	s = make([]byte, 0, len(body)) // never nil, which would bind as NULL
	for i := 0; i < len(body); i++ {
		if body[i] != escape {
			s = append(s, body[i])
			continue
		}
		switch i++; {
		case i == len(body) || body[i] == 0:
			return s, true
		case body[i] > escape+1:
			return append(s, escape+1), false
		}
		s = append(s, body[i]-1)
	}
	return s, false
}
