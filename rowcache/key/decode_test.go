package key_test

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache/key"
)

func roundTrip[T key.Element](t *testing.T, values ...T) {
	t.Helper()
	for _, want := range values {
		got, rest, err := key.Decode[T](key.AppendDesc(key.Append(nil, want), want))
		require.NoError(t, err)
		assert.Equal(t, want, got)
		got, rest, err = key.DecodeDesc[T](rest)
		require.NoError(t, err)
		assert.Equal(t, want, got)
		assert.Empty(t, rest)
	}
}

func TestEveryTypeRoundTrips(t *testing.T) {
	type (
		name string
		blob []byte
		uuid [16]byte
	)
	roundTrip(t, math.MinInt, -1, 0, math.MaxInt)
	roundTrip[int8](t, math.MinInt8, math.MaxInt8)
	roundTrip[int16](t, math.MinInt16, math.MaxInt16)
	roundTrip[int32](t, math.MinInt32, math.MaxInt32)
	roundTrip[time.Duration](t, math.MinInt64, math.MaxInt64)
	roundTrip[uint](t, 0, math.MaxUint)
	roundTrip[uint8](t, math.MaxUint8)
	roundTrip[uint16](t, math.MaxUint16)
	roundTrip[uint32](t, math.MaxUint32)
	roundTrip[uint64](t, math.MaxUint64)
	roundTrip[float32](t, 0.1, -math.MaxFloat32, float32(math.Inf(1)))
	roundTrip(t, 0.1, -1e300, 0x1p52-0.5)
	roundTrip[name](t, "", "\x00\x01\xff")
	roundTrip(t, blob{}, blob{1, 0, 0xfe})
	roundTrip(t, false, true)
	roundTrip(t, uuid{3: 9})
	roundTrip(t, time.Time{}, time.Date(-50000, 1, 2, 3, 4, 5, 6, time.UTC), time.Date(1e6, 1, 1, 0, 0, 0, 0, time.UTC))
	roundTrip(t, key.Null{})
}

func errorOf[T key.Element](tuple []byte) error {
	_, _, err := key.Decode[T](tuple)
	return err
}

func TestDecodeRefusesAnotherType(t *testing.T) {
	_, _, ascending := key.DecodeDesc[int](key.Append(nil, 1))
	for want, err := range map[string]error{
		"cannot decode a string into int":       errorOf[int](key.Append(nil, "1")),
		"cannot decode an integer into float64": errorOf[float64](key.Append(nil, 1)),
		"cannot decode a float into int":        errorOf[int](key.Append(nil, 1.0)),
		"cannot decode bytes into string":       errorOf[string](key.Append(nil, []byte("a"))),
		"cannot decode null into time.Time":     errorOf[time.Time](key.Append(nil, key.Null{})),
		"cannot decode a time into key.Null":    errorOf[key.Null](key.Append(nil, time.Time{})),
		"the number does not fit in int8":       errorOf[int8](key.Append(nil, 128)),
		"not fit in int8":                       errorOf[int8](key.Append(nil, -129)),
		"does not fit in uint8":                 errorOf[uint8](key.Append(nil, 256)),
		"does not fit in uint64":                errorOf[uint64](key.Append(nil, -1)),
		"does not fit in int64":                 errorOf[int64](key.Append(nil, uint64(1<<63))),
		"does not fit in float32":               errorOf[float32](key.Append(nil, 0.1)),
		"is descending: use DecodeDesc":         errorOf[int](key.AppendDesc(nil, 1)),
		"is ascending: use Decode":              ascending,
	} {
		assert.ErrorContains(t, err, want)
	}
}

func TestDecodeRefusesMalformedBytes(t *testing.T) {
	for hex, want := range map[string]string{
		"":                             "no more elements",
		"00":                           "no element begins with such a byte",
		"ff":                           "no element begins with such a byte",
		"22 01":                        "ends in the middle of a number",
		"21 01 02 3f":                  "ends in the middle of a number",
		"30 61":                        "ends in the middle of a string",
		"60 00":                        "ends in the middle of a UUID",
		"30 0103 00":                   "bad escape in a string",
		"31 01 00":                     "bad escape in bytes",
		"50 8000000000000000 3b9aca00": "nanoseconds",
		"22 0001 00":                   "canonical", // a leading zero
		"21 01 03":                     "canonical", // no such mark
		"1f ff":                        "canonical", // -0
		"1f fe":                        "canonical", // -0.0
		"17 7ffffffffffffffe ff":       "canonical", // below MinInt64
		"27 20000000000001 01":         "canonical", // 2^53+1 is no float
		"21 01 02 0000000000000001":    "canonical", // a fraction that rounds away
		"29 3ff0000000000000":          "canonical", // 1.0 is not huge
		"29 7ff8000000000000":          "canonical", // NaN has its own tag
	} {
		_, _, _, err := key.DecodeAny(unhex(t, hex))
		assert.ErrorContains(t, err, want, hex)
	}
}

// canonical checks that whatever decodes as a T encodes to the same bytes.
func canonical[T key.Element](t *testing.T, b []byte) {
	if v, rest, err := key.Decode[T](b); err == nil {
		require.Equal(t, b, append(key.Append(nil, v), rest...))
	}
	if v, rest, err := key.DecodeDesc[T](b); err == nil {
		require.Equal(t, b, append(key.AppendDesc(nil, v), rest...))
	}
}

func FuzzDecode(f *testing.F) {
	for _, g := range golden {
		f.Add(appendAny(appendAny(nil, g.v, false), g.v, true))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		require.NotContains(t, key.Format(b), "\n")
		for {
			canonical[int16](t, b)
			canonical[uint64](t, b)
			canonical[float32](t, b)
			canonical[string](t, b)
			canonical[time.Time](t, b)
			v, desc, rest, err := key.DecodeAny(b)
			if err != nil {
				return
			}
			require.Equal(t, b, append(appendAny(nil, v, desc), rest...))
			b = rest
		}
	})
}
