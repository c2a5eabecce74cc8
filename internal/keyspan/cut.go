package keyspan

import "bytes"

// A Cut is a place between keys: just before Key, just after it, or above all.
// The zero Cut is below all keys.
type Cut struct {
	Key   []byte
	After bool
	Top   bool
}

// Before returns the cut just before key.
func Before(key []byte) Cut { return Cut{Key: key} }

// After returns the cut just after key.
func After(key []byte) Cut { return Cut{Key: key, After: true} }

// Top returns the cut above all keys.
func Top() Cut { return Cut{Top: true} }

// cutAt reads the bound k+"\x00" as "after k", so that k itself can anchor it.
func cutAt(bound []byte) Cut {
	if n := len(bound); n > 0 && bound[n-1] == 0 {
		return After(bound[:n-1])
	}
	return Before(bound)
}

// Bottom reports whether c is below all keys.
func (c Cut) Bottom() bool { return len(c.Key) == 0 && !c.After && !c.Top }

// Below reports whether c is below key.
func (c Cut) Below(key []byte) bool {
	if c.Top {
		return false
	}
	order := bytes.Compare(c.Key, key)
	return order < 0 || order == 0 && !c.After
}

// Append appends c as a bound of a [Span]. The top appends nothing.
func (c Cut) Append(dst []byte) []byte {
	dst = append(dst, c.Key...)
	if c.After {
		dst = append(dst, 0)
	}
	return dst
}

// NoneBetween reports whether no key lies above lo and below hi.
func NoneBetween(lo, hi Cut) bool {
	switch {
	case lo.Top || hi.Top:
		return lo.Top
	case !lo.After:
		return hi.Below(lo.Key)
	case hi.After:
		return bytes.Compare(hi.Key, lo.Key) <= 0
	}
	return bytes.Compare(hi.Key, lo.Key) <= 0 || follows(lo.Key, hi.Key)
}

// follows reports whether next is the very next key after key.
func follows(key, next []byte) bool {
	n := len(key)
	return len(next) == n+1 && next[n] == 0 && bytes.Equal(key, next[:n])
}
