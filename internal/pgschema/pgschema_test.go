package pgschema

import (
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/test/pgtest"
)

var postgres pgtest.Shared

func TestMain(m *testing.M) { os.Exit(postgres.Run(m)) }

func describe(t *testing.T, schema string) *Relation {
	db := pgtest.Open(t, postgres.Cluster(t).Database(t), schema)
	listing, err := List(t.Context(), db)
	require.NoError(t, err)
	entry, ok := listing.Find("t")
	require.True(t, ok)
	all, err := Describe(t.Context(), db, []uint32{entry.OID})
	r := all[entry.OID]
	require.NoError(t, err)
	return r
}

func TestKindsAndSettingsLookInsideTypes(t *testing.T) {
	r := describe(t, `CREATE DOMAIN id AS int; CREATE DOMAIN user_id AS id; CREATE TYPE mood AS ENUM ('ok');
		CREATE TYPE pair AS (f float8, b bytea[]); CREATE TYPE public.uuid AS ENUM ('no');
		CREATE TABLE t(a user_id, gone int, b int[], c mood, d pair, e tstzmultirange, f timestamptz, g regclass, h public.uuid, i name);
		ALTER TABLE t DROP gone`)
	type typed struct {
		kind     Kind
		settings string
	}
	var got []typed
	for _, c := range r.Columns {
		got = append(got, typed{c.Kind, strings.Join(c.Settings, " ")})
	}
	assert.Equal(t, []typed{
		{Int4, ""}, {Other, ""}, {Other, ""}, {Other, "bytea_output extra_float_digits"}, {Other, "DateStyle TimeZone"},
		{Timestamptz, "DateStyle"}, {Other, "quote_all_identifiers search_path"}, {Other, ""}, {Other, ""},
	}, got)
}

func TestIndexes(t *testing.T) {
	postgres.Cluster(t).NeedICU(t)
	r := describe(t, `CREATE TABLE t(a text, b int, c int, PRIMARY KEY(a, b) INCLUDE (c));
		CREATE INDEX ON t(a COLLATE "und-x-icu" DESC, (b + 1) NULLS FIRST);
		CREATE INDEX ON t(b) WHERE c > 0; CREATE INDEX ON t USING hash(b)`)
	assert.Equal(t, []Index{
		{Name: "t_pkey", Primary: true, Unique: true, Columns: []IndexColumn{
			{Name: "a", DefaultOrder: true, Collation: `pg_catalog."default"`, CollationName: "default", Deterministic: true, ByteOrder: true},
			{Name: "b", DefaultOrder: true, Deterministic: true, ByteOrder: true},
		}},
		{Name: "t_a_expr_idx", Columns: []IndexColumn{
			{Name: "a", Desc: true, NullsFirst: true, DefaultOrder: true, Collation: `pg_catalog."und-x-icu"`, CollationName: "und-x-icu", Deterministic: true},
			{Expression: "((b + 1))", NullsFirst: true, DefaultOrder: true, Deterministic: true, ByteOrder: true},
		}},
	}, r.Indexes)
}

// The ends of each kind must be values to the server, and come back as they went.
func TestTheServerAgreesOnTheEndsOfEachKind(t *testing.T) {
	for _, zone := range []string{"UTC", "Europe/Amsterdam", "America/St_Johns"} {
		conn, err := pgconn.Connect(t.Context(), postgres.Cluster(t).URL("postgres")+"&datestyle=ISO,DMY&timezone="+url.QueryEscape(zone))
		require.NoError(t, err)
		for name, kind := range kinds {
			if kind == Text || kind == Bytea || kind == UUID || !kind.Ordered() {
				continue
			}
			c := Column{Kind: kind}
			lo, hi := kind.Steps()
			for _, i := range []int64{lo, lo + 1, lo / 3, 0, 1, hi / 2, hi - 1, hi} {
				v := kind.Step(i)
				require.NoError(t, c.Check(v))
				result := conn.ExecParams(t.Context(), "SELECT $1::"+name, [][]byte{[]byte(kind.Input(v))}, nil, nil, nil).Read()
				require.NoError(t, result.Err)
				tuple, err := c.Append(nil, string(result.Rows[0][0]))
				require.NoError(t, err)
				got, _, _, err := key.DecodeAny(tuple)
				require.NoError(t, err)
				assert.Equal(t, v, got, "%s in %s", result.Rows[0][0], zone)
			}
		}
		require.NoError(t, conn.Close(t.Context()))
	}
	assert.Equal(t, "294276-12-31 23:59:59.999999", Timestamp.Input(Timestamp.Step(lastMicrosecond)))
	assert.Equal(t, "5874897-12-31", Date.Input(Date.Step(lastDay)))
	assert.Equal(t, "4714-11-24 BC", Date.Input(Date.Step(firstDay)))
}

func TestTextInAnotherStyleIsAnError(t *testing.T) {
	for text, kind := range map[string]Kind{
		"01-02-2026": Date, "01.02.2026": Date, "02/01/2026 10:00:00 CET": Timestamptz, "2026-01-02 10:00": Timestamp,
		`\001`: Bytea, "1.5": Int8, "": UUID,
	} {
		_, err := Column{Name: "c", Kind: kind}.Append(nil, text)
		assert.ErrorContains(t, err, `column "c"`, text)
	}
}

func TestEveryListedNameFindsItsTable(t *testing.T) {
	l := Listing{}.add([]Entry{
		{OID: 1, Schema: "public", Name: "a.b", Visible: true},
		{OID: 2, Schema: "a", Name: "b"},
		{OID: 3, Schema: "a", Name: `"b"`},
		{OID: 4, Schema: "public", Name: "T", Visible: true},
	})
	var found []uint32
	for _, name := range l.Tables() {
		e, _ := l.Find(name)
		found = append(found, e.OID)
	}
	assert.ElementsMatch(t, []uint32{1, 2, 3, 4}, found, l.Tables())
}
