package sqltests

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/source/sqlsource"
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
		source, err := sqlsource.Open(ctx, db, sqlsource.Options{})
		require.NoError(t, err)
		table, err := typed.OpenSQL(ctx, newCache(t), source, "t", o)
		require.NoError(t, err)
		path, err := typed.OpenPath[string, none](ctx, table, typed.Path{Partition: []string{"token"}})
		require.NoError(t, err)

		assert.Equal(t, present("secret"), got(table.Get(ctx, "acme", 7)))
		assert.Equal(t, present("secret"), got(path.Get(ctx, "secret", none{})))
		assert.InDelta(t, want, got(table.TimeLeft("acme", 7)).Value, float64(time.Minute))
		assert.InDelta(t, want, got(path.TimeLeft("secret", none{})).Value, float64(time.Minute))
		require.NoError(t, source.Close())
	}
}
