package sqlsource

import (
	"context"
	"database/sql"
	"reflect"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
)

func TestAKeyFieldThatNoRowCouldHaveIsRefused(t *testing.T) {
	for _, c := range []struct {
		schema       string
		right, wrong any
	}{
		{"(id INTEGER PRIMARY KEY)", new(int), ""},
		{"(id INT PRIMARY KEY) STRICT", uint8(0), 0.0},
		{"(id TEXT PRIMARY KEY)", "", new(int)},
		{"(id REAL PRIMARY KEY)", 0.0, 0},
	} {
		table, err := setUp(t, "CREATE TABLE t"+c.schema, Options{}).tryBind(nil, "")
		require.NoError(t, err)
		convert := func(v any) error {
			_, err := table.Partition[0].Type.Convert(convert.Field{Type: reflect.TypeOf(v), InKey: true})
			return err
		}
		assert.NoError(t, convert(c.right), c.schema)
		assert.ErrorContains(t, convert(c.wrong), "its type is", c.schema)
	}
}

func TestALookupThatSQLWouldConvertIsAnError(t *testing.T) {
	f := setUp(t, "CREATE TABLE t(p STRING, k DATE, PRIMARY KEY(p, k)); INSERT INTO t VALUES ('123', '2020'), ('a', '2020'), ('a', '2020-01-01')", Options{})
	f.bound(nil, "")
	_, err := tryRead(t, f, tuple("123"), rowcache.Range{})
	require.ErrorContains(t, err, `column "p"`)
	assert.NotContains(t, err.Error(), "123")
	_, err = tryRead(t, f, tuple("a"), only(tuple("2020")))
	assert.ErrorContains(t, err, `column "k"`)
	assert.ErrorContains(t, f.extended().ReadMany(t.Context(), "t", []extension.Key{{Partition: tuple("a"), Key: tuple(2020.0)}}, nil), `column "k"`)

	assert.ErrorContains(t, f.write(del(tuple("a"), tuple("2020"))), `column "k"`)

	assert.Len(t, read(t, f, tuple("a"), rowcache.Range{Start: tuple("2020")}), 1, "a bound may be any text")
	assert.Empty(t, f.all("1.2.3"))
}

func TestATimeThatIsMisspelledAfterTheOpenIsNotAbsent(t *testing.T) {
	const noon = "2026-03-01 12:00:00"
	for _, c := range []struct {
		form        convert.Form
		key, stored string
	}{
		{convert.AsDatetime, noon, "2026-03-01 14:00:00+02:00"},
		{convert.AsDatetime, noon, "2026-03-02 02:00:00+14:00"},
		{convert.AsDatetime, noon, "2026-03-01 08:30:00 -0330 NST"},
		{convert.AsDatetime, noon, "2026-03-01T12:00:00Z"},
		{convert.AsDate, "2026-03-01", "2026-03-01 00:00:00+02:00"},
	} {
		for primaryKey, address := range map[string]extension.Key{
			"p, at": {Partition: tuple(1), Key: tuple(c.key)}, "at, p": {Partition: tuple(c.key), Key: tuple(1)},
		} {
			f := setUp(t, "CREATE TABLE t(p INT NOT NULL, at DATETIME NOT NULL, PRIMARY KEY("+primaryKey+"))", Options{})
			_, err := f.catalog.Describe(t.Context(), sqltable.Request{Table: "t", Bind: true, KeyForms: map[string]convert.Form{"at": c.form}})
			require.NoError(t, err)
			f.exec("INSERT INTO t VALUES (1, '2026-04-01 14:00:00+02:00')")
			require.Empty(t, read(t, f, address.Partition, only(address.Key)))

			f.exec("INSERT INTO t VALUES (1, '" + c.stored + "')")
			_, err = tryRead(t, f, address.Partition, only(address.Key))
			for _, err := range []error{
				err, f.catalog.ReadMany(t.Context(), "t", []extension.Key{address}, nil),
				f.write(put(address.Partition, address.Key, nil)), f.write(del(address.Partition, address.Key)),
			} {
				assert.ErrorContains(t, err, "offset from UTC", "%s by (%s)", c.stored, primaryKey)
			}
		}
	}
}

// A planner shows the plan of each query that it runs.
type planner struct {
	fixture
	steps *[]string
}

func (p planner) Select(ctx context.Context, q *sqltable.Query) ([][]byte, error) {
	return nil, sqltable.EachRow(ctx, p.db, "EXPLAIN QUERY PLAN "+q.String(), q.Args, func(rows *sql.Rows) error {
		*p.steps = append(*p.steps, "")
		return rows.Scan(new(any), new(any), new(any), &(*p.steps)[len(*p.steps)-1])
	})
}

func TestTheSearchForMisspelledTimesUsesTheIndexOrOnePass(t *testing.T) {
	for _, c := range []struct {
		index, want string
		path        *sqltable.Path
		address     []byte
		joins       bool
	}{
		{"p, at", "(p=? AND at>? AND at<?)", by("p", "at"), tuple(1, "2026-03-01 12:00:00"), true},
		{"p, at", "(p=? AND at>? AND at<?)", by("at p"), tuple("2026-03-01 12:00:00", 1), true},
		{"p", "(p=?)", by("p", "at"), tuple(1, "2026-03-01 12:00:00"), false},
	} {
		f := setUp(t, "CREATE TABLE t(id INTEGER PRIMARY KEY, p INT, at TEXT); CREATE INDEX i ON t("+c.index+")", Options{})
		table, err := f.catalog.Describe(t.Context(), sqltable.Request{Table: "t", Path: c.path, Bind: true, KeyForms: map[string]convert.Form{"at": convert.AsDatetime}})
		require.NoError(t, err)
		var steps []string
		require.NoError(t, table.Syntax.CheckSpellings(t.Context(), planner{f, &steps}, table, sqltable.RowOf(c.address)))
		assert.Contains(t, steps[len(steps)-1], c.want, steps)
		assert.Equal(t, c.joins, len(steps) > 1, steps)
	}
}
