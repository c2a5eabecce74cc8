package paths

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/source/pgfeed"
	"github.com/shoal/shoal/source/sqlsource"
	"github.com/shoal/shoal/test/pgtest"
)

type cell[T any] struct {
	ID int64
	C  T `db:"it's"`
}

func TestAColumnThatChangesItsTypeIsRightOrAnError(t *testing.T) {
	retype(t, "text[]", "jsonb", `to_jsonb("it's")`, []string{}, false)
	retype(t, "text[]", "text", `array_to_string("it's", ',')`, []string{"x"}, false)
	retype(t, "text", "bytea", `"it's"::bytea`, `\x41`, false)
	retype(t, "int", "bigint", `"it's"`, int64(2), true)
	retype(t, "varchar(9)", "text", `"it's"`, "x", true)
	retype(t, "mood", "moods", `"it's"::text::moods`, "glad", true)
}

func retype[T any](t *testing.T, from, to, using string, value T, goesOn bool) {
	for _, withFeed := range []bool{false, true} {
		t.Run(fmt.Sprintf("%s to %s, feed %t", from, to, withFeed), func(t *testing.T) {
			ctx := t.Context()
			url := server.Cluster(t).Database(t)
			db := pgtest.Open(t, url, `CREATE TYPE mood AS ENUM ('glad'); CREATE TYPE moods AS ENUM ('sad', 'glad');
				CREATE TABLE t (id bigint PRIMARY KEY, "it's" `+from+`); CREATE PUBLICATION pub FOR TABLE t`)
			db.SetMaxIdleConns(1)
			cache, err := rowcache.New(rowcache.Options{})
			require.NoError(t, err)
			defer func() { require.NoError(t, cache.Close()) }()
			source, err := sqlsource.Open(ctx, db, sqlsource.Options{})
			require.NoError(t, err)
			settle := func() {}
			if withFeed {
				feed, err := pgfeed.Open(ctx, cache, source, pgfeed.Options{URL: url, Publication: "pub", Tables: []string{"t"}})
				require.NoError(t, err)
				defer func() { require.NoError(t, feed.Close()) }()
				settle = func() { require.NoError(t, feed.Sync(ctx)) }
			}
			table, err := typed.OpenSQL(ctx, cache, source, "t", typed.Options[int64, none, cell[T]]{})
			require.NoError(t, err)
			require.NoError(t, table.Put(ctx, 1, none{}, cell[T]{1, value}))

			_, err = db.Exec(`ALTER TABLE t ALTER "it's" TYPE ` + to + " USING " + using)
			require.NoError(t, err)
			settle()
			require.NoError(t, table.InvalidateAll(ctx))
			got, _, readErr := table.Get(ctx, 1, none{})
			putErr := table.Put(ctx, 2, none{}, cell[T]{2, value})
			if goesOn {
				if putErr != nil { // the driver's prepared statement has the old type
					require.ErrorContains(t, putErr, "it's")
					putErr = table.Put(ctx, 2, none{}, cell[T]{2, value})
				}
				require.NoError(t, readErr)
				require.NoError(t, putErr)
				require.Equal(t, value, got.C)
				return
			}
			require.ErrorContains(t, readErr, "it's")
			require.Error(t, putErr)
			var rows int
			require.NoError(t, db.QueryRow("SELECT count(*) FROM t").Scan(&rows))
			require.Equal(t, 1, rows, "nothing was written")
		})
	}
}
