package sqlsource

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/postgres"
	"github.com/shoal/shoal/rowcache"
)

// cached opens each name in one new cache, before the source has read any.
func (f fixture) cached(names ...string) (tables []*rowcache.Table) {
	cache, err := rowcache.New(rowcache.Options{Memory: 1 << 20, Shards: 1})
	require.NoError(f.t, err)
	f.t.Cleanup(func() { require.NoError(f.t, cache.Close()) })
	for _, name := range names {
		table, err := cache.OpenTable(name, rowcache.TableOptions{Source: f.Source})
		require.NoError(f.t, err)
		tables = append(tables, table)
	}
	return tables
}

func (f fixture) assertValue(want []byte, tables ...*rowcache.Table) {
	f.t.Helper()
	for _, table := range tables {
		got, _, err := table.Get(f.t.Context(), tuple("a"), tuple(1), nil)
		require.NoError(f.t, err)
		assert.Equal(f.t, want, got, table.Name())
	}
}

func TestSpellingsAreOneRelation(t *testing.T) {
	onBoth(t, chatSchema, func(t *testing.T, f fixture) {
		names := []string{"t", "T"}
		if ok := postgres.Is(f.catalog.dialect); ok {
			names = append(names, `"t"`, f.ask("SELECT upper(current_schema)")+".T")
		}
		tables := f.cached(names...)
		f.assertValue(tuple("one"), tables...)
		for _, table := range tables {
			require.NoError(t, table.Put(t.Context(), tuple("a"), tuple(1), tuple(table.Name())))
			f.assertValue(tuple(table.Name()), tables...)
		}
		f.exec("UPDATE t SET v = 'outside'")
		require.NoError(t, tables[1].Invalidate(t.Context(), tuple("a"), only(tuple(1))))
		f.assertValue(tuple("outside"), tables...)
	})
}

func TestNamesMatchWhereTheDatabaseMatchesThem(t *testing.T) {
	const schema = `CREATE TABLE orders(id int PRIMARY KEY); CREATE TABLE "Mixed"(id int PRIMARY KEY); CREATE TABLE "été"(id int PRIMARY KEY);
		CREATE TABLE t(id int PRIMARY KEY, plain int, "Camel" int, "é" int)`
	onBoth(t, schema, func(t *testing.T, f fixture) {
		runs := func(query string) bool {
			_, err := f.db.Exec(query)
			return err == nil
		}
		for _, name := range []string{"ORDERS", "Orders", "mixed", "MIXED", "éTé", "ÉTÉ", "orderſ"} {
			_, err := f.Mapping(t.Context(), name)
			assert.Equal(t, runs("SELECT 1 FROM "+name), err == nil, "%s: %v", name, err)
		}
		for _, name := range []string{"PLAIN", "camel", "CAMEL", "É"} {
			_, err := Open(t.Context(), f.db, mapped(Mapping{Value: []string{name}}))
			assert.Equal(t, runs("SELECT "+name+" FROM t"), err == nil, "%s: %v", name, err)
		}
	})
}

func TestAMappingServesEverySpelling(t *testing.T) {
	onBoth(t, usersSchema+"CREATE INDEX by_name ON t(lower(name))", func(t *testing.T, f fixture) {
		f = over(t, f.db, mapped(Mapping{Partition: []string{"LOWER(Name)"}, Key: []string{"ORG"}, Descending: []string{"Org"}, Value: []string{"EMAIL"}}))
		m, err := f.Mapping(t.Context(), "T")
		require.NoError(t, err)
		key := []string{"org", "id"}
		m.ByteOrder = false // which depends on the database
		assert.Equal(t, Mapping{Partition: []string{"lower(name)"}, Key: key, Descending: key, Value: []string{"email"}}, m)
		assert.Equal(t, `t by org where name in (?)`, f.bound(where(by("ORG"), is("NAME", "Ada")), ""))
	})
}

func TestPostgresPrefersTheExactName(t *testing.T) {
	f := setUpPostgres(t, chatSchema+`CREATE TABLE "T"(LIKE t INCLUDING ALL); INSERT INTO "T" VALUES ('a', 1, 'upper')`, Options{})
	tables := f.cached("t", "T")
	f.assertValue(tuple("upper"), tables[1])
	require.NoError(t, tables[0].Put(t.Context(), tuple("a"), tuple(1), tuple("lower")))
	f.assertValue(tuple("upper"), tables[1])
}

func TestABoundColumnHasNoOtherSpelling(t *testing.T) {
	f := setUpPostgres(t, `CREATE TABLE t(id int PRIMARY KEY, "Name" text, name text)`, Options{})
	name := f.bound(nil, "Name")
	f.exec(`ALTER TABLE t DROP "Name"`)
	_, err := f.feedCatalog().Reread(t.Context(), name)
	assert.ErrorContains(t, err, `no column "Name"`)
}

func TestASpellingThatGetsItsOwnTable(t *testing.T) {
	f := setUpPostgres(t, chatSchema, Options{})
	tables := f.cached("t", "T")
	f.exec(`CREATE TABLE "T"(LIKE t INCLUDING ALL); INSERT INTO "T" VALUES ('a', 1, 'upper')`)
	require.NoError(t, tables[0].Put(t.Context(), tuple("a"), tuple(1), tuple("lower")))
	f.assertValue(tuple("upper"), tables[1])
}

func TestSpellingsThatACacheHasAsTwoRelations(t *testing.T) {
	f := setUpPostgres(t, "", Options{})
	f.exec(chatSchema)
	tables := f.cached("t", "T")
	f.assertValue(tuple("one"), tables[0])
	_, _, err := tables[1].Get(t.Context(), tuple("a"), tuple(1), nil)
	assert.ErrorContains(t, err, `already served as "t"`)
}
