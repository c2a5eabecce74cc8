package encodingtests

import (
	"encoding/json"
	"math"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/typedtest"
)

// requireRoundTrip reads value into what an earlier read might have left.
func requireRoundTrip[V any](t *testing.T, codec typed.Codec[V], earlier, value V, stored string) {
	t.Helper()
	table, err := typed.Open(typedtest.NewCache(t), "t", typed.Options[none, none, V]{Codec: codec})
	require.NoError(t, err)
	require.NoError(t, table.Put(ctx, none{}, none{}, value))
	raw, _, err := table.Untyped().Get(ctx, nil, nil, nil)
	require.NoError(t, err)
	assert.Equal(t, stored, string(raw))
	found, err := table.GetInto(ctx, none{}, none{}, &earlier)
	assert.Equal(t, typedtest.Present(value), typedtest.Got(earlier, found, err))
}

// shout has no AppendBinary, and an UnmarshalBinary that expects a zero value.
type shout struct{ text string }

func (s shout) MarshalBinary() ([]byte, error) { return []byte(s.text + "!"), nil }

func (s *shout) UnmarshalBinary(data []byte) error {
	s.text += string(data[:len(data)-1])
	return nil
}

func TestCodecs(t *testing.T) {
	address := netip.MustParseAddr("1.2.3.4")
	requireRoundTrip(t, typed.Bytes[json.RawMessage](), json.RawMessage("long"), json.RawMessage("{}"), "{}")
	requireRoundTrip(t, typed.String[name](), "old", "ada", "ada")
	requireRoundTrip(t, typed.JSON[map[string]int](), map[string]int{"old": 1}, map[string]int{"a": 1}, `{"a":1}`)
	requireRoundTrip(t, typed.Binary[netip.Addr](), netip.Addr{}, address, "\x01\x02\x03\x04")
	requireRoundTrip(t, typed.Binary[shout](), shout{"old"}, shout{"hi"}, "hi!")
}

func TestDefaultCodecs(t *testing.T) {
	type stamped struct {
		time.Time // whose MarshalBinary would drop Count
		Count     *int
	}
	requireRoundTrip(t, nil, []byte("long"), []byte("ab"), "ab")
	requireRoundTrip(t, nil, json.RawMessage("long"), json.RawMessage("{}"), "{}")
	requireRoundTrip(t, nil, name("old"), "ada", "ada")
	requireRoundTrip(t, nil, [2]byte{}, [2]byte{'a', 'b'}, "ab")
	requireRoundTrip(t, nil, shout{"old"}, shout{"hi"}, "hi!")
	requireRoundTrip(t, nil, 1, 2, string(key.Append(nil, 2)))
	requireRoundTrip(t, nil, stamped{Count: new(1)}, stamped{Time: noon}, string(key.Append(key.Append(nil, noon), key.Null{})))
}

func TestResultsShareNoMemory(t *testing.T) {
	table := typedtest.Open[int, []byte, []byte](t, typedtest.NewCache(t), "t")
	want := []typed.Row[[]byte, []byte]{{Key: []byte("a"), Value: []byte("1")}, {Key: []byte("b"), Value: []byte("2")}}
	for _, row := range want {
		require.NoError(t, table.Put(ctx, 0, row.Key, row.Value))
	}
	first := typedtest.Got(table.Get(ctx, 0, []byte("a")))
	rows := typedtest.Collect(t, table.Scan(ctx, 0, typed.Range[[]byte]{}))
	assert.Equal(t, typedtest.Present([]byte("2")), typedtest.Got(table.Get(ctx, 0, []byte("b"))))
	assert.Equal(t, typedtest.Present([]byte("1")), first)
	assert.Equal(t, want, rows)
}

func TestAValueThatCannotBeEncodedWritesNothing(t *testing.T) {
	cache := typedtest.NewCache(t)
	table, err := typed.Open(cache, "t", typed.Options[int, int, float64]{Codec: typed.JSON[float64]()})
	require.NoError(t, err)
	require.NoError(t, table.Put(ctx, 0, 0, 1))
	assert.ErrorContains(t, table.Put(ctx, 0, 0, math.NaN()), `table "t": encode the value: json: unsupported value`)

	var b typed.Batch
	table.In(&b).Put(0, 0, 2)
	table.In(&b).Put(0, 1, math.NaN())
	table.In(&b).Put(0, 2, 3)
	assert.ErrorContains(t, b.Apply(ctx, cache), "unsupported value")
	assert.Equal(t, []typed.Row[int, float64]{{Key: 0, Value: 1}}, typedtest.Collect(t, table.Scan(ctx, 0, typed.Range[int]{})))

	b.Reset()
	table.In(&b).Put(0, 0, 2)
	require.NoError(t, b.Apply(ctx, cache))
	assert.Equal(t, typedtest.Present(2.0), typedtest.Got(table.Get(ctx, 0, 0)))
}
