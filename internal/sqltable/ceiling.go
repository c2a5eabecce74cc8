package sqltable

import (
	"bytes"
)

// Reaches reports whether the ascending encoding of v is at least bound.
func Reaches(v any, bound []byte) bool {
	var buf [32]byte
	return bytes.Compare(AppendValue(buf[:0], v, false), bound) >= 0
}

// Search returns the least i in [lo, hi] for which ok is true. It must be true for hi.
func Search(lo, hi int64, ok func(int64) bool) int64 {
	for lo < hi {
		if mid := lo + int64((uint64(hi)-uint64(lo))/2); ok(mid) {
			hi = mid
		} else {
			lo = mid + 1
		}
	}
	return lo
}

// TextCeiling takes the body of a string or blob that is truncated or badly escaped,
// and says where it sorts: just before s, or just after it. docs/keys.md defines the escapes.
func TextCeiling(body []byte) (s []byte, after bool) {
	const escape = 0x01
	s = make([]byte, 0, len(body)) // never nil, which would bind as NULL
	for i := 0; i < len(body); i++ {
		if body[i] != escape {
			s = append(s, body[i])
			continue
		}
		i++
		switch {
		case i == len(body) || body[i] == 0:
			return s, true
		case body[i] > escape+1:
			return append(s, escape+1), false
		}
		s = append(s, body[i]-1)
	}
	return s, false
}
