package encodingtests

import (
	"database/sql"
	"encoding/json"
	"fmt"
	"math"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/typedtest"
)

// storedBytes returns a line with what the cache holds for v, once it has read that back.
func storedBytes[T any](t *testing.T, name string, v T, isKey bool) string {
	cache := typedtest.NewCache(t)
	line := name
	if isKey {
		keys := typedtest.Open[T, none, none](t, cache, "keys")
		require.NoError(t, keys.Put(ctx, v, none{}, none{}))
		for e, err := range keys.Untyped().All(ctx) {
			require.NoError(t, err)
			line += fmt.Sprintf(" key=%x", e.Partition)
		}
		assert.Equal(t, []typed.Entry[T, none, none]{{Partition: v}}, typedtest.Collect(t, keys.All(ctx)), name)
	}
	values := typedtest.Open[none, none, T](t, cache, "values")
	require.NoError(t, values.Put(ctx, none{}, none{}, v))
	assert.Equal(t, typedtest.Present(v), typedtest.Got(values.Get(ctx, none{}, none{})), name)
	return line + fmt.Sprintf(" value=%x\n", typedtest.Got(values.Untyped().Get(ctx, nil, nil, nil)).Value)
}

// A point has methods, which only a whole value goes through.
type point struct{ X, Y uint8 }

func (p point) MarshalBinary() ([]byte, error) { return []byte{p.X, p.Y}, nil }

func (p *point) UnmarshalBinary(data []byte) error {
	p.X, p.Y = data[0], data[1]
	return nil
}

// The first release wrote testdata/release.golden. It must never change.
func TestTheBytesOfTheFirstReleaseStay(t *testing.T) {
	type numbers struct {
		A int8
		B int16
		C int32
		D int64
		E uint8
		F uint16
		G uint32
		H uint64
		I uintptr
		J float32
		K float64
		L time.Duration
	}
	type texts struct {
		A string
		B []byte
		C [3]byte
		D uuid
		E json.RawMessage
		F net.IP
		G [0]byte
	}
	type nullables struct {
		A *int
		B *string
		C *[]byte
		D *time.Time
		E sql.NullString
		F sql.Null[float64]
		G sql.NullTime
		H sql.Null[[]byte]
		I key.Null
	}
	type inner struct {
		A bool
		B name `key:"desc"`
	}
	type nested struct {
		inner
		time.Time
		At    instant
		Point point
		Empty none
	}
	type all struct {
		Numbers   numbers
		Texts     texts
		Nullables nullables
		Nested    nested
	}
	type flipped struct {
		All all `key:"desc"`
	}
	lowest := numbers{math.MinInt8, math.MinInt16, math.MinInt32, math.MinInt64, 0, 0, 0, 0, 0, -0.1, math.Inf(-1), -1}
	highest := numbers{math.MaxInt8, math.MaxInt16, math.MaxInt32, math.MaxInt64, 255, 65535, math.MaxUint32, math.MaxUint64, 1 << 24, 3, 1e15 + 0.5, time.Hour}
	long := strings.Repeat("long", 20)
	text := texts{long + "\x00\x01\x02\xff", []byte{}, [3]byte{0, 1, 2}, uuid{15: 1}, json.RawMessage(long), net.IP{10, 0, 0, 1}, [0]byte{}}
	full := nullables{
		new(0), new(""), new([]byte{}), &noon, sql.NullString{String: "a", Valid: true}, sql.Null[float64]{V: 1.5, Valid: true},
		sql.NullTime{Valid: true}, sql.Null[[]byte]{V: []byte{1}, Valid: true}, key.Null{},
	}
	deep := nested{inner{true, "b"}, noon.Add(1), instant(noon), point{1, 2}, none{}}

	want, err := os.ReadFile("../../testdata/release.golden")
	require.NoError(t, err)
	lines := storedBytes(t, "int", -300, true) + storedBytes(t, "float", 0.1, true) + storedBytes(t, "bool", true, true) +
		storedBytes(t, "string", "a\x00b", true) + storedBytes(t, "name", name("ada"), true) + storedBytes(t, "bytes", []byte{0, 1}, true) +
		storedBytes(t, "array", [2]byte{0, 9}, true) + storedBytes(t, "uuid", uuid{1}, true) + storedBytes(t, "time", noon, true) +
		storedBytes(t, "instant", instant(noon), true) + storedBytes(t, "none", none{}, true) + storedBytes(t, "point", point{1, 2}, true) +
		storedBytes(t, "nil", (*int)(nil), true) + storedBytes(t, "pointer", new("a"), true) + storedBytes(t, "time-pointer", &noon, true) +
		storedBytes(t, "address", netip.MustParseAddr("fe80::1%eth0"), false) + storedBytes(t, "shout", shout{"hi"}, false) +
		storedBytes(t, "lowest", lowest, true) + storedBytes(t, "highest", highest, true) + storedBytes(t, "texts", text, true) +
		storedBytes(t, "nulls", nullables{}, true) + storedBytes(t, "nullables", full, true) + storedBytes(t, "nested", deep, true) +
		storedBytes(t, "flipped", flipped{all{lowest, text, full, deep}}, true) + storedBytes(t, "flipped-nulls", flipped{all{highest, text, nullables{}, deep}}, true)
	assert.Equal(t, string(want), lines)
}
