package sqlsource

import (
	"bytes"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
)

const usersSchema = `CREATE TABLE t(id serial PRIMARY KEY, email text UNIQUE, org int, name text); CREATE INDEX by_org ON t(org);
	CREATE TABLE other(id int PRIMARY KEY); INSERT INTO t(email, org, name) VALUES ('a@', 7, 'Ada'), ('b@', 7, 'Bob');`

func columnNames(columns []sqltable.Column) (names []string) {
	for _, c := range columns {
		names = append(names, c.Name)
	}
	return names
}

func TestWhatAStructIsOffered(t *testing.T) {
	f := setUp(t, `CREATE TABLE t(id INTEGER PRIMARY KEY, email, twice AS (2*id), name); CREATE INDEX i ON t(LOWER("Email") DESC)`,
		mapped(Mapping{Value: []string{"name"}}))
	own, err := sqltable.CatalogOf(f.Source).Describe(t.Context(), sqltable.Request{Table: "t"})
	require.NoError(t, err)
	assert.Equal(t, []string{"name", "email", "twice"}, columnNames(own.Value))

	path, err := sqltable.CatalogOf(f.Source).Describe(t.Context(), sqltable.Request{Table: "t", Path: by("lower(email)")})
	require.NoError(t, err)
	assert.Equal(t, "aÄ", path.Partition[0].FoldText("AÄ"))
	assert.Equal(t, []string{"id"}, columnNames(path.Key))
	assert.Equal(t, []string{"email", "twice", "name"}, columnNames(path.Value))
}

func TestNamesOfBoundTables(t *testing.T) {
	onBoth(t, usersSchema, func(t *testing.T, f fixture) {
		assert.Equal(t, "t", f.bound(nil, "name"))
		assert.Equal(t, "t", f.bound(nil, "name"))
		second := f.bound(nil, "")
		assert.Regexp(t, `^t #[0-9a-f]{10}$`, second)
		assert.Equal(t, second, f.bound(nil, ""))
		assert.Equal(t, []string{"(1) () ()", "(2) () ()"}, f.dump(second))

		assert.Equal(t, "t by email", f.bound(by("email"), "name"))
		assert.Regexp(t, `^t by email #`, f.bound(by("email"), "name id"), "there the id is written")
		assert.Equal(t, `t by org where name not in (null) order by id desc`, f.bound(where(by("org", "id desc"), isNot("name", nil)), ""))
		m, err := f.Mapping(t.Context(), "t by email")
		require.NoError(t, err)
		assert.Equal(t, Mapping{Partition: []string{"email"}, Value: []string{"name", "id"}}, m)

		for name, free := range map[string]bool{"mine": true, "t": false, "other": false, "t by email": false} {
			p := by("org")
			p.Name = name
			table, err := f.tryBind(p, "name")
			if free {
				assert.Equal(t, name, table.Name)
			} else {
				assert.ErrorContains(t, err, "is taken", name)
			}
		}
		_, err = f.tryBind(nil, "name nickname")
		assert.ErrorContains(t, err, `no column "nickname"`)
	})
}

// The stable names and the layouts are what released versions have in their files and messages.
func TestOnlyTheStableNameHasAFiltersConstants(t *testing.T) {
	f := setUp(t, strings.ReplaceAll(usersSchema, "serial", "INTEGER"), Options{})
	for _, c := range []struct{ constant, value, name, stable string }{
		{"Ada", "email", "t by org where name in (?)", `t by org where name in ("Ada")`},
		{"Bob", "email", "t by org where name in (?) #2", `t by org where name in ("Bob")`},
		{"Ada", "email", "t by org where name in (?)", `t by org where name in ("Ada")`},
		{"Ada", "", "t by org where name in (?) #3", `t by org where name in ("Ada") #1d0c8f8e20`},
	} {
		name := f.bound(where(by("org"), is("name", c.constant)), c.value)
		assert.Equal(t, c.name, name)
		assert.Equal(t, c.stable, f.extended().Path(name).StableName)
	}
	assert.Equal(t, `["org"] ["id"] [] [{name [[48 65 100 97 0]] false}]`, f.extended().Path("t by org where name in (?)").Layout)
}

func TestASavedFileKnowsAFilteredPathByItsStableName(t *testing.T) {
	db, _ := create(t, strings.ReplaceAll(usersSchema, "serial", "INTEGER"))
	open := func(constants ...string) (*rowcache.Cache, map[string]*rowcache.Table) {
		f := over(t, db, Options{})
		tables := map[string]*rowcache.Table{}
		cache, err := rowcache.New(rowcache.Options{Memory: 1 << 20, Shards: 1})
		require.NoError(t, err)
		t.Cleanup(func() { require.NoError(t, cache.Close()) })
		for _, c := range constants {
			tables[c], err = cache.OpenTable(f.bound(where(by("org"), is("name", c)), "email"), rowcache.TableOptions{Source: f.Source})
			require.NoError(t, err)
		}
		return cache, tables
	}
	cache, tables := open("Ada", "Bob")
	_, _, err := tables["Ada"].Get(t.Context(), tuple(7), tuple(1), nil)
	require.NoError(t, err)
	var file bytes.Buffer
	require.NoError(t, cache.Save(t.Context(), &file))
	assert.Contains(t, file.String(), `t by org where name in ("Ada")`)

	cache, tables = open("Bob", "Ada")
	_, err = cache.Load(t.Context(), &file, rowcache.LoadOptions{})
	require.NoError(t, err)
	_, cached, err := tables["Ada"].TimeLeft(tuple(7), tuple(1))
	require.NoError(t, err)
	assert.True(t, cached)
}

func TestANameInUseKeepsItsLayout(t *testing.T) {
	for name, use := range map[string]func(fixture){
		"read":    func(f fixture) { f.all(1) },
		"written": func(f fixture) { require.NoError(t, f.write(del(tuple(9), nil))) },
		"opened":  func(f fixture) { f.extended().Path("t") },
		"mapping": func(f fixture) { _, _ = f.Mapping(t.Context(), "t") },
	} {
		f := setUp(t, `CREATE TABLE t(id INTEGER PRIMARY KEY, a, b); INSERT INTO t VALUES (1, 2, 3)`, Options{})
		use(f)
		assert.NotEqual(t, "t", f.bound(nil, "b"), name)
		assert.Equal(t, "t", f.bound(nil, "a b"), name)
		assert.Equal(t, []string{"() (2, 3)"}, f.all(1), name)
	}
}

func TestABoundTableOutlivesMigrations(t *testing.T) {
	f := setUpPostgres(t, usersSchema, Options{})
	catalog := f.feedCatalog()
	_, err := catalog.Table(t.Context(), "t")
	require.NoError(t, err)
	require.Equal(t, "t", f.bound(nil, "name email"), "a feed does not freeze it")
	assert.Len(t, catalog.Known("t").Projection.Value, 2)

	f.exec("ALTER TABLE t ADD name2 text, DROP org; UPDATE t SET name2 = name; ALTER TABLE t DROP name")
	_, err = catalog.Reread(t.Context(), "t")
	require.ErrorContains(t, err, `no column "name"`)
	f.exec("ALTER TABLE t RENAME name2 TO name; ALTER TABLE t ADD bio text")
	assert.Equal(t, []string{`() ("Ada", "a@")`}, f.all(1))
}

func TestAFeedSeesPaths(t *testing.T) {
	f := setUpPostgres(t, usersSchema, Options{})
	name := f.bound(where(by("email"), isNot("org", 3, nil)), "name")
	assert.Equal(t, []string{name}, f.feedCatalog().Names())
	table, err := f.feedCatalog().Table(t.Context(), name)
	require.NoError(t, err)
	assert.True(t, table.Projection.SharesNull)
	assert.Equal(t, "id", table.Projection.Identity[0].Name)
	assert.Equal(t, [][]byte{tuple(3), tuple(nil)}, table.Projection.Where[0].Values)
	assert.True(t, table.Projection.Where[0].Not)
}

func TestIdentify(t *testing.T) {
	f := setUpPostgres(t, usersSchema, mapped(Mapping{Partition: []string{"email"}}))
	raw := f.extended().Path("t")
	assert.Equal(t, tuple(5), raw.Identify(nil, tuple("a@"), nil, tuple(5, 7, "Ada")))
	f.exec("ALTER TABLE t ADD n int NOT NULL DEFAULT 0, DROP id; UPDATE t SET n = ascii(email); ALTER TABLE t ADD PRIMARY KEY (n)")
	_, err := f.feedCatalog().Reread(t.Context(), "t")
	require.NoError(t, err)
	assert.Equal(t, tuple(97), raw.Identify(nil, tuple("a@"), nil, tuple(7, "Ada", 97)))

	latest := f.extended().Path(f.bound(by("org", "name desc"), ""))
	assert.Equal(t, "t", latest.Relation)
	assert.Equal(t, tuple(-300), latest.Identify(nil, tuple(7), tuple(desc{"a\x00"}, desc{-300}), nil))
	assert.Nil(t, f.extended().Path(f.bound(by("n"), "")).Identify)

	rapid.Check(t, func(t *rapid.T) {
		junk := rapid.SliceOf(rapid.Byte()).Draw(t, "junk")
		assert.LessOrEqual(t, len(latest.Identify(nil, junk, junk, junk)), len(junk))
	})
}

func TestAnElementIsCutFromWhatFollows(t *testing.T) {
	for _, values := range [][]any{awkward, misfits, awkwardTimes, {-1.5, -1e300, 1e300, -2.0, false}} {
		for _, v := range values {
			for _, want := range [][]byte{tuple(v), tuple(desc{v})} {
				first, _ := element.Cut(append(want, 2, 0, 0xFF, 2))
				assert.Equal(t, want, first, show(v))
			}
		}
	}
}
