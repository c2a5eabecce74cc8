package paths

import (
	"database/sql"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/pgtest"
)

func TestAValueThatNoColumnCouldHoldLeavesNoWrongRow(t *testing.T) {
	const schema = "CREATE TABLE members (id int8 PRIMARY KEY, name text NOT NULL, state text NOT NULL); INSERT INTO members VALUES (1, 'Ada', 'open')"
	type member struct{ Name string }
	lite, err := sql.Open("sqlite", filepath.Join(t.TempDir(), "db"))
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, lite.Close()) })
	_, err = lite.ExecContext(t.Context(), strings.Replace(schema, "int8", "INTEGER", 1))
	require.NoError(t, err)
	for name, db := range map[string]*sql.DB{"SQLite": lite, "PostgreSQL": pgtest.Open(t, server.Cluster(t).Database(t), schema)} {
		t.Run(name, func(t *testing.T) {
			ctx := t.Context()
			cache, feed, members := followMembers[member](t, db)
			open, err := typed.OpenPath[int64, none](ctx, members, typed.Path{
				Partition: []string{"id"}, Where: []typed.Condition{typed.Equals("state", "open")},
			})
			require.NoError(t, err)
			update := func(name string, spoil func(row [][]byte) [][]byte) (loads int64) {
				_, err := db.ExecContext(ctx, "UPDATE members SET name = $1", name)
				require.NoError(t, err)
				change := rowcache.Change{Table: "members", Columns: []string{"id", "name", "state"}}
				for _, e := range spoil([][]byte{key.Append(nil, 1), key.Append(nil, name), key.Append(nil, "open")}) {
					change.New = append(change.New, rowcache.ColumnValue{Element: e})
				}
				change.Old = change.New[:1]
				require.NoError(t, feed.ApplyChanges([]rowcache.Change{change}))
				before := cache.Stats().SourceReads
				for _, table := range []*typed.Table[int64, none, member]{members, open} {
					got, _, err := table.Get(ctx, 1, none{})
					assert.NoError(t, err, name)
					assert.Equal(t, name, got.Name)
				}
				return cache.Stats().SourceReads - before
			}
			update("first", slices.Clone)
			for name, bad := range map[string]struct {
				column  int
				element []byte
			}{
				"empty": {0, []byte{}}, "not encoded": {0, []byte("1")}, "descending": {0, key.AppendDesc(nil, 1)},
				"two elements": {0, key.Append(key.Append(nil, 1), 1)}, "text for a number": {0, key.Append(nil, "1")},
				"NULL in the key": {0, key.Append(nil, key.Null{})}, "a time": {0, key.Append(nil, time.Unix(1, 0))},
				"cut short": {1, key.Append(nil, "Ada")[:3]}, "a number for text": {1, key.Append(nil, 7)},
				"in the filter": {2, []byte("open")},
			} {
				update(name, func(row [][]byte) [][]byte { return slices.Replace(row, bad.column, bad.column+1, bad.element) })
				assert.Zero(t, update("well formed", slices.Clone), name)
			}
			update("too many", func(row [][]byte) [][]byte { return slices.Insert(row, 1, key.Append(nil, "other")) })
		})
	}
}
