package typed

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/rowcache/typed/internal/plan"
)

// A Range selects the rows of a partition from Start to End. The zero Range is the
// whole partition.
//
// Start comes before End in the table's order, even with Reverse. So on a
// descending field, Start has the greater value.
type Range[K any] struct {
	Start, End Bound[K]
	Reverse    bool // reads only: from the last row to the first
	Limit      int  // reads only: at most this many rows; 0 means no limit. DeleteRange refuses it.

	cursor      Bound[K] // from After
	cursorIsEnd bool
}

// A Bound is one end of a [Range]. The zero Bound is open.
type Bound[K any] struct {
	key K
	boundShape
}

type boundShape struct {
	kind    boundKind
	partial bool
	fields  int // of key that count, if partial
}

type boundKind uint8

const (
	open boundKind = iota
	including
	excluding
	startingWith // includes every text that starts with the last field's
)

// Including returns the bound at k that has k in the range.
func Including[K any](k K) Bound[K] { return Bound[K]{k, boundShape{kind: including}} }

// Excluding returns the bound at k that leaves k out of the range.
func Excluding[K any](k K) Bound[K] { return Bound[K]{k, boundShape{kind: excluding}} }

// Fields returns b with only the first n fields of its key counting. It includes
// or excludes all keys that have those, whatever their other fields are.
func (b Bound[K]) Fields(n int) Bound[K] {
	b.partial, b.fields = true, n
	return b
}

// Prefix returns the range of the keys whose first n fields are those of k.
func Prefix[K any](k K, n int) Range[K] {
	b := Including(k).Fields(n)
	return Range[K]{Start: b, End: b}
}

// StartsWith is [Prefix], except that the nth field, a string or bytes, need only
// start with that of k. A key that is no struct has one field.
func StartsWith[K any](k K, n int) Range[K] {
	b := Bound[K]{k, boundShape{kind: startingWith}}.Fields(n)
	return Range[K]{Start: b, End: b}
}

// After returns the rest of r after its row k, in the direction that r is read.
// With the last key of one page, it gives the next. Start and End still hold, so k
// may come from a client. It replaces an earlier After.
func (r Range[K]) After(k K) Range[K] {
	r.cursor.key, r.cursor.kind, r.cursorIsEnd = k, excluding, r.Reverse
	return r
}

// An untypedRange is a [Range], whose keys it refers to.
type untypedRange struct {
	start, end, cursor   untypedBound
	reverse, cursorIsEnd bool
	limit                int
}

type untypedBound struct {
	key plan.Var
	boundShape
}

func (r *Range[K]) untyped() untypedRange {
	return untypedRange{
		untypedBound{plan.VarOf(&r.Start.key), r.Start.boundShape},
		untypedBound{plan.VarOf(&r.End.key), r.End.boundShape},
		untypedBound{plan.VarOf(&r.cursor.key), r.cursor.boundShape},
		r.Reverse, r.cursorIsEnd, r.Limit,
	}
}

// encodeRange also encodes the partition. The result is valid while w is held.
func (w *scratch) encodeRange(partition plan.Var, r untypedRange) (raw rowcache.Range, err error) {
	if err = w.encodePartition(partition); err != nil {
		return raw, err
	}
	raw.Reverse, raw.Limit, w.rawKey = r.reverse, r.limit, w.rawKey[:0]
	if err = w.narrow(&raw, r.start, false); err != nil {
		return raw, err
	}
	if err = w.narrow(&raw, r.end, true); err != nil {
		return raw, err
	}
	err = w.narrow(&raw, r.cursor, r.cursorIsEnd)
	return raw, err
}

// isOneKey reports whether r, which is encoded as raw, has just the keys that begin with a whole key.
func (w *scratch) isOneKey(r untypedRange, raw rowcache.Range) bool {
	isWhole := r.start.kind == including && (!r.start.partial || r.start.fields == w.key.Fields())
	return isWhole && r.cursor.kind == open && len(raw.Start) > 0 && bytes.Equal(pastPrefix(slices.Clone(raw.Start)), raw.End)
}

// narrow applies one more bound to r. Its bytes follow those of the others in w.rawKey.
func (w *scratch) narrow(r *rowcache.Range, b untypedBound, isEnd bool) (err error) {
	if b.kind == open {
		return nil
	}
	from := len(w.rawKey)
	if w.rawKey, err = w.appendBound(w.rawKey, b); err != nil {
		return err
	}
	cut := slices.Clip(w.rawKey[from:])
	if isEnd != (b.kind == excluding) {
		cut = pastPrefix(cut)
	}
	switch {
	case len(cut) == 0 && b.kind == excluding:
		r.Start = []byte{0xFF} // every key has the empty prefix, so none is left
	case len(cut) == 0:
	case isEnd && (len(r.End) == 0 || bytes.Compare(cut, r.End) < 0):
		r.End = cut
	case !isEnd && bytes.Compare(cut, r.Start) > 0:
		r.Start = cut
	}
	return nil
}

// appendBound encodes what the keys at b begin with.
func (w *scratch) appendBound(dst []byte, b untypedBound) ([]byte, error) {
	from := len(dst)
	if !b.partial {
		b.fields = w.key.Fields()
	} else if b.fields < 0 || b.fields > w.key.Fields() {
		return nil, w.explain("the range", fmt.Errorf("a bound counts %d fields, and the key has %d", b.fields, w.key.Fields()))
	}
	dst, err := w.appendKey(dst, b.key, b.fields)
	if err != nil || b.kind != startingWith {
		return dst, err
	}
	if !endsInText(dst[from:]) {
		return nil, w.explain("the range", errors.New("the last field of StartsWith must be a string or bytes"))
	}
	return dst[:len(dst)-1], nil // without the text's terminator
}

func endsInText(tuple []byte) bool {
	var last any
	for len(tuple) > 0 {
		last, _, tuple, _ = key.DecodeAny(tuple) // we have just encoded it
	}
	switch last.(type) {
	case string, []byte:
		return true
	}
	return false
}

// pastPrefix turns p, in place, into the End of [rowcache.Prefix]. No element
// begins with 0xFF, so the result is open only if p is empty.
func pastPrefix(p []byte) []byte {
	for len(p) > 0 && p[len(p)-1] == 0xFF {
		p = p[:len(p)-1]
	}
	if len(p) > 0 {
		p[len(p)-1]++
	}
	return p
}
