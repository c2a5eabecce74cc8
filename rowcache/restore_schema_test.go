package rowcache_test

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
)

func TestATableLoadsOnlyRowsOfItsSchema(t *testing.T) {
	type opens []rowcache.TableOptions
	var (
		none = rowcache.TableOptions{}
		a    = rowcache.TableOptions{KeySchema: "k", ValueSchema: "a"}
		b    = rowcache.TableOptions{KeySchema: "k", ValueSchema: "b"}
	)
	for name, c := range map[string]struct {
		before, after opens
		rows          int64
	}{
		"the same":        {opens{a}, opens{a}, 1},
		"other values":    {opens{a}, opens{b}, 0},
		"other keys":      {opens{a}, opens{{KeySchema: "l", ValueSchema: "a"}}, 0},
		"none now":        {opens{a}, opens{none}, 1},
		"none then":       {opens{none}, opens{a}, 0},
		"also opened raw": {opens{a, none}, opens{none, a, a}, 1},
	} {
		t.Run(name, func(t *testing.T) {
			open := func(all opens) (cache *rowcache.Cache, table *rowcache.Table) {
				cache = newCache(t, smallest)
				for _, o := range all {
					var err error
					table, err = cache.OpenTable("t", o)
					require.NoError(t, err)
				}
				return cache, table
			}
			before, table := open(c.before)
			require.NoError(t, table.Put(ctx, []byte("p"), []byte("k"), []byte("v")))
			after, _ := open(c.after)
			loaded, err := after.Load(ctx, bytes.NewReader(saved(t, before)), rowcache.LoadOptions{})
			require.NoError(t, err)
			require.Equal(t, rowcache.Loaded{Rows: c.rows, Skipped: 1 - c.rows}, loaded)
		})
	}
}
