package conformance

import (
	"database/sql"
	"database/sql/driver"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
)

// These are defined as GORM defines them.
type (
	Field     struct{}
	DeletedAt sql.NullTime
	Model     struct {
		ID        uint `gorm:"primarykey"`
		CreatedAt time.Time
		UpdatedAt time.Time
		DeletedAt DeletedAt `gorm:"index"`
	}
)

func (d *DeletedAt) Scan(v any) error            { return (*sql.NullTime)(d).Scan(v) }
func (d DeletedAt) Value() (driver.Value, error) { return sql.NullTime(d).Value() }
func (DeletedAt) QueryClauses(*Field) []string   { return nil }

func TestAGORMModelHidesDeletedRowsAndIsReadOnly(t *testing.T) {
	type team struct {
		Model
		ID     string `gorm:"primaryKey"` // hides that of Model
		League int
	}
	pg, _ := postgres(t)
	for _, db := range []*database{sqlite(t), pg} {
		db.run(t, `CREATE TABLE t(id text PRIMARY KEY, league int NOT NULL, created_at timestamp, updated_at timestamp, deleted_at timestamp);
			CREATE INDEX by_league ON t(league);
			INSERT INTO t VALUES ('red', 1, '2026-03-01 12:00:00', '2026-03-01 12:00:00', NULL),
				('gone', 1, '2026-03-01 12:00:00', '2026-03-01 12:00:00', '2026-03-01 12:00:00')`)
		teams, err := typed.OpenSQL(ctx, db.cache, db.source, "t", typed.Options[string, struct{}, team]{})
		require.NoError(t, err)
		red, found, err := teams.Get(ctx, "red", struct{}{})
		require.NoError(t, err)
		assert.True(t, found)
		assert.Equal(t, team{Model{CreatedAt: noon, UpdatedAt: noon}, "red", 1}, red)
		_, found, err = teams.Get(ctx, "gone", struct{}{})
		require.NoError(t, err)
		assert.False(t, found)

		for want, where := range map[string][]typed.Condition{"red": nil, "gone": {typed.NotNull("deleted_at")}} {
			byLeague, err := typed.OpenPath[int, string](ctx, teams, typed.Path{Partition: []string{"league"}, Where: where})
			require.NoError(t, err)
			rows, _, err := byLeague.Page(ctx, 1, typed.Range[string]{})
			require.NoError(t, err)
			require.Len(t, rows, 1)
			assert.Equal(t, want, rows[0].Key)
			assert.ErrorContains(t, byLeague.DeleteRange(ctx, 1, typed.Range[string]{}), "read-only")
		}

		var none struct{}
		batched := func(add func(typed.Writes[string, struct{}, team])) error {
			var b typed.Batch
			add(teams.In(&b))
			return b.Apply(ctx, db.cache)
		}
		_, insert := teams.Insert(ctx, team{ID: "new"})
		_, putIfAbsent := teams.PutIfAbsent(ctx, "new", none, team{})
		for _, err := range []error{
			insert, putIfAbsent, teams.Put(ctx, "red", none, red), teams.PutFor(ctx, "red", none, red, time.Hour), teams.Delete(ctx, "red", none),
			teams.Update(ctx, "red", none, func(team, bool) (typed.Edit[team], error) { return typed.Edit[team]{Op: rowcache.OpDelete}, nil }),
			batched(func(w typed.Writes[string, struct{}, team]) { w.Put("red", none, red) }),
			batched(func(w typed.Writes[string, struct{}, team]) { w.Delete("red", none) }),
			batched(func(w typed.Writes[string, struct{}, team]) { w.DeleteRange("red", typed.Range[struct{}]{}) }),
		} {
			assert.ErrorContains(t, err, "read-only, since GORM sets field CreatedAt")
		}
		require.NoError(t, teams.Invalidate(ctx, "red", typed.Range[struct{}]{}))
		var rows int
		require.NoError(t, db.QueryRow(`SELECT count(*) FROM t`).Scan(&rows))
		assert.Equal(t, 2, rows)
	}
}
