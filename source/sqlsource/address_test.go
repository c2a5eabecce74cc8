package sqlsource

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/postgres"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/test/pgtest"
)

func TestATableWithOnlyAUniqueIndex(t *testing.T) {
	for _, null := range []string{"NOT NULL", ""} {
		onBoth(t, "CREATE TABLE t(k text "+null+" UNIQUE, v int)", func(t *testing.T, f fixture) {
			require.NoError(t, f.write(put(tuple("a"), nil, tuple(1)), put(tuple("a"), nil, tuple(2))))
			assert.Equal(t, []string{`("a") () (2)`}, f.dump("t"))
		})
	}
}

func TestAnIndexLeadsInAnyOrder(t *testing.T) {
	const schema = `CREATE TABLE t(id serial PRIMARY KEY, a int, b text); CREATE INDEX i ON t(b, a);
		INSERT INTO t(a, b) VALUES (2, 'x'), (1, 'y'), (1, 'y')`
	onBoth(t, schema, func(t *testing.T, f fixture) {
		assert.Equal(t, []string{`(2, "x") (1) ()`, `(1, "y") (2) ()`, `(1, "y") (3) ()`}, f.dump(f.bound(by("a b"), "")))
		assert.Equal(t, []string{`() ("y" desc, 3 desc) ()`, `() ("y" desc, 2 desc) ()`, `() ("x" desc, 1 desc) ()`}, f.dump(f.bound(by("", "b desc"), "")))
		assert.Equal(t, []string{"() (1) (2)", "() (2) (1)", "() (3) (1)"}, f.dump(f.bound(by(""), "a")))
	})
}

func TestPostgresTextInAddresses(t *testing.T) {
	f := overPostgres(t, clusters.Cluster(t).NeedICU(t).Database(t, english)+oddSession, `CREATE SCHEMA x; CREATE EXTENSION citext SCHEMA x;
		CREATE TYPE x.mood AS ENUM ('sad', 'happy'); CREATE DOMAIN feeling AS x.mood;
		CREATE TABLE t(id serial PRIMARY KEY, m feeling, ci x.citext, ch char(3), v varchar(9));
		CREATE INDEX ON t(m); CREATE UNIQUE INDEX ON t(ci); CREATE INDEX ON t(ch); CREATE INDEX ON t(lower(v) text_pattern_ops); CREATE INDEX ON t USING hash(v);
		INSERT INTO t(m, ci, ch, v) VALUES ('sad', 'ΟΔΟΣ', 'a', 'a'), ('happy', 'Zed', 'B', 'B')`, Options{})
	for _, c := range []struct {
		term       string
		want       []any // of the rows 1 and 2
		misspelled string
	}{
		{"m", []any{"sad", "happy"}, "other"},
		{"ci", []any{"οδος", "zed"}, "Zed"},
		{"ch", []any{"a", "B"}, "B "},
		{"lower(v)", []any{"a", "b"}, "B"},
		{"v", []any{"a", "B"}, "b"},
	} {
		name, whole := f.bound(by(c.term, "id"), ""), f.bound(by("", c.term, "id"), "")
		assert.ElementsMatch(t, []string{show(c.want[0]) + " (1) ()", show(c.want[1]) + " (2) ()"}, f.dump(name))
		for _, err := range f.Read(t.Context(), name, tuple(c.misspelled), rowcache.Range{}) {
			assert.Fail(t, "it has a row or an error", "%v: %v", c.misspelled, err)
		}
		var found []int
		keys := []extension.Key{{Partition: tuple(c.misspelled), Key: tuple(2)}, {Partition: tuple(c.want[1]), Key: tuple(2)}, {Partition: tuple(c.want[0]), Key: tuple(1)}}
		require.NoError(t, f.extended().ReadMany(t.Context(), name, keys, func(i int, _ []byte) { found = append(found, i) }))
		assert.ElementsMatch(t, []int{1, 2}, found, c.term)

		// In a row key it is in byte order, under any bounds.
		bounds := [][]byte{nil, tuple(c.misspelled), tuple(c.misspelled, 2), key.Prefix(tuple(c.misspelled)).End, tuple(c.want[1], 2), tuple(c.want[0], 2), tuple("z")}
		rows := []string{string(tuple(c.want[0], 1)), string(tuple(c.want[1], 2))}
		for _, start := range bounds {
			for _, end := range bounds {
				var want, got []string
				for _, k := range []string{min(rows[0], rows[1]), max(rows[0], rows[1])} {
					if k >= string(start) && (end == nil || k < string(end)) {
						want = append(want, k)
					}
				}
				for row, err := range f.Read(t.Context(), whole, nil, rowcache.Range{Start: start, End: end}) {
					require.NoError(t, err)
					got = append(got, string(row.Key))
				}
				assert.Equal(t, want, got, "%s from %s to %s", c.term, key.Format(start), key.Format(end))
			}
		}
	}

	name := f.bound(where(by("ci"), is("ch", "B"), is("m", "happy")), "ci")
	assert.Equal(t, []string{name + `: put ("zed") () ("ZED", 2)`}, f.effects([]string{name}, through(name, put(tuple("zed"), nil, tuple("ZED", nil)))))
	assert.ErrorContains(t, f.write(through(name, put(tuple("Zed"), nil, tuple("Zed", 2)))), "is not how a key spells")
}

func TestSQLiteFoldsWhereItsIndexDoes(t *testing.T) {
	f := setUp(t, `CREATE TABLE t(k TEXT COLLATE NOCASE PRIMARY KEY, v); INSERT INTO t VALUES ('AÄ', 1), (x'41', 2)`, Options{})
	assert.Equal(t, []string{`("aÄ") () (1)`, `(x'41') () (2)`}, f.dump("t"))
	assert.Empty(t, f.all("AÄ"))
	require.NoError(t, f.write(put(tuple("aÄ"), nil, tuple(3))))
	assert.Equal(t, "AÄ", f.ask("SELECT k FROM t WHERE v = 3"))

	f.exec("CREATE INDEX i ON t(k COLLATE BINARY)")
	assert.Equal(t, []string{"() (3)"}, over(t, f.db, Options{}).all("AÄ"))
}

func TestFoldingEqualsTheServersLower(t *testing.T) {
	db := pgtest.Open(t, clusters.Cluster(t).NeedICU(t).Database(t), `CREATE COLLATION libc (locale = 'C.utf8')`)
	letters := []rune("ΣΣΣΑαςσAaIİıẞǅ .:'\u0301\u0345ʰ1ⒶᲐ𐐀𞤀𝐀中\u00ad\U000e0020")
	rng := rand.New(rand.NewPCG(1, 2))
	for _, collation := range []string{`"C"`, "libc", `"en-x-icu"`} {
		fold, err := postgres.LearnLower(t.Context(), db, collation)
		require.NoError(t, err)
		var text strings.Builder
		for r := rune(1); r < 0x20000; r++ {
			text.WriteRune(r)
		}
		for range 50_000 {
			text.WriteRune(pick(rng, letters...))
		}
		var want string
		require.NoError(t, db.QueryRow(fmt.Sprintf("SELECT lower($1 COLLATE %s)", collation), text.String()).Scan(&want))
		assert.Zero(t, strings.Compare(want, fold(text.String())), collation)
	}
	_, err := postgres.LearnLower(t.Context(), db, `"tr-x-icu"`)
	assert.ErrorContains(t, err, "cannot follow")
}

func TestTheLatestRowsComeFromAnOrdinaryIndex(t *testing.T) {
	f := setUpPostgres(t, `CREATE TABLE t(id serial PRIMARY KEY, fk int NOT NULL, at timestamptz); CREATE INDEX ON t(fk, at);
		INSERT INTO t(fk, at) SELECT n % 3, CASE WHEN n > 9 THEN timestamptz '2026-03-01 00:00+00' + n * interval '1s' END FROM generate_series(1, 30000) n;
		ANALYZE t`, mapped(Mapping{Partition: []string{"fk"}, Key: []string{"at"}, Descending: []string{"at"}}))
	f.db.SetMaxOpenConns(1)
	middle := tuple(desc{day(2026, 3, 1).Add(1e13)}, desc{5})
	for _, r := range []rowcache.Range{{}, {Reverse: true}, {Start: middle}, {End: middle, Reverse: true}} {
		r.Limit = 5
		for _, mode := range []string{"force_custom_plan", "force_generic_plan"} {
			assert.NotRegexp(t, `Seq Scan|rows=\d\d\d|Filter: \d\d\d`, f.explain(mode, tuple(1), r))
		}
	}
	assert.Equal(t, []string{"(null desc, 1 desc) ()", "(null desc, 4 desc) ()", "(null desc, 7 desc) ()", "(2026-03-01T00:00:10Z desc, 10 desc) ()"},
		read(t, f, tuple(1), rowcache.Range{Reverse: true, Limit: 4}))
}
