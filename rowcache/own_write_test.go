package rowcache_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
)

func TestAPutNeverEvictsItsOwnRow(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy rowcache.Policy) {
		for _, size := range []int{0, 200, 3000} {
			for _, key := range [][]byte{nil, []byte("k")} {
				table := openTable(t, newCache(t, rowcache.Options{Memory: mib, Shards: 1, Policy: policy}), "t", nil)
				value := make([]byte, size)
				for n := range 3 * mib / (size + 60) {
					require.NoError(t, table.Put(ctx, number(n), key, value))
					if _, found, err := table.Get(ctx, number(n), key, nil); err != nil || !found {
						require.Fail(t, fmt.Sprintf("row %d of %d bytes, key %q: %v", n, size, key, err))
					}
				}
			}
		}
	})
}
