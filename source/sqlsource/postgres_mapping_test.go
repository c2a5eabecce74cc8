package sqlsource

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/convert"
	pgdialect "github.com/shoal/shoal/internal/postgres"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/pgtest"
)

func TestPostgresNames(t *testing.T) {
	f := overPostgres(t, clusters.Cluster(t).Database(t), `CREATE SCHEMA "My App"; CREATE VIEW v AS SELECT 1;
		CREATE TABLE "My App"."x""; DROP TABLE t; --"("$1" int, "r" int, "*/ 'v'" text, PRIMARY KEY("$1", r));
		CREATE TABLE "T"(p int, k int, v text, PRIMARY KEY(p, k)) PARTITION BY LIST (p); CREATE TABLE part PARTITION OF "T" DEFAULT;
		CREATE TABLE t(LIKE "T" INCLUDING ALL)`, Options{})
	names, err := f.Tables(t.Context())
	require.NoError(t, err)
	require.Equal(t, []string{`My App.x"; DROP TABLE t; --`, "T", "t"}, names)

	spellings := append([]string{`"My App"."x""; DROP TABLE t; --"`, `"T"`, `public."T"`, "public.t", `"public".t`, "part"}, names...)
	for _, name := range spellings {
		m := put(tuple(1), tuple(2), tuple(name))
		m.Table = name
		s := over(t, f.db, Options{})
		require.NoError(t, s.write(m))
		var values [][]byte
		for row, err := range s.snapshot().Read(t.Context(), name, m.Partition, rowcache.Range{}) {
			require.NoError(t, err)
			values = append(values, row.Value)
		}
		assert.Equal(t, [][]byte{m.Value}, values)
	}
	assert.Equal(t, []string{`(2) ("t")`}, f.all(1))

	for name, want := range map[string]string{
		`"PUBLIC".t`: "no such table", "a\x00\xff": "no such table", "v": "it is a view",
	} {
		_, err = f.Mapping(t.Context(), name)
		assert.ErrorContains(t, err, want)
	}
}

func TestPostgresRefusedTables(t *testing.T) {
	for schema, want := range map[string]string{
		`CREATE TABLE t(a int)`:                                                   `no primary key; the columns are "a"`,
		`CREATE MATERIALIZED VIEW t AS SELECT 1`:                                  `it is a materialized view`,
		`CREATE TABLE t(a int PRIMARY KEY); CREATE TABLE u() INHERITS (t)`:        `other tables inherit from it`,
		`CREATE TABLE t(a numeric(5, 2) PRIMARY KEY)`:                             `column "a": its type is numeric(5,2)`,
		`CREATE TABLE t(a int, b float8, PRIMARY KEY(a, b))`:                      `column "b": its type is double precision`,
		`CREATE TABLE t(a int, b text, PRIMARY KEY(a, b)); ALTER TABLE t DROP b;`: `no primary key`,
	} {
		_, err := setUpPostgres(t, schema, Options{}).Mapping(t.Context(), "t")
		assert.ErrorContains(t, err, want, schema)
	}

	cluster := clusters.Cluster(t)
	for url, want := range map[string]string{
		cluster.Database(t, "ENCODING 'LATIN1'"):            "encoding is LATIN1",
		cluster.URL("postgres") + "&client_encoding=LATIN1": "client_encoding is LATIN1",
	} {
		_, err := Open(t.Context(), pgtest.Open(t, url), Options{})
		assert.ErrorContains(t, err, want)
	}
}

func TestTheSuggestedPostgresIndexServes(t *testing.T) {
	db := pgtest.Open(t, clusters.Cluster(t).NeedICU(t).Database(t, english),
		`CREATE COLLATION nocase (provider = icu, locale = 'und-u-ks-level2', deterministic = false)`)
	for schema, want := range map[string]string{
		`CREATE TABLE t(p text, k text, PRIMARY KEY(k, p))`:                                                            `no index begins with ("p"); this would serve: CREATE INDEX CONCURRENTLY ON`,
		`CREATE TABLE t(p text COLLATE nocase, k text COLLATE "C", PRIMARY KEY(p, k))`:                                 `column "p" is indexed with collation "nocase"`,
		`CREATE TABLE t(p text, k text, UNIQUE(k, p)) PARTITION BY LIST (k); CREATE TABLE part PARTITION OF t DEFAULT`: `serve: CREATE INDEX ON`,
	} {
		_, err := db.Exec("DROP TABLE IF EXISTS t;" + schema + "; INSERT INTO t VALUES ('x', 'a'), ('x', 'B')")
		require.NoError(t, err)
		o := mapped(Mapping{Partition: []string{"p"}, Key: []string{"k"}})
		_, err = Open(t.Context(), db, o)
		require.ErrorContains(t, err, want)
		_, establish, _ := strings.Cut(err.Error(), "this would serve: ")
		_, err = db.Exec(establish)
		require.NoError(t, err)

		f := over(t, db, o)
		assert.Equal(t, []string{`("B") ()`, `("a") ()`}, f.all("x"))
		assert.Empty(t, f.all("X"))
	}
}

func TestAFeedRereadsADefinition(t *testing.T) {
	f := setUpPostgres(t, `CREATE TABLE t(p int, k int, v int, PRIMARY KEY(p, k))`,
		mapped(Mapping{Partition: []string{"p"}, Key: []string{"k"}, Descending: []string{"k"}}))
	f.db.SetMaxOpenConns(1)
	require.NoError(t, f.write(put(tuple(1), tuple(desc{1}), tuple(1))))
	assert.Equal(t, []string{"t"}, f.feedCatalog().Names())

	f.exec("ALTER TABLE t ALTER k TYPE int8, ALTER v TYPE text")
	table, err := f.feedCatalog().Reread(t.Context(), "t")
	require.NoError(t, err)
	assert.True(t, table.Projection.Key[0].Descending)
	assert.Equal(t, convert.Text, table.Value[0].Class)
	require.NoError(t, f.write(put(tuple(1), tuple(desc{1 << 40}), tuple("x"))))
	assert.Equal(t, []string{`(1099511627776 desc) ("x")`, `(1 desc) ("1")`}, f.all(1))

	f.exec("ALTER TABLE t RENAME k TO gone")
	_, err = f.feedCatalog().Reread(t.Context(), "t")
	require.ErrorContains(t, err, `no column "k"`)
	f.exec("ALTER TABLE t RENAME gone TO k; ALTER TABLE t DROP v")
	assert.Equal(t, []string{`(1099511627776 desc) ()`, `(1 desc) ()`}, f.all(1))

	assert.False(t, pgdialect.Is(setUp(t, chatSchema, Options{}).catalog.dialect))
}

func TestNotNullThatIsNotValidCountsAsNullable(t *testing.T) {
	f := setUpPostgres(t, `CREATE TABLE t(p int NOT NULL, k int, UNIQUE(p, k)); INSERT INTO t VALUES (1, NULL), (1, 1), (1, 9)`, Options{})
	if f.ask("SELECT (current_setting('server_version_num')::int < 180000)::text") == "true" {
		t.Skip("needs PostgreSQL 18")
	}
	f.exec("ALTER TABLE t ADD CONSTRAINT nn NOT NULL k NOT VALID")
	assert.Equal(t, []string{"(null) ()", "(1) ()"}, read(t, f, tuple(1), rowcache.Range{End: tuple(5)}))
}
