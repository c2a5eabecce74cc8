package paths

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/pgtest"
)

func TestAColdGetManyIsOneQuery(t *testing.T) {
	t.Run("SQLite", func(t *testing.T) { getManyCold(onSQLite(t), func() {}) })
	t.Run("PostgreSQL", func(t *testing.T) {
		url := server.Cluster(t).Database(t)
		pgtest.Open(t, url, schema)
		db, queries := pgtest.OpenCounted(t, url)
		getManyCold(newWorld[postgresPosition](t, db, ""), func() { queries.Store(0) })
		assert.EqualValues(t, 1, queries.Load())
	})
}

func getManyCold[K position](w *world[K], beforeReading func()) {
	const present = 90
	_, err := w.db.Exec(`WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < $1)
		INSERT INTO items (email, owner, padding) SELECT 'user' || i, i, '' FROM n`, present)
	require.NoError(w, err)
	want := w.selectItems(`ORDER BY id`)

	beforeReading()
	for range 2 { // the second time, all hit, even those that are absent
		lookups := make([]typed.Lookup[int64, none, item], 100)
		for i := range lookups {
			lookups[i].Partition = int64(i + 1)
		}
		require.NoError(w, w.byID.GetMany(w.Context(), lookups))
		for i, l := range lookups {
			if assert.Equal(w, i < present, l.Found) && l.Found {
				assert.Equal(w, want[i], l.Value)
			}
		}
		assert.EqualValues(w, 1, w.cache.Stats().SourceReads)
	}
}
