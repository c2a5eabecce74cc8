package sqltests

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/typedtest"
)

func TestAPathExpiresWithItsTable(t *testing.T) {
	type options = typed.Options[string, int64, string]
	ofRow := func(org string, id int64, token string) time.Duration {
		if org != "acme" || token != "secret" {
			return -1
		}
		return time.Duration(id) * time.Hour
	}
	for want, o := range map[time.Duration]options{5 * time.Minute: {}, 7 * time.Hour: {TTLOf: ofRow}, rowcache.Forever: {TTL: rowcache.Forever}} {
		db := sqlite(t, `CREATE TABLE t(org TEXT NOT NULL, id INTEGER NOT NULL, token TEXT NOT NULL UNIQUE, PRIMARY KEY(org, id DESC));
			INSERT INTO t VALUES ('acme', 7, 'secret')`)
		source := openSource(t, db)
		table, err := typed.OpenSQL(ctx, typedtest.NewCache(t), source, "t", o)
		require.NoError(t, err)
		path, err := typed.OpenPath[string, none](ctx, table, typed.Path{Partition: []string{"token"}})
		require.NoError(t, err)

		assert.Equal(t, typedtest.Present("secret"), typedtest.Got(table.Get(ctx, "acme", 7)))
		assert.Equal(t, typedtest.Present("secret"), typedtest.Got(path.Get(ctx, "secret", none{})))
		assert.InDelta(t, want, typedtest.Got(table.TimeLeft("acme", 7)).Value, float64(time.Minute))
		assert.InDelta(t, want, typedtest.Got(path.TimeLeft("secret", none{})).Value, float64(time.Minute))
	}
}
