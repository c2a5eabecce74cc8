package typed_test

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/typedtest"
)

// A scan decodes many rows at once, field by field, and leaves any unusual field to the general code.
type scanned struct {
	First  string
	Number int64
	When   time.Time
	Last   string
}

func TestAScanGivesWhatWasPut(t *testing.T) {
	cache := typedtest.NewCache(t)
	table := typedtest.Open[string, int64, scanned](t, cache, "t")
	rapid.Check(t, func(t *rapid.T) {
		require.NoError(t, table.InvalidateAll(ctx))
		texts := rapid.SliceOfN(rapid.SampledFrom([]string{"", "a", "é", strings.Repeat("long", 300), "\x00", "z\x01"}), 1, 3).Draw(t, "texts")
		text := rapid.SampledFrom(texts)
		rows := make([]typed.Row[int64, scanned], rapid.SampledFrom([]int{1, 2, 50, 200}).Draw(t, "rows"))
		for i := range rows {
			rows[i].Key = int64(i - 3)
			rows[i].Value = scanned{text.Draw(t, "first"), rapid.Int64Min(-1).Draw(t, "number"), noon, text.Draw(t, "last")}
			require.NoError(t, table.Put(ctx, "p", rows[i].Key, rows[i].Value))
		}
		require.Equal(t, rows, typedtest.Collect(t, table.Scan(ctx, "p", typed.Range[int64]{})))
	})
}

func TestAScanStopsAtARowOfAnotherType(t *testing.T) {
	good := key.Append(key.Append(key.Append(key.Append(nil, "first"), 1), noon), "last")
	for name, bad := range map[string]struct{ key, value []byte }{
		"a longer key":   {key.Append(key.Append(nil, 5), 1), good},
		"a longer value": {key.Append(nil, 5), key.Append(good[:len(good):len(good)], "more")},
		"a cut value":    {key.Append(nil, 5), good[:8]},
		"no value":       {key.Append(nil, 5), nil},
	} {
		table := typedtest.Open[string, int64, scanned](t, typedtest.NewCache(t), "t")
		for _, k := range []int64{1, 2, 3, 6, 7} {
			require.NoError(t, table.Put(ctx, "p", k, scanned{"first", 1, noon, "last"}))
		}
		require.NoError(t, table.Untyped().Put(ctx, key.Append(nil, "p"), bad.key, bad.value))
		var keys []int64
		var failure error
		for row, err := range table.Scan(ctx, "p", typed.Range[int64]{}) {
			failure = err
			if err == nil {
				keys = append(keys, row.Key)
			}
		}
		assert.Equal(t, []int64{1, 2, 3}, keys, name)
		assert.ErrorContains(t, failure, "decode", name)
	}
}
