package sqlsource

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache/key"
)

func (f fixture) readMany(table string, keys ...extension.Key) map[int]string {
	values := map[int]string{}
	require.NoError(f.t, f.extended().ReadMany(f.t.Context(), table, keys, func(i int, value []byte) {
		assert.NotContains(f.t, values, i)
		values[i] = key.Format(value)
	}))
	return values
}

func TestReadMany(t *testing.T) {
	onBoth(t, usersSchema+"INSERT INTO t(name) VALUES ('Cy')", func(t *testing.T, f fixture) {
		name := f.bound(by("email"), "name")
		var keys []extension.Key
		for _, p := range [][]byte{tuple("a@"), tuple("x"), {0xFF}, tuple(nil), tuple("a@"), tuple(true)} {
			keys = append(keys, extension.Key{Partition: p})
		}
		assert.Equal(t, map[int]string{0: `("Ada", 1)`, 3: `("Cy", 3)`, 4: `("Ada", 1)`}, f.readMany(name, keys...))
		f.exec("INSERT INTO t(name) VALUES ('Di')")
		require.ErrorContains(t, f.extended().ReadMany(t.Context(), name, keys, func(int, []byte) {}), "several rows")

		keys = nil
		for i := range 300 {
			keys = append(keys, extension.Key{Partition: tuple(7), Key: tuple(299 - i)})
		}
		assert.Equal(t, map[int]string{297: `("Bob")`}, f.readMany(f.bound(where(by("org"), isNot("email", "a@")), "name"), keys...))
	})
}

type textCounter struct {
	sqltable.Session
	seen map[string]bool
}

func (c textCounter) Select(ctx context.Context, q *sqltable.Query) ([][]byte, error) {
	c.seen[q.String()] = true
	return c.Session.Select(ctx, q)
}

func TestReadManyIsOneQueryOfFewTexts(t *testing.T) {
	var keys []extension.Key
	lite := setUp(t, `CREATE TABLE t(id INTEGER PRIMARY KEY);`+series+`INSERT INTO t SELECT n FROM s`, Options{})
	texts := textCounter{lite.catalog, map[string]bool{}}
	for i := range 100 {
		keys = append(keys, extension.Key{Partition: tuple(i)})
		found := 0
		require.NoError(t, lite.catalog.readMany(t.Context(), texts, "t", keys, func(int, []byte) { found++ }))
		require.Len(t, keys, found)
	}
	assert.Len(t, texts.seen, 4)

	f, queries := setUpPostgres(t, usersSchema, Options{}).counted(mapped(Mapping{}))
	queries.Store(0)
	assert.Len(t, f.readMany("t", keys...), 2)
	assert.EqualValues(t, 1, queries.Load())
}

func TestLocate(t *testing.T) {
	onBoth(t, usersSchema, func(t *testing.T, f fixture) {
		paths := []string{f.bound(nil, ""), f.bound(by("email"), ""), f.bound(by("org"), "")}
		stale := func(table string, partition, k, end []byte, others ...string) []string {
			changed := relation.Mutation{Op: relation.OpInvalidate, Table: table, Partition: partition, Key: k, End: end}
			change, err := f.extended().Locate(t.Context(), changed, others)
			require.NoError(t, err)
			return showChanges(f.project(others, change)...)
		}
		f.exec("UPDATE t SET org = 8 WHERE id = 1; DELETE FROM t WHERE id = 2")
		assert.Equal(t, []string{
			"t by email: leave () () (1)", `t by email: invalidate ("a@") () ()`, "t by org: leave () () (1)", "t by org: invalidate (8) (1) ()",
		}, stale("t", tuple(1), nil, []byte{0}, paths[1:]...))
		assert.Equal(t, []string{"t: invalidate (2) () ()", "t by email: leave () () (2)"}, stale(paths[2], tuple(7), tuple(2), only(tuple(2)).End, paths[:2]...))
		assert.Equal(t, []string{"t: any row"}, stale(paths[2], tuple(7), tuple(2), nil, "t"))
		assert.Equal(t, []string{"t: any row"}, stale(paths[1], tuple("a@"), nil, []byte{0}, "t"))
	})
}
