package encodingtests

import (
	"cmp"
	"database/sql"
	"math"
	"slices"
	"strings"
	"testing"
	"time"
	"unique"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/typedtest"
)

type (
	userID  int32
	name    string
	uuid    [16]byte
	instant time.Time
)

var noon = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

func requireStoredAs[K any](t *testing.T, k K, formatted string) {
	t.Helper()
	table := typedtest.Open[K, K, K](t, typedtest.NewCache(t), "t")
	require.NoError(t, table.Put(ctx, k, k, k))
	for e, err := range table.Untyped().All(ctx) {
		require.NoError(t, err)
		assert.Equal(t, formatted, key.Format(e.Partition))
		assert.Equal(t, formatted, key.Format(e.Key))
	}
	assert.Equal(t, []typed.Entry[K, K, K]{{Partition: k, Key: k, Value: k}}, typedtest.Collect(t, table.All(ctx)))
}

func TestKeysAreTuplesOfPackageKey(t *testing.T) {
	type inner struct {
		A int8
		B int8 `key:"desc"`
	}
	type nested struct {
		inner
		Flipped inner `key:"desc"`
	}
	type optional struct {
		A, B *int
		C    sql.NullString `key:"desc"`
		D    sql.Null[userID]
		E    key.Null
	}
	requireStoredAs(t, userID(-7), "(-7)")
	requireStoredAs(t, uint64(math.MaxUint64), "(18446744073709551615)")
	requireStoredAs(t, float32(1.5), "(1.5)")
	requireStoredAs(t, name("a\x00b"), key.Format(key.Append(nil, "a\x00b")))
	requireStoredAs(t, true, "(true)")
	requireStoredAs(t, []byte{1}, key.Format(key.Append(nil, []byte{1})))
	requireStoredAs(t, [3]byte{1, 2, 3}, key.Format(key.Append(nil, []byte{1, 2, 3})))
	requireStoredAs(t, uuid{1}, key.Format(key.Append(nil, uuid{1})))
	requireStoredAs(t, noon, "(2026-03-01T12:00:00Z)")
	requireStoredAs(t, instant(noon), "(2026-03-01T12:00:00Z)")
	requireStoredAs(t, none{}, "()")
	requireStoredAs(t, nested{inner{1, 2}, inner{3, 4}}, "(1, 2 desc, 3 desc, 4)")
	requireStoredAs(t, optional{B: new(0), D: sql.Null[userID]{V: 5, Valid: true}}, "(null, 0, null desc, 5, null)")
}

func openError[P, K, V any](t *testing.T) error {
	_, err := typed.Open(typedtest.NewCache(t), "t", typed.Options[P, K, V]{})
	return err
}

func TestOpenNamesWhatItCannotEncode(t *testing.T) {
	type tagged struct {
		A int `key:"down"`
	}
	type list struct{ Next *list }
	type hooks struct{ onDone func() }
	type job struct{ Steps map[string][]*hooks }
	type nested struct{ A struct{ B chan int } }
	for want, err := range map[string]error{
		`table "t": the partition type: []int cannot be in a key`:        openError[[]int, int, int](t),
		"the key type: interface {} cannot be in a key":                  openError[int, any, int](t),
		`field A: unknown tag key:"down"`:                                openError[int, tagged, int](t),
		"field Next: *encodingtests.list cannot be in a key":             openError[int, list, int](t),
		"field Steps: field onDone: func() is a function, which cannot":  openError[int, int, job](t),
		"needs a Codec, such as typed.JSON: field A.B: chan int is a ch": openError[int, int, nested](t),
		"field Err: error is an interface":                               openError[int, int, struct{ Err error }](t),
		"field Zone: a copy of a time.Location would not work":           openError[int, int, struct{ Zone *time.Location }](t),
		"field H: a copy of a unique.Handle[string] would not work":      openError[struct{ H unique.Handle[string] }, int, int](t),
	} {
		assert.ErrorContains(t, err, want, hooks{onDone: nil})
	}
	_, err := typed.Open(nil, "t", typed.Options[int, int, int]{})
	assert.ErrorContains(t, err, "the cache is nil")
}

type place struct {
	Floor int `key:"desc"`
	Room  string
	Seat  uint16 `key:"desc"`
}

func (a place) compare(b place, fields int) int {
	orders := []int{cmp.Compare(b.Floor, a.Floor), cmp.Compare(a.Room, b.Room), cmp.Compare(b.Seat, a.Seat)}
	return cmp.Or(orders[:fields]...)
}

var places = rapid.Custom(func(t *rapid.T) place {
	return place{
		rapid.SampledFrom([]int{-256, -1, 0, 255}).Draw(t, "floor"),
		rapid.SampledFrom([]string{"", "a", "a\x00", "a\xff", "b"}).Draw(t, "room"),
		rapid.SampledFrom([]uint16{0, 1, 255, 256}).Draw(t, "seat"),
	}
})

// drawBound also returns the bound's own test. inside is the side that the range is on.
func drawBound(t *rapid.T, inside int) (typed.Bound[place], func(place) bool) {
	at, fields := places.Draw(t, "bound"), rapid.IntRange(0, 3).Draw(t, "fields")
	switch rapid.IntRange(0, 2).Draw(t, "kind") {
	case 0:
		return typed.Including(at).Fields(fields), func(p place) bool { return p.compare(at, fields) != -inside }
	case 1:
		return typed.Excluding(at).Fields(fields), func(p place) bool { return p.compare(at, fields) == inside }
	}
	return typed.Bound[place]{}, func(place) bool { return true }
}

func TestRangesAndPagesAgreeWithAModel(t *testing.T) {
	table := typedtest.Open[int, place, int](t, typedtest.NewCache(t), "t")
	rapid.Check(t, func(t *rapid.T) {
		require.NoError(t, table.InvalidateAll(ctx))
		all := rapid.SliceOfNDistinct(places, 5, 40, rapid.ID).Draw(t, "rows")
		for _, p := range all {
			require.NoError(t, table.Put(ctx, 1, p, 0))
		}
		slices.SortFunc(all, func(a, b place) int { return a.compare(b, 3) })
		start, afterStart := drawBound(t, 1)
		end, beforeEnd := drawBound(t, -1)
		var inside, outside []place
		for _, p := range all {
			if afterStart(p) && beforeEnd(p) {
				inside = append(inside, p)
			} else {
				outside = append(outside, p)
			}
		}
		r := typed.Range[place]{Start: start, End: end, Reverse: rapid.Bool().Draw(t, "reverse")}
		if r.Reverse {
			slices.Reverse(inside)
		}
		require.Equal(t, inside, typedtest.KeysOf(typedtest.Collect(t, table.Scan(ctx, 1, r))))

		r.Limit = rapid.IntRange(0, 4).Draw(t, "limit")
		var paged []place
		for next := r; ; next = next.After(paged[len(paged)-1]) {
			rows, more, err := table.Page(ctx, 1, next)
			require.NoError(t, err)
			paged = append(paged, typedtest.KeysOf(rows)...)
			require.Equal(t, len(paged) < len(inside), more)
			if !more {
				break
			}
			require.Len(t, rows, r.Limit)
		}
		require.Equal(t, inside, paged)

		r.Limit = 0
		require.NoError(t, table.DeleteRange(ctx, 1, r))
		require.Equal(t, outside, typedtest.KeysOf(typedtest.Collect(t, table.Scan(ctx, 1, typed.Range[place]{}))))
	})
}

func TestPrefixes(t *testing.T) {
	type word struct {
		Page int
		Text string `key:"desc"`
	}
	table := typedtest.Open[none, word, none](t, typedtest.NewCache(t), "t")
	for page := range 3 {
		for text := range strings.FieldsSeq("ad ada adam b") {
			require.NoError(t, table.Put(ctx, none{}, word{page, text}, none{}))
		}
	}
	scan := func(r typed.Range[word]) []word {
		return typedtest.KeysOf(typedtest.Collect(t, table.Scan(ctx, none{}, r)))
	}
	assert.Equal(t, []word{{1, "b"}, {1, "adam"}, {1, "ada"}, {1, "ad"}}, scan(typed.Prefix(word{Page: 1}, 1)))
	assert.Equal(t, []word{{1, "ada"}}, scan(typed.Prefix(word{1, "ada"}, 2)))
	assert.Equal(t, []word{{1, "adam"}, {1, "ada"}}, scan(typed.StartsWith(word{1, "ada"}, 2)))
	assert.Len(t, scan(typed.StartsWith(word{1, ""}, 2)), 4)

	onePage := typed.Prefix(word{Page: 1}, 1)
	assert.Len(t, scan(onePage.After(word{0, "b"})), 4, "a cursor widens no range")
	onePage.Reverse = true
	assert.Len(t, scan(onePage.After(word{2, "ad"})), 4)
	assert.Empty(t, scan(onePage.After(word{0, "ad"})))

	assert.ErrorContains(t, table.DeleteRange(ctx, none{}, typed.Prefix(word{}, 3)), "counts 3 fields, and the key has 2")
	assert.ErrorContains(t, table.DeleteRange(ctx, none{}, typed.StartsWith(word{}, 1)), "must be a string or bytes")
	_, _, err := table.Page(ctx, none{}, typed.Range[word]{Limit: -1})
	assert.ErrorContains(t, err, "must not be negative")
	assert.Len(t, scan(typed.Range[word]{}), 12)
}

func TestRowsOfOtherTypesAreErrors(t *testing.T) {
	cache := typedtest.NewCache(t)
	narrow := typedtest.Open[int, int, int8](t, cache, "t")
	require.NoError(t, narrow.Untyped().Put(ctx, key.Append(nil, 1), key.Append(nil, 300), key.Append(nil, 300)))
	require.NoError(t, narrow.Untyped().Put(ctx, key.Append(nil, 2), key.Append(nil, 0), key.Append(key.Append(nil, 1), 2)))
	require.NoError(t, narrow.Untyped().Put(ctx, key.Append(nil, 3), key.Append(nil, "secret"), key.Append(nil, 1)))
	_, found, err := narrow.Get(ctx, 1, 300)
	assert.False(t, found)
	assert.ErrorContains(t, err, "decode the value: the number does not fit in int8")
	assert.ErrorContains(t, typedtest.Got(narrow.Get(ctx, 2, 0)).Err, "int8 has no field for the last 3 bytes")
	_, _, err = narrow.Page(ctx, 3, typed.Range[int]{})
	require.ErrorContains(t, err, "decode the key")
	assert.NotContains(t, err.Error(), "secret")
	assert.ErrorIs(t, typedtest.Open[string, int, int](t, cache, "long").Put(ctx, strings.Repeat("x", 1<<16), 0, 0), rowcache.ErrTooLarge)
}
