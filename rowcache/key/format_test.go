package key_test

import (
	"bytes"
	"encoding/hex"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache/key"
)

// golden is in ascending order. Users have stored these bytes: a change here
// breaks their data.
var golden = []struct {
	v   any
	hex string
}{
	{key.Null{}, "01"},
	{math.Inf(-1), "16 800fffffffffffff"},
	{-0x1p64, "16 bc0fffffffffffff"},
	{-0x1p63, "17 7fffffffffffffff fe"},
	{int64(math.MinInt64), "17 7fffffffffffffff ff"},
	{int64(-256), "1d feff ff"},
	{-1.5, "1e fe fd c01fffffffffffff"},
	{-1.0, "1e fe fe"},
	{int64(-1), "1e fe ff"},
	{-0.5, "1f fd c01fffffffffffff"},
	{int64(0), "20 00"},
	{0.0, "20 01"},
	{math.SmallestNonzeroFloat64, "20 02 0000000000000001"},
	{int64(1), "21 01 00"},
	{1.0, "21 01 01"},
	{1.5, "21 01 02 3fe0000000000000"},
	{int64(255), "21 ff 00"},
	{int64(256), "22 0100 00"},
	{int64(math.MaxInt64), "28 7fffffffffffffff 00"},
	{0x1p63, "28 8000000000000000 01"},
	{uint64(math.MaxUint64), "28 ffffffffffffffff 00"},
	{0x1p64, "29 43f0000000000000"},
	{math.Inf(1), "29 7ff0000000000000"},
	{math.NaN(), "2a"},
	{"", "30 00"},
	{"a", "30 61 00"},
	{"a\x00", "30 61 0101 00"},
	{"a\x01", "30 61 0102 00"},
	{"a\x02", "30 61 02 00"},
	{"a\xff", "30 61 ff 00"},
	{[]byte{}, "31 00"},
	{[]byte{0, 0xff}, "31 0101 ff 00"},
	{false, "40"},
	{true, "41"},
	{time.Time{}, "50 7ffffff1886e0900 00000000"},
	{time.Unix(-1, 999_999_999).UTC(), "50 7fffffffffffffff 3b9ac9ff"},
	{time.Unix(0, 0).UTC(), "50 8000000000000000 00000000"},
	{time.Date(9999, 12, 31, 23, 59, 59, 1, time.UTC), "50 8000003afff4417f 00000001"},
	{[16]byte{0: 0xab, 15: 1}, "60 ab000000000000000000000000000001"},
}

func unhex(t testing.TB, s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	require.NoError(t, err)
	return b
}

func TestGoldenBytes(t *testing.T) {
	var previous []byte
	for _, g := range golden {
		want := unhex(t, g.hex)
		assert.Equal(t, want, appendAny(nil, g.v, false), "%#v", g.v)
		assert.Negative(t, bytes.Compare(previous, want), "%#v", g.v)
		previous = bytes.Clone(want)

		for i := range want {
			want[i] ^= 0xFF
		}
		assert.Equal(t, want, appendAny(nil, g.v, true), "%#v descending", g.v)
	}
}

func TestEqualValuesAreOneKey(t *testing.T) {
	assert.Equal(t, key.Append(nil, 0.0), key.Append(nil, math.Copysign(0, -1)))
	assert.Equal(t, key.Append(nil, math.NaN()), key.Append(nil, math.Float64frombits(0xFFF8_0000_0000_0123)))
	assert.Equal(t, key.Append(nil, []byte{}), key.Append(nil, []byte(nil)))
	assert.Equal(t, key.Append(nil, int8(7)), key.Append(nil, uint64(7)))
	assert.Equal(t, key.Append(nil, int16(-7)), key.Append(nil, int64(-7)))
	assert.Equal(t, key.Append(nil, float32(0.25)), key.Append(nil, 0.25))
	now := time.Now()
	assert.Equal(t, key.Append(nil, now), key.Append(nil, now.Round(0).In(time.FixedZone("", 3600))))
}

func TestNoAllocation(t *testing.T) {
	now := time.Now()
	var failed error
	assert.Zero(t, testing.AllocsPerRun(10, func() {
		var buf [128]byte
		b := key.Append(buf[:0], -70000)
		b = key.AppendDesc(b, 2.5)
		b = key.Append(b, now)
		b = key.Append(b, [16]byte{1})
		b = key.AppendDesc(b, "a\x00b")
		b = key.Append(b, []byte{0, 1, 2})
		b = key.Append(key.Append(b, true), key.Null{})

		_, b, _ = key.Decode[int](b)
		_, b, _ = key.DecodeDesc[float64](b)
		_, b, _ = key.Decode[time.Time](b)
		_, _, failed = key.Decode[[16]byte](b)
	}))
	assert.NoError(t, failed)
}

func TestFormat(t *testing.T) {
	var b []byte
	for _, v := range []any{key.Null{}, int64(1), 1.0, math.Inf(1), "a\n", []byte{0xfe}, true, time.Time{}, [16]byte{15: 1}} {
		b = appendAny(b, v, false)
	}
	b = append(key.AppendDesc(b, 2), 0x30, 0x61)
	assert.Equal(t, `(null, 1, 1.0, +Inf, "a\n", x'fe', true, 0001-01-01T00:00:00Z, `+
		`00000000-0000-0000-0000-000000000001, 2 desc, ?3061)`, key.Format(b))
	assert.Equal(t, "()", key.Format(nil))
}
