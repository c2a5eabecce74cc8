package sqlsource

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
)

func TestFiltersTakeNullForAValue(t *testing.T) {
	const schema = `CREATE TABLE t(id serial PRIMARY KEY, s text, b boolean); INSERT INTO t(s, b) VALUES ('a', true), ('b', false), (NULL, NULL)`
	onBoth(t, schema, func(t *testing.T, f fixture) {
		for _, c := range []struct {
			relation.Condition
			want string
		}{
			{is("s", "a"), "1"}, {is("s", nil), "3"}, {is("s", "a", nil), "13"}, {is("s", "a", "b", "a"), "12"}, {is("s", "' OR 1=1 --"), ""},
			{isNot("s", "a"), "23"}, {isNot("s", nil), "12"}, {isNot("s", "a", nil), "2"}, {is("b", true), "1"}, {isNot("b", false), "13"},
		} {
			var ids string
			for _, row := range f.dump(f.bound(where(by("id"), c.Condition), "")) {
				ids += row[1:2]
			}
			assert.Equal(t, c.want, ids, c)
		}
	})
}

func TestRefusedFilters(t *testing.T) {
	pg := setUpPostgres(t, `CREATE TYPE mood AS ENUM ('ok'); CREATE TABLE t(id int PRIMARY KEY, m mood, n numeric)`, Options{})
	lite := setUp(t, `CREATE TABLE t(id INTEGER PRIMARY KEY, s TEXT CHECK (s COLLATE NOCASE <> ''), c TEXT COLLATE NOCASE)`, Options{})
	for _, c := range []struct {
		fixture
		relation.Condition
		want string
	}{
		{pg, is("m", "bad"), `no such label`},
		{pg, is("n", "1.0"), "is not that of its bytes"},
		{pg, is("id", "1"), "takes an integer"},
		{pg, is("id"), "no value"},
		{pg, is("x", 1), `no column "x"`},
		{pg, is("id", desc{1}), "not one ascending element"},
		{lite, is("id", "1"), "as a number"},
		{lite, is("s", 1), "would read back as text"},
		{lite, is("c", "a"), "collation"},
	} {
		_, err := c.tryBind(where(by("id"), c.Condition), "")
		assert.ErrorContains(t, err, c.want)
	}
	pg.bound(where(by("id"), is("n", nil)), "")
	lite.bound(where(by("id"), is("s", "a"), is("c", nil)), "")
}

func TestPartialIndexes(t *testing.T) {
	const schema = `CREATE TABLE t(id serial PRIMARY KEY, e text NOT NULL, s varchar(9), n bigint, "On" boolean, gone timestamp)`
	onBoth(t, schema, func(t *testing.T, f fixture) {
		for _, c := range []struct {
			predicate string
			filter    []relation.Condition
			implied   bool
		}{
			{"gone IS NULL", []relation.Condition{is("gone", nil)}, true},
			{"gone IS NULL", []relation.Condition{isNot("gone", nil)}, false},
			{"gone IS NULL", nil, false},
			{"s IS NOT NULL", []relation.Condition{is("s", "a")}, true},
			{"s = 'it''s' /* ) */", []relation.Condition{is("s", "it's")}, true},
			{"s IN ('a', 'b')", []relation.Condition{is("s", "b")}, true},
			{"s IN ('a', 'b')", []relation.Condition{is("s", "b", "c")}, false},
			{"s NOT IN ('a', 'b')", []relation.Condition{isNot("s", "a", "b", nil)}, true},
			{"s <> 'a'", []relation.Condition{isNot("s", "a")}, false},
			{"s <> 'a'", []relation.Condition{is("s", "b")}, true},
			{"n = -1 AND (gone IS NULL)", []relation.Condition{is("gone", nil), is("n", -1)}, true},
			{"n = 1 AND gone IS NULL", []relation.Condition{is("n", 1)}, false},
			{"n = 1 + 1", []relation.Condition{is("n", 1)}, false},
			{"n > 1", []relation.Condition{is("n", 1)}, false},
			{`"On"`, []relation.Condition{is("On", true)}, true},
			{`NOT "On"`, []relation.Condition{is("On", false)}, true},
			{`NOT ("On" AND n = 1)`, []relation.Condition{is("On", true), is("n", 1)}, false},
			{"upper(s) = 'a'", []relation.Condition{is("s", "a")}, false},
		} {
			f.exec("DROP INDEX IF EXISTS i; CREATE UNIQUE INDEX i ON t(e) WHERE " + c.predicate)
			table, err := f.tryBind(where(by("e"), c.filter...), "")
			if !c.implied {
				assert.ErrorContains(t, err, "no index begins", c.predicate)
			} else if assert.NoError(t, err, c.predicate) {
				assert.Empty(t, table.Key, "it is unique")
				assert.Empty(t, f.dump(table.Name))
			}
		}
	})
}

func TestSQLiteUsesTheIndexOfEachKindOfPath(t *testing.T) {
	for index, p := range map[string]*sqltable.Path{
		"(lower(s))":        by("lower(s)"),
		"(c)":               by("c"),
		"(n, s)":            where(by("s"), is("n", 1)),
		"(s) WHERE n":       where(by("s"), is("n", true)),
		"(s) WHERE n = 2":   where(by("s"), is("n", 2)),
		"(s, n) -- comment": by("s", "n desc"),
	} {
		f := setUp(t, "CREATE TABLE t(id INTEGER PRIMARY KEY, s TEXT, c TEXT COLLATE NOCASE, n INT); CREATE INDEX i ON t"+index, Options{})
		p.Name = "t"
		f.bound(p, "")
		assert.Contains(t, f.plans(tuple("a"), rowcache.Range{})[0], "=?", index)
	}
}
