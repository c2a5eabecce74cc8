package conformance

import (
	"database/sql"
	"encoding/json"
	"math"
	"math/big"
	"net"
	"net/netip"
	"reflect"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/test/pgtest"
	"github.com/shoal/shoal/test/typedtest"
)

// postgres also returns a connection of pgx's own, which knows the database's types.
func postgres(t *testing.T) (*database, *pgx.Conn) {
	url := server.Cluster(t).Database(t)
	db := pgtest.Open(t, url, `CREATE TYPE mood AS ENUM ('sad', 'ok');
		CREATE DOMAIN doc AS jsonb; CREATE DOMAIN span AS interval; CREATE DOMAIN words AS text[]; CREATE DOMAIN positive AS int`)
	conn, err := pgx.Connect(ctx, url)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, conn.Close(ctx)) })
	types, err := conn.LoadTypes(ctx, []string{"mood", "_mood", "doc", "span", "words", "positive", "_positive"})
	require.NoError(t, err)
	conn.TypeMap().RegisterTypes(types)
	conn.TypeMap().RegisterType(&pgtype.Type{Name: "timestamptz", OID: pgtype.TimestamptzOID, Codec: &pgtype.TimestamptzCodec{ScanLocation: time.UTC}})
	return newDatabase(t, db), conn
}

// direct are the fields that are copied with no call of pgx.
var direct = []pairing{
	pair("smallint", int8(-128), int8(127)),
	pair("smallint", level(3)),
	pair("integer", uint16(65535)),
	pair("bigint", math.MinInt64, math.MaxInt64, 0),
	pair("bigint", uint64(math.MaxInt64)),
	pair("bigint", time.Hour),
	pair("positive", new(int32(1)), (*int32)(nil)),
	pair("bigint", sql.NullInt64{Int64: 1, Valid: true}, sql.NullInt64{}),
	pair("integer", pgtype.Int4{Int32: 1, Valid: true}, pgtype.Int4{}),
	pair("real", float32(0.1), float32(math.Inf(-1))),
	pair("real", 0.1),
	pair("float8", float32(0.1)),
	pair("float8", 0.1, math.MaxFloat64, math.Inf(1)),
	pair("real", pgtype.Float4{Float32: 0.1, Valid: true}, pgtype.Float4{}),
	pair("boolean", true, false),
	pair("boolean", pgtype.Bool{Valid: true}, pgtype.Bool{}),
	pair("text", "", `é'\x61`),
	pair("varchar(9)", sql.NullString{Valid: true}, sql.NullString{}),
	pair("text", pgtype.Text{String: "a", Valid: true}, pgtype.Text{Valid: true}, pgtype.Text{}),
	pair("char(3)", "a"),
	pair("mood", mood("ok")),
	pair("numeric(10,2)", "1.5"),
	pair("jsonb", `{"b":1,"a":2}`),
	pair("text", []byte("a"), []byte{}, []byte(nil)),
	pair("jsonb", []byte("null"), []byte(nil)),
	pair("jsonb", json.RawMessage(`{"b":1,"a":2}`), json.RawMessage(nil)),
	pair("bytea", []byte{0, 1, '\\'}, []byte{}, []byte(nil)),
	pair("bytea", blob{1}, blob(nil)),
	pair("uuid", [16]byte{1}),
	pair("uuid", id{1}, id{}),
	pair("uuid", uuid.UUID{0xAB}, uuid.UUID{}),
	pair("uuid", new(uuid.UUID{1}), (*uuid.UUID)(nil)),
	pair("uuid", pgtype.UUID{Bytes: id{1}, Valid: true}, pgtype.UUID{}),
	pair("date", late, early, evening, noon, time.Time{}),
	pair("timestamp", late, early, evening, noon, time.Time{}),
	pair("timestamptz", late, early, noon, time.Time{}, time.Unix(-1, 999_999_999)),
	pair("timestamptz(3)", late),
	pair("date", sql.NullTime{Time: evening, Valid: true}, sql.NullTime{}),
	pair("timestamp", new(early), (*time.Time)(nil)),
}

var converted = []pairing{
	// A type's own methods, each by itself.
	pair("text", masked("swordfish")),
	pair("text", new(masked("swordfish")), (*masked)(nil)),
	pair("text", sql.Null[masked]{V: "swordfish", Valid: true}),
	pair("text[]", []masked{"swordfish"}),
	pair("text", shouted("draft")),
	pair("mood", shouted("ok")),
	pair("bigint", new(counter(1)), (*counter)(nil)),
	pair("uuid", optionalID{1}, optionalID{}),
	pair("text", uuid.UUID{1}),
	pair("uuid", uuid.NullUUID{UUID: uuid.UUID{1}, Valid: true}, uuid.NullUUID{}),
	pair("numeric(10,2)", typedtest.DecimalOf("1.5")),
	pair("jsonb", document{"a": 1}),
	pair("bigint", dollars(3)),
	pair("text", trimmed(" a ")),
	pair("bytea", tagged("a")),
	pair("jsonb", quoted("a")),
	pair("smallint", witness{given: int64(1)}, witness{given: "2"}, witness{}),
	pair("real", witness{given: 0.1}),
	pair("boolean", witness{given: true}),
	pair("text", witness{given: "a"}, witness{given: []byte("b")}),
	pair("bytea", witness{given: []byte("a")}, witness{given: "b"}),
	pair("uuid", witness{given: "AB000000-0000-0000-0000-000000000000"}),
	pair("date", witness{given: evening}, witness{given: "2026-03-01"}, witness{given: "infinity"}),
	pair("timestamp", witness{given: late}),
	pair("timestamptz", witness{given: late}),
	pair("numeric", witness{given: "1.50"}, witness{given: int64(2)}, witness{given: 0.5}),
	pair("json", witness{given: "{}"}, witness{given: []byte("[]")}),

	pair("text[]", []string{"a", `"{,} \`, "NULL", ""}, []string{}, []string(nil)),
	pair("int[]", []int32{1, -2}),
	pair("int[]", [][]int64{{1, 2}, {3, 4}}),
	pair("int[]", []*int{nil, new(1)}),
	pair("smallint[]", []weekday{1, 3, 5}),
	pair("smallint[]", []uint8{1, 3, 5}, []uint8(nil)),
	pair("uuid[]", []id{{1}, {2}}),
	pair("uuid[]", []uuid.UUID{{1}}),
	pair("bytea[]", [][]byte{{0, 1}, {}}),
	pair("date[]", []time.Time{evening, early}),
	pair("timestamp[]", []time.Time{late}),
	pair("mood[]", []mood{"ok", "sad"}, []mood(nil)),
	pair("words", []string{"a"}),
	pair("positive[]", []int32{1}),

	pair("inet", netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("2001:db8::1")),
	pair("inet", new(netip.MustParseAddr("192.0.2.1")), (*netip.Addr)(nil)),
	pair("inet", net.IP{192, 0, 2, 1}),
	pair("cidr", netip.MustParsePrefix("192.0.2.0/24")),
	pair("macaddr", net.HardwareAddr{2, 0, 0, 0, 0, 1}),

	pair("interval", 90*time.Minute, -49*time.Hour-time.Millisecond),
	pair("span", new(time.Second), (*time.Duration)(nil)),
	pair("interval", pgtype.Interval{Months: -1, Days: 2, Microseconds: 3, Valid: true}, pgtype.Interval{}),
	pair("time", pgtype.Time{Microseconds: 36e9, Valid: true}),
	pair("time", late),
	pair("date", pgtype.Date{Time: late, Valid: true}, pgtype.Date{InfinityModifier: pgtype.Infinity, Valid: true}),
	pair("timestamp", pgtype.Timestamp{Time: late, Valid: true}, pgtype.Timestamp{InfinityModifier: pgtype.NegativeInfinity, Valid: true}),
	pair("timestamptz", pgtype.Timestamptz{Time: late, Valid: true}, pgtype.Timestamptz{InfinityModifier: pgtype.Infinity, Valid: true}, pgtype.Timestamptz{}),
	pair("int4range", pgtype.Range[int32]{Lower: 1, Upper: 2, LowerType: pgtype.Exclusive, UpperType: pgtype.Inclusive, Valid: true}),

	pair("numeric(10,2)", 1.5, -0.25),
	pair("numeric(20)", int64(-7)),
	pair("numeric", pgtype.Numeric{Int: big.NewInt(15), Exp: -1, Valid: true}, pgtype.Numeric{NaN: true, Valid: true}, pgtype.Numeric{}),
	pair("numeric", pgtype.Int8{Int64: 3, Valid: true}),
	pair("bigint", 3.0),
	pair("bigint", "3"),
	pair("float8", 3),
	pair("uuid", "AB000000-0000-0000-0000-000000000000"),

	pair("jsonb", settings{"dark", []int{1}}),
	pair("json", &settings{Theme: "dark"}, (*settings)(nil)),
	pair("jsonb", map[string]any{"a": 1.5}, map[string]any(nil)),
	pair("doc", []string{"a"}, []string{}),
	pair("jsonb", 1.5),

	pairAsAny("text", "a", nil),
	pairAsAny("int", 1, nil),
	pairAsAny("boolean", true),
	pairAsAny("uuid", id{1}),
	pairAsAny("timestamptz", late),
	pairAsAny("jsonb", map[string]int{"a": 1}),
}

// asPgx writes each value through pgx and through the cache. Both must store the same, and read the same.
func asPgx(t *testing.T, conn *pgx.Conn, f field, values []any) {
	for i, v := range values {
		theirs, ours := 2*i, 2*i+1
		want := reflect.New(f.typ)
		require.NoError(t, conn.QueryRow(ctx, `INSERT INTO `+f.name+` VALUES ($1, $2) RETURNING v`, theirs, v).Scan(want.Interface()))
		require.NoError(t, f.put(ours, v))
		assert.Equal(t, f.stored(t, "quote_nullable(v)", theirs), f.stored(t, "quote_nullable(v)", ours))
		for _, id := range []int{theirs, ours} {
			read, err := f.get(id)
			require.NoError(t, err)
			assert.Equal(t, want.Elem().Interface(), read)
		}
	}
}

func TestFieldsAreWrittenAndReadAsByPgx(t *testing.T) {
	db, conn := postgres(t)
	for isDirect, pairings := range map[bool][]pairing{true: direct, false: converted} {
		for _, p := range pairings {
			t.Run(p.String(), func(t *testing.T) {
				f := db.column(t, p.declared).bind(t, convert.Field{Type: p.typ})
				assert.Equal(t, isDirect, f.conversion.Direct)
				asPgx(t, conn, f, p.values)
			})
		}
	}
}

// The server never sees a key that is cached, so the conversion alone must give the bytes that are stored.
func TestAKeyHasTheBytesOfWhatPgxStores(t *testing.T) {
	db, conn := postgres(t)
	for _, p := range []pairing{
		pair("date", late, early, evening),
		pair("timestamp", late, early, evening),
		pair("timestamptz", late, early),
		pair("date", pgtype.Date{Time: evening, Valid: true}),
		pair("timestamp", witness{given: late}),
		pair("text", masked("swordfish")),
		pair("bigint", dollars(3)),
		pair("uuid", "AB000000-0000-0000-0000-000000000000"),
		pair("uuid", optionalID{1}, optionalID{}),
	} {
		t.Run(p.String(), func(t *testing.T) {
			f := db.column(t, p.declared).bind(t, convert.Field{Type: p.typ, InKey: true})
			for id, v := range p.values {
				_, err := conn.Exec(ctx, `INSERT INTO `+f.name+` VALUES ($1, $2)`, id, v)
				require.NoError(t, err)
				encoded, err := f.encode(v)
				require.NoError(t, err)
				stored, err := f.raw(id)
				require.NoError(t, err)
				assert.Equal(t, stored, encoded)
			}
		})
	}
}

func TestWhatPgxCannotReadIsRefused(t *testing.T) {
	db, conn := postgres(t)
	for _, p := range []pairing{
		pair("integer", true), pair("boolean", 1), pair("timestamptz", 1), pair("text", 1.5), pair("bigint", noon),
		pair("inet", []string{}), pair("text", settings{}), pair("numeric", id{}),
	} {
		t.Run(p.String(), func(t *testing.T) {
			c := db.column(t, p.declared)
			_, err := c.converter.Convert(convert.Field{Type: p.typ})
			require.ErrorContains(t, err, p.typ.String()+" cannot hold")
			sample := map[string]string{"boolean": "t", "timestamptz": "now", "inet": "::1"}[p.declared]
			if sample == "" {
				sample = "1"
			}
			assert.ErrorContains(t, conn.QueryRow(ctx, `SELECT '`+sample+`'::`+p.declared).Scan(reflect.New(p.typ).Interface()), "cannot scan")
		})
	}
}

// pgx by itself would give it the binary format, which no such Scanner reads.
func TestAScannerGetsAnArrayAsThroughDatabaseSQL(t *testing.T) {
	db, _ := postgres(t)
	f := db.column(t, "int[]").bind(t, convert.Field{Type: reflect.TypeFor[witness]()})
	require.NoError(t, f.put(1, witness{given: "{1,2}"}))
	var want witness
	require.NoError(t, db.QueryRow(`SELECT v FROM `+f.name).Scan(&want))
	read, err := f.get(1)
	require.NoError(t, err)
	assert.Equal(t, want, read)
}

func TestAValueOnThePointerIsUsedForAField(t *testing.T) {
	db, _ := postgres(t)
	f := db.column(t, "bigint").bind(t, convert.Field{Type: reflect.TypeFor[counter]()})
	require.NoError(t, f.put(1, counter(1)))
	assert.Equal(t, "101", f.stored(t, "v", 1))
}

func TestATagDoesNotBypassPgxsMethods(t *testing.T) {
	db, _ := postgres(t)
	_, err := db.column(t, "text").converter.Convert(convert.Field{Type: reflect.TypeFor[trimmed](), Form: convert.AsText})
	assert.ErrorContains(t, err, "would bypass")
}

func TestATimeKeepsAnInfinity(t *testing.T) {
	db, _ := postgres(t)
	for _, declared := range []string{"date", "timestamp", "timestamptz"} {
		f := db.column(t, declared).bind(t, convert.Field{Type: reflect.TypeFor[time.Time]()})
		_, err := db.Exec(`INSERT INTO ` + f.name + ` VALUES (1, '-infinity')`)
		require.NoError(t, err)
		read, err := f.get(1)
		require.NoError(t, err)
		require.NoError(t, f.put(2, read))
		assert.Equal(t, "-infinity", f.stored(t, "v::text", 2))
	}
}
