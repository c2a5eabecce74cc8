package sqlsource

import (
	"context"
	"database/sql"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
)

// checkOrder requires of a path in the order of k that it is refused, or agrees with ORDER BY.
func checkOrder(t *testing.T, f fixture, refusal string, conditions ...relation.Condition) {
	p := where(by("p", "k"), conditions...)
	p.ByteOrder = false
	table, err := f.tryBind(p, "v")
	if refusal != "" {
		require.ErrorContains(t, err, refusal)
		require.ErrorContains(t, err, `column "k"`)
		_, err = Open(t.Context(), f.db, Options{Tables: map[string]Mapping{"t": {Partition: p.Partition, Key: p.Key}}})
		require.ErrorContains(t, err, "set ByteOrder")
		p.ByteOrder = true
		f.bound(p, "v")
		return
	}
	require.NoError(t, err)
	var got, want []string
	for row, err := range f.Read(t.Context(), table.Name, tuple(1), rowcache.Range{}) {
		require.NoError(t, err)
		first, _ := element.Cut(row.Value)
		got = append(got, key.Format(first))
	}
	filter := ""
	if len(conditions) > 0 {
		filter = "WHERE k IS NOT NULL"
	}
	require.NoError(t, sqltable.EachRow(context.Background(), f.db, "SELECT '(' || n || ')' FROM t "+filter+" ORDER BY k", nil, func(rows *sql.Rows) error {
		want = append(want, "")
		return rows.Scan(&want[len(want)-1])
	}))
	assert.Equal(t, want, got)
}

func orderedTable(typ, values string) string {
	return "CREATE TABLE t(n int NOT NULL PRIMARY KEY, k " + typ + ", p int NOT NULL DEFAULT 1, v int GENERATED ALWAYS AS (n) STORED); CREATE INDEX i ON t(p, k); INSERT INTO t(n, k) VALUES " + values
}

const words, wordsAndNull = "(1, 'b'), (2, 'Z'), (3, '_'), (4, 'a')", words + ", (5, NULL)"

func TestAPostgresOrderIsThatOfOrderByOrRefused(t *testing.T) {
	f := overPostgres(t, clusters.Cluster(t).NeedICU(t).Database(t, english), "CREATE TYPE mood AS ENUM ('b', 'Z', '_', 'a')", Options{})
	for _, c := range []struct {
		typ, values, refusal string
		where                []relation.Condition
	}{
		{"text NOT NULL", words, "collation", nil},
		{"char(3) NOT NULL", words, "collation", nil},
		{"mood NOT NULL", words, "enum", nil},
		{`text COLLATE "C"`, wordsAndNull, "NULL last", nil},
		{`text COLLATE "C"`, wordsAndNull, "", []relation.Condition{isNot("k", nil)}},
		{`char(3) COLLATE "C" NOT NULL`, words, "", nil},
	} {
		f.exec("DROP TABLE IF EXISTS t;" + orderedTable(c.typ, c.values))
		checkOrder(t, over(t, f.db, Options{}), c.refusal, c.where...)
	}
}

func TestASQLiteOrderIsThatOfOrderByOrRefused(t *testing.T) {
	for typ, refusal := range map[string]string{"TEXT": "", "TEXT COLLATE NOCASE": "", "TEXT COLLATE RTRIM": "collation"} {
		checkOrder(t, setUp(t, orderedTable(typ, wordsAndNull), Options{}), refusal)
	}
}

func TestAMigrationThatChangesAnOrderIsNoticed(t *testing.T) {
	f := setUpPostgres(t, orderedTable("int NOT NULL", "(1, 1)"), Options{})
	name := f.bound(&sqltable.Path{Partition: []string{"p"}, Key: []string{"k"}}, "")
	f.exec("ALTER TABLE t ALTER k DROP NOT NULL")
	_, err := f.feedCatalog().Reread(t.Context(), name)
	assert.ErrorContains(t, err, "NULL last")
}

func TestAKeyThatWouldNotFindItsRowIsRefused(t *testing.T) {
	f := setUp(t, "CREATE TABLE t(p int, k TEXT COLLATE RTRIM, PRIMARY KEY(p, k))", Options{})
	_, err := f.tryBind(nil, "")
	require.ErrorContains(t, err, "takes different text for equal")
	m, err := over(t, f.db, mapped(Mapping{})).Mapping(t.Context(), "t")
	require.NoError(t, err)
	assert.True(t, m.ByteOrder)
}

func TestATypedTableFoldsANocaseKey(t *testing.T) {
	f := setUp(t, `CREATE TABLE t(p int, k TEXT COLLATE NOCASE, PRIMARY KEY(p, k)); INSERT INTO t VALUES (1, 'Ada'), (1, '_'), (1, '@'), (1, 'Bob')`, Options{})
	require.Equal(t, "t", f.bound(nil, "k"))
	assert.Equal(t, []string{`("ada") ("Ada")`}, read(t, f, tuple(1), only(tuple("ada"))))
	assert.Equal(t, []string{`("@") ("@")`}, read(t, f, tuple(1), rowcache.Range{End: tuple("B")}))
	assert.Equal(t, []string{`("_") ("_")`, `("ada") ("Ada")`}, read(t, f, tuple(1), rowcache.Range{Start: tuple("B"), End: tuple("b")}))
	require.NoError(t, f.write(del(tuple(1), tuple("bob"))))
	assert.Len(t, f.all(1), 3)

	raw := over(t, f.db, Options{})
	assert.Equal(t, []string{`("Ada") ()`}, read(t, raw, tuple(1), only(tuple("Ada"))))
	assert.NotEqual(t, "t", raw.bound(nil, ""), "the raw table keeps its keys")
}
