package rowcache_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
)

func TestTheStaticRowLeavesOnlyWithItsPartition(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy rowcache.Policy) {
		for _, ownVersion := range []bool{false, true} {
			c := newCache(t, rowcache.Options{Memory: mib, Shards: 1, Policy: policy})
			table := openTable(t, c, "t", nil)
			partition := []byte("p")
			require.NoError(t, table.Put(ctx, partition, nil, []byte("static")))
			if ownVersion {
				_, err := c.Snapshot(ctx)
				require.NoError(t, err)
			}
			for i := range 5 {
				require.NoError(t, table.Put(ctx, partition, number(i), nil))
			}
			for c.Evict(1) {
				// A bypassing scan looks without counting as use.
				rows, err := collect(table.Scan(rowcache.Bypass(ctx), partition, span{}))
				require.NoError(t, err)
				if len(rows) > 0 {
					require.Equal(t, "static", rows[0].Value)
				}
			}
			requireEmpty(t, c)
		}
	})
}
