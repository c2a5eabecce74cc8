package sqlsource

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
)

func TestDatesKeepTheirSpelling(t *testing.T) {
	db, path := create(t, `CREATE TABLE t(p TEXT, day DATE, at TIMESTAMP, ok BOOLEAN, PRIMARY KEY(p, day));
		INSERT INTO t VALUES ('a', '1989-12-31', '2013-01-01 06:00:00.000', 1),
			('a', '1990-01-08', 1357020000, NULL), ('a', '1991-01-01T00:00:00Z', NULL, 0), ('a', 1995, 0.5, 0)`)
	require.NoError(t, db.Close())
	_, err := Open(t.Context(), connect(t, path, "&_texttotime=1"), Options{})
	assert.ErrorContains(t, err, "remove _texttotime")

	f := over(t, connect(t, path, "&_inttotime=1"), Options{})
	assert.Equal(t, []string{
		`(1995) (0.5, 0)`,
		`("1989-12-31") ("2013-01-01 06:00:00.000", 1)`,
		`("1990-01-08") (1357020000, null)`,
		`("1991-01-01T00:00:00Z") (null, 0)`,
	}, f.all("a"))

	year := []string{`("1990-01-08") (1357020000, null)`}
	assert.Equal(t, year, read(t, f, tuple("a"), key.StartsWith(nil, "1990")))
	assert.Equal(t, year, read(t, f, tuple("a"), rowcache.Range{Start: tuple("1990"), End: tuple("1991")}))
	assert.Empty(t, read(t, f, tuple("a"), only(tuple("1995"))))
}

func TestNumbersHaveOneFormInKeysAndKeepTheirsInValues(t *testing.T) {
	f := setUp(t, `CREATE TABLE t(p REAL, k, v, PRIMARY KEY(p, k));
		INSERT INTO t VALUES (7, 1.0, 1.0), (7, 1.5, 1), (7, 2, '2'), (7, 'x', x''), (7, NULL, '')`, Options{})
	assert.Equal(t, []string{`(null) ("")`, `(1) (1.0)`, `(1.5) (1)`, `(2) ("2")`, `("x") (x'')`}, f.all(7.0))
	assert.Empty(t, f.all(7))
	assert.Empty(t, read(t, f, tuple(7.0), only(tuple(1.0))))
}

func TestKeyValueTable(t *testing.T) {
	f := setUp(t, `CREATE TABLE t(id INTEGER PRIMARY KEY, v); INSERT INTO t VALUES (1, 'one'), (5, NULL)`, Options{})
	assert.Equal(t, []string{`() ("one")`}, f.all(1))
	assert.Equal(t, []string{`() (null)`}, read(t, f, tuple(5), only(nil)))
	assert.Empty(t, read(t, f, tuple(1), rowcache.Range{Start: []byte{0}}))
	assert.Equal(t, []string{"(1)", "(5)"}, f.partitions())
	for _, p := range [][]byte{nil, {0xFF}, tuple("1"), tuple(1.0), tuple(nil), tuple(1, 1), tuple(desc{1}), key.Append(nil, true)} {
		assert.Empty(t, read(t, f, p, rowcache.Range{}), key.Format(p))
	}
}

func TestRepeatedNullKeysAreRefused(t *testing.T) {
	f := setUp(t, `CREATE TABLE t(p, k, v, PRIMARY KEY(p, k)); INSERT INTO t VALUES (1, NULL, 1), (1, NULL, 2), (1, 2, 3)`, Options{})
	const want = "several rows have the key"
	for _, r := range []rowcache.Range{{}, {Limit: 1}, {Reverse: true, Limit: 2}, only(tuple(nil))} {
		_, err := tryRead(t, f, tuple(1), r)
		assert.ErrorContains(t, err, want)
	}
	assert.ErrorContains(t, f.write(put(tuple(1), tuple(nil), tuple(9))), want)
	require.NoError(t, f.write(del(tuple(1), tuple(nil)), put(tuple(1), tuple(nil), tuple(8)), put(tuple(1), tuple(nil), tuple(9))))
	assert.Equal(t, []string{"(null) (9)", "(2) (3)"}, f.all(1))
}

const series = "WITH RECURSIVE s(n) AS (SELECT 0 UNION ALL SELECT n+1 FROM s WHERE n < 2499) "

func TestLongReadsCrossPages(t *testing.T) {
	f := setUp(t, `CREATE TABLE t(p, a, b, PRIMARY KEY(p, a, b DESC));`+
		series+`INSERT INTO t SELECT -1, n/100, n FROM s;`+series+`INSERT INTO t SELECT n, 0, 0 FROM s`, Options{})
	var want []string
	for i := range 2500 {
		want = append(want, fmt.Sprintf("(%d, %d desc) ()", i/100, i/100*100+99-i%100))
	}
	assert.Equal(t, want, f.all(-1))
	slices.Reverse(want)
	assert.Equal(t, want[:2049], read(t, f, tuple(-1), rowcache.Range{Reverse: true, Limit: 2049}))
	partitions := f.partitions()
	assert.Len(t, partitions, 2501)
	assert.Equal(t, "(2499)", partitions[2500])
}

func TestLargeRowsEndAPageEarly(t *testing.T) {
	f := setUp(t, `CREATE TABLE t(p, k, v, PRIMARY KEY(p, k));`+
		series+`INSERT INTO t SELECT 1, n, printf('%.*c', 600000, 'x') FROM s LIMIT 5`, Options{})
	assert.Len(t, f.all(1), 5)
	assert.Len(t, read(t, f, tuple(1), rowcache.Range{Limit: 3}), 3)
}

func TestTheLoopBodyHoldsNoConnection(t *testing.T) {
	f := setUp(t, rollbackMode+chatSchema, Options{})
	f.db.SetMaxOpenConns(1)
	for row, err := range f.Read(t.Context(), "t", tuple("a"), rowcache.Range{}) {
		require.NoError(t, err)
		require.NoError(t, f.write(put(tuple("b"), row.Key, row.Value)))
		break
	}
	assert.Equal(t, []string{`(1) ("one")`}, f.all("b"))
}

func TestReadErrors(t *testing.T) {
	f := setUp(t, chatSchema, Options{})
	_, err := tryRead(t, f, tuple("a"), rowcache.Range{Limit: -1})
	assert.ErrorContains(t, err, "the limit -1 is negative")

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for _, err = range f.Read(ctx, "t", tuple("a"), rowcache.Range{}) {
		break
	}
	assert.ErrorIs(t, err, context.Canceled)

	_, err = f.db.Exec("ALTER TABLE t RENAME v TO w")
	require.NoError(t, err)
	_, err = tryRead(t, f, tuple("a"), rowcache.Range{})
	assert.ErrorContains(t, err, "no such column: v")

	require.NoError(t, f.Close())
	_, err = tryRead(t, f, tuple("a"), rowcache.Range{})
	assert.ErrorIs(t, err, sqltable.ErrClosed)
}

// plans returns SQLite's plan for each query of a range.
func (f fixture) plans(partition []byte, r rowcache.Range) (plans []string) {
	t, err := f.catalog.table(f.t.Context(), "t")
	require.NoError(f.t, err)
	s := t.Scan(partition, r)
	require.NotNil(f.t, s)
	for _, sp := range s.Spans() {
		var steps []string
		q, _ := t.Syntax.ScanQuery(s, []sqltable.Span{sp}, 1)
		require.Contains(f.t, q.String(), " LIMIT ")
		require.NoError(f.t, sqltable.EachRow(context.Background(), f.db, "EXPLAIN QUERY PLAN "+q.String(), q.Args, func(rows *sql.Rows) error {
			steps = append(steps, "")
			return rows.Scan(new(any), new(any), new(any), &steps[len(steps)-1])
		}))
		require.Len(f.t, steps, 1, "a second step would be a sort: %s", q.String())
		require.Regexp(f.t, `^SEARCH \S+ USING .*\(`, steps[0])
		_, terms, _ := strings.Cut(steps[0], "(")
		plans = append(plans, "("+terms)
	}
	return plans
}

func TestEveryQueryIsOneIndexSearch(t *testing.T) {
	f := setUp(t, `CREATE TABLE t(p TEXT, a DATE, b INT NOT NULL, v, PRIMARY KEY(p, a, b DESC))`, Options{})
	for _, c := range []struct {
		r    rowcache.Range
		want []string
	}{
		{rowcache.Range{}, []string{"(p=?)"}},
		{only(tuple(1, desc{2})), []string{"(p=? AND a=? AND b=?)"}},
		{only(tuple(nil, desc{2})), []string{"(p=? AND a=? AND b=?)"}},
		{key.StartsWith(nil, "1990"), []string{"(p=? AND a>? AND a<?)"}},
		{rowcache.Range{Start: []byte{0x22, 0x07}}, []string{"(p=? AND a>?)"}},
		{rowcache.Range{Start: key.Prefix(tuple(nil)).End}, []string{"(p=? AND a>?)"}},
		{rowcache.Range{End: tuple(5)}, []string{"(p=? AND a=?)", "(p=? AND a<?)"}},
		{
			rowcache.Range{Start: tuple(1, desc{2}), End: tuple(3, desc{4})},
			[]string{"(p=? AND a=? AND b<?)", "(p=? AND a>? AND a<?)", "(p=? AND a=? AND b>?)"},
		},
	} {
		assert.Equal(t, c.want, f.plans(tuple("x"), c.r))
		c.r.Reverse = true
		slices.Reverse(c.want)
		assert.Equal(t, c.want, f.plans(tuple("x"), c.r))
	}

	f = setUp(t, `CREATE TABLE t(id INTEGER PRIMARY KEY, p COLLATE NOCASE, at); CREATE INDEX i ON t(p COLLATE BINARY, at)`,
		mapped(Mapping{Partition: []string{"p"}, Key: []string{"at", "id"}, Descending: []string{"at", "id"}}))
	assert.Equal(t, []string{"(p=? AND at=? AND rowid<?)", "(p=? AND at<?)", "(p=? AND at=?)"},
		f.plans(tuple("x"), rowcache.Range{Start: tuple(desc{1}, desc{2})}))

	f = setUp(t, `CREATE TABLE t(id INTEGER PRIMARY KEY, v)`, Options{})
	assert.Equal(t, []string{"(rowid=?)"}, f.plans(tuple(1), only(nil)))
}

func BenchmarkRead(b *testing.B) {
	f := setUp(b, walMode+chatSchema+series+`INSERT INTO t SELECT 'b', n, 'some text' FROM s`, Options{})
	for name, r := range map[string]rowcache.Range{"one": only(tuple(7)), "latest50": {Reverse: true, Limit: 50}} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				for _, err := range f.Read(context.Background(), "t", tuple("b"), r) {
					if err != nil {
						b.Fatal(err)
					}
				}
			}
		})
	}
}
