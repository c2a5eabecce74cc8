package sqlsource

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
)

func TestDefaultMapping(t *testing.T) {
	f := setUp(t, `CREATE TABLE t(v, c, b, a, g AS (v + 1), w, PRIMARY KEY(a DESC, b DESC, c))`, Options{})
	m, err := f.Mapping(t.Context(), "t")
	require.NoError(t, err)
	assert.Equal(t, Mapping{Partition: []string{"a"}, Key: []string{"b", "c"}, Descending: []string{"b"}, Value: []string{"v", "w"}}, m)
}

func TestTablesAreTheOrdinaryOnes(t *testing.T) {
	f := setUp(t, `CREATE TABLE b(id INTEGER PRIMARY KEY AUTOINCREMENT); CREATE TABLE "a a"(x); CREATE TABLE sqlitex(x);
		CREATE VIEW v AS SELECT 1; CREATE VIRTUAL TABLE search USING fts5(x)`, Options{})
	names, err := f.Tables(t.Context())
	require.NoError(t, err)
	assert.Equal(t, []string{"a a", "b", "sqlitex"}, names)

	_, err = connect(t, f.path, "").Exec("CREATE TABLE t(k PRIMARY KEY); INSERT INTO t VALUES (1)")
	require.NoError(t, err)
	assert.Equal(t, []string{"() ()"}, f.all(1), "a table made later, by another connection")
}

func TestOddNames(t *testing.T) {
	const name = "it's \"a\" `table`; --"
	f := setUp(t, "CREATE TABLE [it's \"a\" `table`; --]([Airport Name], [select], [a`b\"?], [], PRIMARY KEY([Airport Name], [select]))", Options{})
	m := put(tuple("'; --"), tuple(1), tuple("?", 2))
	m.Table = name
	require.NoError(t, f.write(m, m))
	var values [][]byte
	for row, err := range f.Read(t.Context(), name, m.Partition, rowcache.Range{}) {
		require.NoError(t, err)
		values = append(values, row.Value)
	}
	assert.Equal(t, [][]byte{m.Value}, values)
}

func TestRefusedTables(t *testing.T) {
	const keyed, bare = `CREATE TABLE t(id INTEGER PRIMARY KEY, a, b, c);`, `CREATE TABLE t(id, a, b, c);`
	ab := Mapping{Partition: []string{"a"}, Key: []string{"b", "c"}}
	for _, c := range []struct {
		schema string
		m      Mapping
		want   string
	}{
		{`CREATE TABLE "U"(a); CREATE TABLE "x` + "\n" + `y"(a)`, Mapping{}, `no such table; the database has "U", "x\ny"`},
		{`SELECT 1`, Mapping{}, `no such table; the database has none`},
		{`CREATE TABLE t(a, b)`, Mapping{}, `no primary key; the columns are "a", "b"`},
		{`CREATE VIEW t AS SELECT 1`, Mapping{}, `it is a view`},
		{`CREATE VIRTUAL TABLE t USING fts5(x)`, Mapping{}, `it is a virtual table`},
		{`PRAGMA encoding = 'UTF-16le'; CREATE TABLE t(a PRIMARY KEY)`, Mapping{}, `encoding is UTF-16le`},
		{`CREATE TABLE t(a TEXT COLLATE RTRIM PRIMARY KEY)`, Mapping{}, `column "a" is indexed with collation "RTRIM"`},
		{keyed, Mapping{Partition: []string{"x"}}, `no column "x"; the columns are "id", "a", "b", "c"`},
		{keyed, Mapping{Value: []string{"id"}}, `column "id" is named twice`},
		{keyed, Mapping{Partition: []string{"lower(x)"}}, `no column "x"`},
		{keyed, Mapping{Partition: []string{"id"}, Descending: []string{"id"}}, `descending column "id" is not in Key`},
		{bare + `CREATE INDEX i ON t(a, b, c)`, ab, `makes ("a", "b", "c") unique`},
		{bare + `CREATE UNIQUE INDEX i ON t(a, b, c) WHERE a > 0`, ab, `unique`},
		{bare + `CREATE UNIQUE INDEX i ON t(a, b, c, id + 1)`, ab, `unique`},
		{keyed + `CREATE UNIQUE INDEX i ON t(b, a, c)`, ab, `no index begins with ("a")`},
		{keyed + `CREATE INDEX i ON t(a) WHERE b IS NULL`, ab, `no index begins with ("a")`},
		{keyed + `CREATE INDEX i ON t(lower(a))`, ab, `no index begins with ("a")`},
		{keyed + `CREATE INDEX i ON t(a)`, Mapping{Partition: []string{"lower(a)"}}, `no index begins with ("lower(a)")`},
	} {
		db, _ := create(t, c.schema)
		_, err := Open(t.Context(), db, mapped(c.m))
		require.ErrorContains(t, err, c.want, c.schema)
		assert.Regexp(t, `^sqlsource: table "t": [^\n]*$`, err.Error())
	}
}

func TestTheSuggestedIndexServes(t *testing.T) {
	f := setUp(t, `CREATE TABLE t(p COLLATE RTRIM, k TEXT COLLATE NOCASE, PRIMARY KEY(p, k)); INSERT INTO t VALUES (1, 'a'), (1, 'B')`, Options{})
	_, err := f.Mapping(t.Context(), "t")
	require.Error(t, err)
	_, establish, _ := strings.Cut(err.Error(), "this would serve: ")
	_, err = f.db.Exec(establish)
	require.NoError(t, err)

	assert.Equal(t, []string{`("B") ()`, `("a") ()`}, f.all(1))
	assert.Empty(t, read(t, f, tuple(1), only(tuple("A"))))
	assert.ErrorContains(t, f.write(put(tuple(1), tuple("A"), nil)), "UNIQUE")
}

func TestStrictAnyConvertsNothing(t *testing.T) {
	f := setUp(t, `CREATE TABLE t(p ANY PRIMARY KEY, v INTEGER) STRICT`, Options{})
	require.NoError(t, f.write(put(tuple("1"), nil, tuple(1)), put(tuple(1), nil, tuple(2))))
	assert.Equal(t, []string{"(1)", `("1")`}, f.partitions())
	assert.ErrorContains(t, f.write(put(tuple(1), nil, tuple("x"))), "cannot store TEXT value in INTEGER column")
}

func TestOpenRefusesWhatIsNoDatabase(t *testing.T) {
	path := filepath.Join(t.TempDir(), "notes.txt")
	require.NoError(t, os.WriteFile(path, []byte(strings.Repeat("text\n", 100)), 0o600))
	_, err := Open(t.Context(), connect(t, path, ""), Options{})
	assert.ErrorContains(t, err, "not a database")
	_, err = Open(t.Context(), nil, Options{})
	assert.ErrorContains(t, err, "nil")
}
