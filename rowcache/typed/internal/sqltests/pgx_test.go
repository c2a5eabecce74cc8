package sqltests

import (
	"fmt"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/typedtest"
)

type (
	mood     string
	settings struct {
		Theme string `json:"theme"`
		Sizes []int  `json:"sizes"`
	}
)

func TestPgtypeValuesAreKeys(t *testing.T) {
	db := postgres(t, `CREATE TABLE t(owner uuid, kind text, at timestamptz, id bigint, v int, PRIMARY KEY(owner, at, id))`)
	type position struct {
		At pgtype.Timestamptz
		ID pgtype.Int8
	}
	owner := pgtype.UUID{Bytes: uuid{1}, Valid: true}
	id := pgtype.Int8{Int64: 7, Valid: true}
	want := []position{
		{pgtype.Timestamptz{InfinityModifier: pgtype.NegativeInfinity, Valid: true}, id},
		{pgtype.Timestamptz{Time: noon, Valid: true}, id},
		{pgtype.Timestamptz{InfinityModifier: pgtype.Infinity, Valid: true}, id},
	}
	type row struct{ Kind pgtype.Text }
	writer := openSQL[pgtype.UUID, position, row](t, db)
	for _, k := range want {
		require.NoError(t, writer.Put(ctx, owner, k, row{pgtype.Text{String: "k", Valid: true}}))
	}
	assert.Equal(t, "2", query(t, db, `SELECT count(*) FROM t WHERE NOT isfinite(at)`))
	table := openSQL[pgtype.UUID, position, row](t, db)
	assert.Equal(t, want, typedtest.KeysOf(typedtest.Collect(t, table.Scan(ctx, owner, typed.Range[position]{}))))

	_, err := db.Exec(`CREATE INDEX ON t(kind)`)
	require.NoError(t, err)
	type whole struct {
		Owner pgtype.UUID
		position
	}
	byKind, err := typed.OpenPath[pgtype.Text, whole](ctx, openSQL[pgtype.UUID, position, row](t, db), typed.Path{Partition: []string{"kind"}})
	require.NoError(t, err)
	assert.Len(t, typedtest.Collect(t, byKind.Scan(ctx, pgtype.Text{String: "k", Valid: true}, typed.Range[whole]{})), 3)
	assert.Empty(t, typedtest.Collect(t, byKind.Scan(ctx, pgtype.Text{}, typed.Range[whole]{})))
}

func TestWhatPgxCannotConvertIsAnErrorThatNamesTheColumn(t *testing.T) {
	db := postgres(t, `CREATE TABLE t(id int PRIMARY KEY, n numeric, a inet, s int[]); INSERT INTO t VALUES (1, NULL, NULL, '{NULL}')`)
	assert.ErrorContains(t, mismatch[int, none, struct{ A []string }](t, db), `column "a", field A: its type is inet, which []string cannot hold`)
	assert.ErrorContains(t, mismatch[int, none, struct{ S []int }](t, db), `table "t": decode the value: column "s", field S`)
	assert.ErrorContains(t, typedtest.Got(openSQL[int, none, struct{ N typedtest.Decimal }](t, db).Get(ctx, 1, none{})).Err, `column "n", field N: it is NULL`)
	assert.ErrorContains(t, openSQL[int, none, struct{ A any }](t, db).Put(ctx, 1, none{}, struct{ A any }{true}), `column "a", field A`)
}

func TestCodecsServeManyGoroutines(t *testing.T) {
	type row struct{ V []string }
	table := openSQL[int, none, row](t, postgres(t, `CREATE TABLE t(id int PRIMARY KEY, v text[])`))
	var group errgroup.Group
	for id := range 8 {
		group.Go(func() error {
			want := row{[]string{fmt.Sprint(id)}}
			err := table.Put(ctx, id, none{}, want)
			for range 100 {
				assert.Equal(t, typedtest.Present(want), typedtest.Got(table.Get(ctx, id, none{})))
			}
			return err
		})
	}
	require.NoError(t, group.Wait())
}
