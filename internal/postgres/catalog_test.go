package postgres

import (
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/pgtext"
	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/test/pgtest"
)

var clusters pgtest.Shared

func TestMain(m *testing.M) { os.Exit(clusters.Run(m)) }

func describe(t *testing.T, schema string) *sqltable.Definition {
	d, err := Open(t.Context(), pgtest.Open(t, clusters.Cluster(t).Database(t), schema))
	require.NoError(t, err)
	definitions, errs := d.Define(t.Context(), []string{"t"}, false)
	require.NoError(t, errs[0])
	return definitions[0]
}

func TestKindsAndSettingsLookInsideTypes(t *testing.T) {
	d := describe(t, `CREATE DOMAIN id AS int; CREATE DOMAIN user_id AS id; CREATE TYPE mood AS ENUM ('ok');
		CREATE TYPE pair AS (f float8, b bytea[]); CREATE TYPE public.uuid AS ENUM ('no');
		CREATE TABLE t(a user_id, gone int, b int[], c mood, d pair, e tstzmultirange, f timestamptz, g regclass, h public.uuid, i name);
		ALTER TABLE t DROP gone`)
	var kinds []pgtext.Kind
	var settings []string
	for i := range d.Columns {
		kinds = append(kinds, typeOf(&d.Columns[i]).kind)
		settings = append(settings, strings.Join(settingsOf(d.Columns[i:i+1]), " "))
	}
	const other = pgtext.Other
	assert.Equal(t, []pgtext.Kind{pgtext.Int4, other, other, other, other, pgtext.Timestamptz, other, other, other}, kinds)
	assert.Equal(t, []string{"", "", "", "bytea_output extra_float_digits", "DateStyle TimeZone", "", "quote_all_identifiers search_path", "", ""}, settings)
}

func TestIndexes(t *testing.T) {
	clusters.Cluster(t).NeedICU(t)
	d := describe(t, `CREATE TABLE t(a text, b int, c int, PRIMARY KEY(a, b) INCLUDE (c));
		CREATE INDEX ON t USING hash(b); CREATE INDEX ON t(a COLLATE "und-x-icu" DESC, (b + 1) NULLS FIRST, lower(a));
		CREATE INDEX ON t(b) WHERE c > 0; CREATE INDEX ON t USING brin(c)`)
	const byDefault = ` COLLATE pg_catalog."default"`
	assert.Equal(t, []sqltable.Index{
		{Name: "t_pkey", Primary: true, Unique: 2, Columns: []sqltable.IndexColumn{
			{Name: "a", NullsHigh: true, Collate: byDefault, Collation: "default", Exact: true, ByteOrder: true},
			{Name: "b", NullsHigh: true, Exact: true, ByteOrder: true},
		}},
		{Name: "t_a_expr_lower_idx", Columns: []sqltable.IndexColumn{
			{Name: "a", Desc: true, NullsHigh: true, Collate: ` COLLATE pg_catalog."und-x-icu"`, Collation: "und-x-icu", Exact: true},
			{Computed: true, Exact: true, ByteOrder: true},
			{Name: "a", Lower: true, NullsHigh: true, Collate: byDefault, Collation: "default", Exact: true, ByteOrder: true},
		}},
		{Name: "t_b_idx", Columns: []sqltable.IndexColumn{{Name: "b", OwnOrder: true, NullsHigh: true, Exact: true, ByteOrder: true}}},
	}, d.Indexes)
	assert.Len(t, d.Unusable, 2)
}

func TestEveryListedNameFindsItsTable(t *testing.T) {
	l := listing{}
	for i, n := range []qualifiedName{{"public", "a.b"}, {"a", "b"}, {"a", `"b"`}, {"public", "T"}, {"public", `"a"."b"`}} {
		l.add(&table{qualifiedName: n, OID: uint32(i), Visible: n.Schema == "public"})
	}
	var found []uint32
	for _, name := range l.tables() {
		e, _ := l.find(name)
		found = append(found, e.OID)
	}
	assert.ElementsMatch(t, []uint32{0, 1, 2, 3, 4}, found, l.tables())
}
