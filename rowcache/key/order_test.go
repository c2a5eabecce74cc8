package key_test

import (
	"bytes"
	"cmp"
	"math"
	"math/big"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
)

func appendAs[T key.Element](dst []byte, v T, desc bool) []byte {
	if desc {
		return key.AppendDesc(dst, v)
	}
	return key.Append(dst, v)
}

func appendAny(dst []byte, v any, desc bool) []byte {
	switch v := v.(type) {
	case int64:
		return appendAs(dst, v, desc)
	case uint64:
		return appendAs(dst, v, desc)
	case float64:
		return appendAs(dst, v, desc)
	case string:
		return appendAs(dst, v, desc)
	case []byte:
		return appendAs(dst, v, desc)
	case bool:
		return appendAs(dst, v, desc)
	case time.Time:
		return appendAs(dst, v, desc)
	case [16]byte:
		return appendAs(dst, v, desc)
	}
	return appendAs(dst, v.(key.Null), desc)
}

var (
	awkwardBytes = rapid.SliceOfN(rapid.SampledFrom([]byte{0, 1, 2, 'a', 0xFE, 0xFF}), 0, 3)
	awkwardText  = rapid.Map(awkwardBytes, func(b []byte) string { return string(b) })

	numbers = rapid.OneOf(
		rapid.Int64().AsAny(), rapid.Uint64().AsAny(), rapid.Float64().AsAny(),
		rapid.Int64Range(-2, 2).AsAny(),
		rapid.Map(rapid.IntRange(-8, 8), func(i int) any { return float64(i) / 4 }),
		rapid.Map(rapid.Int64(), func(i int64) any { return float64(i) }),
		rapid.Map(rapid.Uint64(), func(u uint64) any { return math.Float64frombits(u) }),
		rapid.SampledFrom([]any{math.NaN(), math.Inf(1), math.Inf(-1), math.Copysign(0, -1), 0x1p64, -0x1p63}),
	)
	times = rapid.Custom(func(t *rapid.T) any {
		return time.Unix(rapid.Int64Range(-1<<60, 1<<60).Draw(t, "s"), rapid.Int64Range(0, 1e9-1).Draw(t, "ns"))
	})
	uuids = rapid.Map(awkwardBytes, func(b []byte) any { return [16]byte(append(b, make([]byte, 16)...)) })

	types = []*rapid.Generator[any]{
		rapid.Just[any](key.Null{}), numbers, awkwardText.AsAny(), awkwardBytes.AsAny(), rapid.Bool().AsAny(), times, uuids,
	}
	elements = rapid.OneOf(types...)
)

// A place is an element's position in the documented order, worked out without
// the encoding.
type place struct {
	rank   int
	number *big.Float
	tie    int
	text   string
	time   time.Time
}

func placeOf(v any) place {
	p := place{number: new(big.Float)}
	switch v := v.(type) {
	case int64:
		p.number = p.number.SetInt64(v)
		p.rank = 1
	case uint64:
		p.number = p.number.SetUint64(v)
		p.rank = 1
	case float64:
		if math.IsNaN(v) {
			p.rank = 2
			break
		}
		p.number = p.number.SetFloat64(v)
		p.rank = 1
		p.tie = 1
		if v < 0 {
			p.tie = -1
		}
	case string:
		p.rank, p.text = 3, v
	case []byte:
		p.rank = 4
		p.text = string(v)
	case bool:
		p.rank = 5
		if v {
			p.tie = 1
		}
	case time.Time:
		p.rank, p.time = 6, v
	case [16]byte:
		p.rank = 7
		p.text = string(v[:])
	}
	return p
}

func compareElements(x, y any) int {
	a, b := placeOf(x), placeOf(y)
	return cmp.Or(cmp.Compare(a.rank, b.rank), a.number.Cmp(b.number), cmp.Compare(a.tie, b.tie),
		cmp.Compare(a.text, b.text), a.time.Compare(b.time))
}

func compareTuples(a, b []any, desc []bool) int {
	for i := range min(len(a), len(b)) {
		if c := compareElements(a[i], b[i]); c != 0 && desc[i] {
			return -c
		} else if c != 0 {
			return c
		}
	}
	return cmp.Compare(len(a), len(b))
}

func encode(tuple []any, desc []bool) (b []byte) {
	for i, v := range tuple {
		b = appendAny(b, v, desc[i])
	}
	return b
}

func contains(r rowcache.Range, k []byte) bool {
	return bytes.Compare(k, r.Start) >= 0 && (len(r.End) == 0 || bytes.Compare(k, r.End) < 0)
}

func TestOrderWithinAType(t *testing.T) {
	for _, values := range types {
		rapid.Check(t, func(t *rapid.T) {
			vs := rapid.SliceOfN(values, 12, 12).Draw(t, "values")
			for _, a := range vs {
				for _, b := range vs {
					want := compareElements(a, b)
					require.Equal(t, want, bytes.Compare(appendAny(nil, a, false), appendAny(nil, b, false)), "%v, %v", a, b)
					require.Equal(t, -want, bytes.Compare(appendAny(nil, a, true), appendAny(nil, b, true)), "%v, %v", a, b)
				}
			}
		})
	}
}

func TestTuplesSortDecodeAndMatchPrefixes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		desc := rapid.SliceOfN(rapid.Bool(), 4, 4).Draw(t, "desc")
		part := rapid.SliceOfN(elements, 0, 2)
		shared := part.Draw(t, "shared")
		a, b := slices.Concat(shared, part.Draw(t, "a")), slices.Concat(shared, part.Draw(t, "b"))
		ka, kb := encode(a, desc), encode(b, desc)

		require.Equal(t, compareTuples(a, b, desc), bytes.Compare(ka, kb))
		isPrefix := len(a) <= len(b) && compareTuples(a, b[:len(a)], desc) == 0
		require.Equal(t, isPrefix, contains(key.Prefix(ka), kb))

		for i, want := range a {
			got, isDesc, rest, err := key.DecodeAny(ka)
			require.NoError(t, err)
			require.Zero(t, compareElements(want, got))
			require.Equal(t, desc[i], isDesc)
			ka = rest
		}
		require.Empty(t, ka)
	})
}

func TestStringsMatchWholeOrByTheirStart(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		a, tail := awkwardText.Draw(t, "a"), elements.Draw(t, "tail")
		head := slices.Grow(key.Append(nil, 1), 64)
		for _, b := range []string{a, a + awkwardText.Draw(t, "more"), awkwardText.Draw(t, "other")} {
			up := appendAny(key.Append(slices.Clip(head), b), tail, false)
			down := appendAny(key.AppendDesc(slices.Clip(head), b), tail, true)
			require.Equal(t, a == b, contains(key.Prefix(key.Append(slices.Clip(head), a)), up))
			require.Equal(t, a == b, contains(key.Prefix(key.AppendDesc(slices.Clip(head), a)), down))
			require.Equal(t, strings.HasPrefix(b, a), contains(key.StartsWith(head, a), up))
			require.Equal(t, strings.HasPrefix(b, a), contains(key.StartsWithDesc(head, a), down))
		}
		require.Zero(t, head[:len(head)+1][len(head)], "the caller's spare capacity was written")
	})
}
