package keyspan

import (
	"bytes"
	"math/bits"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// Bounds have up to two letters and keys up to three, so that wherever there is
// room between two bounds, some key is in it.
var bounds, keys = words(2), words(3)

func words(longest int) [][]byte {
	all := [][]byte{{}}
	for i := 0; len(all[i]) < longest; i++ {
		for _, letter := range []byte{0, 1, 0xFF} {
			all = append(all, append(bytes.Clone(all[i]), letter))
		}
	}
	slices.SortFunc(all, bytes.Compare)
	return all
}

// A keySet has a bit for each of the keys.
type keySet uint64

func where(f func(key []byte) bool) (set keySet) {
	for i, key := range keys {
		if f(key) {
			set |= 1 << i
		}
	}
	return set
}

func inSpan(spans ...Span) (set keySet) {
	for _, s := range spans {
		set |= where(func(key []byte) bool {
			return string(key) >= string(s.Start) && (len(s.End) == 0 || string(key) < string(s.End))
		})
	}
	return set
}

func above(c Cut) keySet {
	return where(func(key []byte) bool {
		return !c.Top && (string(key) > string(c.Key) || !c.After && string(key) == string(c.Key))
	})
}

func allSpans() (all []Span) {
	for _, start := range bounds {
		for _, end := range bounds {
			all = append(all, Span{start, end})
		}
	}
	return all
}

func allCuts() []Cut {
	all := []Cut{Top()}
	for _, key := range bounds {
		all = append(all, Before(key), After(key))
	}
	return all
}

func TestCuts(t *testing.T) {
	for _, lo := range allCuts() {
		require.Equal(t, above(lo), where(lo.Below), "%v", lo)
		require.Equal(t, above(lo) == inSpan(Span{}), lo.Bottom(), "%v", lo)
		for _, hi := range allCuts() {
			between := above(lo) &^ above(hi)
			require.Equal(t, between == 0, NoneBetween(lo, hi), "%v to %v", lo, hi)
			if between != 0 {
				require.Equal(t, between, inSpan(Between(lo, hi)), "%v to %v", lo, hi)
			}
		}
	}
}

func TestSpans(t *testing.T) {
	for _, s := range allSpans() {
		want := inSpan(s)
		lo, hi := s.Cuts()
		require.Equal(t, want, where(s.Contains), "%q", s)
		require.Equal(t, want, above(lo)&^above(hi), "%q", s)
		require.Equal(t, want == 0, s.Empty(), "%q", s)
		require.Equal(t, bits.OnesCount64(uint64(want)) == 1, s.IsPoint(), "%q", s)
	}
	for i, key := range keys {
		require.Equal(t, keySet(1)<<i, inSpan(Point(key)))
		require.True(t, Point(key).IsPoint())
	}
}

func TestSets(t *testing.T) {
	spans := slices.DeleteFunc(allSpans(), Span.Empty)
	members := make([]keySet, len(spans))
	for i, s := range spans {
		members[i] = inSpan(s)
	}
	for i, a := range spans {
		for j, b := range spans {
			set := Union([]Span{a, b})
			want := members[i] | members[j]
			require.Equal(t, want, inSpan(set...), "%q and %q", a, b)
			require.Equal(t, members[i]&members[j] == 0, len(set) == 2, "%q and %q", a, b)
			for k, c := range spans {
				shared := want&members[k] != 0
				if set.Overlaps(c) != shared || set.Meets(Set{c}) != shared || (Set{c}).Meets(set) != shared {
					require.Failf(t, "wrong overlap", "%q and %q", set, c)
				}
			}
		}
	}
}

func TestWalkLeavesBehindWhatItPasses(t *testing.T) {
	var w Walk
	for _, s := range allSpans() {
		lo, hi := s.Cuts()
		for _, c := range allCuts() {
			if above(c)&^above(lo) != 0 || above(hi)&^above(c) != 0 {
				continue // outside the span
			}
			for reverse, rest := range map[bool]keySet{false: inSpan(s) & above(c), true: inSpan(s) &^ above(c)} {
				w.Reset(s, reverse)
				require.Equal(t, s.Empty(), w.Done)
				if w.Done {
					continue
				}
				w.Advance(c)
				require.Equal(t, rest == 0, w.Done, "%q at %v", s, c)
				require.True(t, w.Done || inSpan(w.Rest) == rest, "%q at %v", s, c)
			}
		}
	}
	w.ResetPoint(keys[5])
	assert.Equal(t, Walk{Rest: Point(keys[5])}, w)
}

func TestBoundsLongerThanAnyKey(t *testing.T) {
	longest := bytes.Repeat([]byte{1}, MaxKey)
	beyond := append(bytes.Clone(longest), 7, 7)
	lo, hi := Span{Start: longest, End: beyond}.Cuts()
	assert.True(t, lo.Below(longest))
	assert.False(t, hi.Below(longest))
	assert.Len(t, hi.Key, MaxKey)
	assert.True(t, Span{Start: beyond, End: append(bytes.Clone(beyond), 9)}.Empty())
	assert.False(t, Point(beyond).IsPoint())
}

// eachPair calls f with every two spans that hold a key.
func eachPair(f func(a, b Span, inA, inB keySet)) {
	spans := slices.DeleteFunc(allSpans(), Span.Empty)
	for _, a := range spans {
		for _, b := range spans {
			f(a, b, inSpan(a), inSpan(b))
		}
	}
}

// outside returns the keys below all of a set, and those above all of it.
func outside(set keySet) (lower, higher keySet) {
	return 1<<bits.TrailingZeros64(uint64(set)) - 1, inSpan(Span{}) &^ (1<<bits.Len64(uint64(set)) - 1)
}

func TestOverlapsAndHull(t *testing.T) {
	eachPair(func(a, b Span, inA, inB keySet) {
		require.Equal(t, inA&inB != 0, a.Overlaps(b), "%q and %q", a, b)
		lower, higher := outside(inA | inB)
		require.Equal(t, inSpan(Span{})&^lower&^higher, inSpan(a.Hull(b)), "%q and %q", a, b)
	})
}

func TestUntil(t *testing.T) {
	eachPair(func(s, obstacle Span, inS, inObstacle keySet) {
		forward, backward := inS, inS
		if shared := inS & inObstacle; shared != 0 {
			lower, higher := outside(shared)
			forward, backward = inS&lower, inS&higher
		}
		for reverse, want := range map[bool]keySet{false: forward, true: backward} {
			passed, some := s.Until(obstacle, reverse)
			require.Equal(t, want != 0, some, "%q until %q, reverse %v", s, obstacle, reverse)
			if some {
				require.Equal(t, want, inSpan(passed), "%q until %q, reverse %v", s, obstacle, reverse)
			}
		}
	})
}
