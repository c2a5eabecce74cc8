package sqltests

import (
	"database/sql"
	"database/sql/driver"
	"encoding/hex"
	"encoding/json"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/source/sqlsource"
	"github.com/shoal/shoal/test/pgtest"
	"github.com/shoal/shoal/test/typedtest"
)

var server pgtest.Shared

func TestMain(m *testing.M) { os.Exit(server.Run(m)) }

func postgres(t *testing.T, script string) *sql.DB {
	return pgtest.Open(t, server.Cluster(t).Database(t), script)
}

func TestEveryKindOfFieldOnPostgreSQL(t *testing.T) {
	checkEveryKindOfField(t, postgres(t, `CREATE TABLE t(room text, id bigint, "Head Line" text, labels text, token uuid, photo bytea,
		reply_to integer, editor varchar(9), edited_at timestamptz, pinned boolean, score float8, PRIMARY KEY(room, id))`))
}

// textUUID is like the UUID of the usual libraries, which database/sql gets as text.
type textUUID [16]byte

func (u textUUID) Value() (driver.Value, error) { return hex.EncodeToString(u[:]), nil }

func (u *textUUID) Scan(v any) error {
	_, err := hex.Decode(u[:], []byte(strings.ReplaceAll(v.(string), "-", "")))
	return err
}

func TestAUUIDWithAValueMethodTakesTheFormOfItsDatabase(t *testing.T) {
	id := textUUID([]byte("0123456789abcdef"))
	for stored, db := range map[string]*sql.DB{
		"30313233343536373839616263646566":     sqlite(t, `CREATE TABLE t(id TEXT PRIMARY KEY, n INTEGER)`),
		"30313233-3435-3637-3839-616263646566": postgres(t, `CREATE TABLE t(id uuid PRIMARY KEY, n integer)`),
	} {
		type row struct {
			ID textUUID
			N  int
		}
		require.NoError(t, openSQL[textUUID, none, row](t, db).Put(ctx, id, none{}, row{N: 1}))
		assert.Equal(t, stored, query(t, db, `SELECT id FROM t`))
		assert.Equal(t, typedtest.Present(row{id, 1}), typedtest.Got(openSQL[textUUID, none, row](t, db).Get(ctx, id, none{})))
	}
}

func TestPagingByTimeOnPostgreSQL(t *testing.T) {
	db := postgres(t, `CREATE TABLE t(owner uuid, at timestamptz, price numeric(5, 2), doc jsonb, ratio real, PRIMARY KEY(owner, at))`)
	type row struct {
		Owner string
		Price string
		Doc   json.RawMessage
		Ratio float32
	}
	const owner = "ab000000-0000-0000-0000-000000000000"
	want := row{owner, "1.50", json.RawMessage(`{"a": 1}`), 0.1}
	writer := openSQL[string, time.Time, row](t, db)
	for i := range time.Duration(3) {
		require.NoError(t, writer.Put(ctx, owner, noon.Add(i*time.Hour+time.Nanosecond), want))
	}
	assert.ErrorContains(t, typedtest.Got(writer.Get(ctx, "ab", noon)).Err, `is not a UUID`)

	r := typed.Range[time.Time]{Reverse: true, Limit: 1}.After(noon.Add(2 * time.Hour))
	rows, more, err := openSQL[string, time.Time, row](t, db).Page(ctx, owner, r)
	require.NoError(t, err)
	assert.True(t, more)
	assert.Equal(t, []typed.Row[time.Time, row]{{Key: noon.Add(time.Hour), Value: want}}, rows)

	type loose struct {
		Price, Ratio float64
		Doc          []byte
	}
	assert.Equal(t, typedtest.Present(loose{1.5, float64(want.Ratio), want.Doc}), typedtest.Got(openSQL[uuid, time.Time, loose](t, db).Get(ctx, uuid{0xAB}, noon)))
}

func TestAnEmptyTableIsCheckedByItsDeclaredTypes(t *testing.T) {
	db := postgres(t, `CREATE DOMAIN user_id AS integer; CREATE TABLE t(p user_id, k timestamptz, v jsonb, PRIMARY KEY(p, k))`)
	require.NoError(t, mismatch[uint16, time.Time, *string](t, db))
	require.NoError(t, mismatch[int, sql.NullTime, labels](t, db))
	for message, err := range map[string]error{
		`the partition type: column "p": its type is user_id, which string cannot hold: use an integer`: mismatch[string, time.Time, string](t, db),

		`user_id, which float64 cannot hold`:  mismatch[float64, time.Time, string](t, db),
		`user_id, which bool cannot hold`:     mismatch[bool, time.Time, string](t, db),
		`time zone, which int64 cannot hold`:  mismatch[int, int64, string](t, db),
		`field P: its type is user_id, which`: mismatch[int, time.Time, struct{ P, V string }](t, db),
		`which time.Time tagged "unix" cannot hold`: mismatch[int, struct {
			K time.Time `db:",unix"`
		}, string](t, db),
	} {
		assert.ErrorContains(t, err, message)
	}
}

func TestAFieldTakesTheFormOfItsDeclaredType(t *testing.T) {
	db := postgres(t, `CREATE TABLE t(a text PRIMARY KEY, b bytea, c uuid, d text, e bigint, f text, g bytea)`)
	type row struct {
		B uuid
		C sql.NullString
		D []byte
		E time.Time `db:",unix"`
		F textUUID
		G [2]byte
	}
	const id = "ab000000-0000-0000-0000-000000000000"
	want := row{uuid{15: 1}, sql.NullString{String: id, Valid: true}, []byte("d"), noon, textUUID([]byte("0123456789abcdef")), [2]byte{1, 2}}
	require.NoError(t, openSQL[uuid, none, row](t, db).Put(ctx, uuid{0xAB}, none{}, want))
	assert.Equal(t, id+`|\x00000000000000000000000000000001|`+id+`|d|1772366400|30313233343536373839616263646566|\x0102`,
		query(t, db, `SELECT concat_ws('|', a, b, c, d, e, f, g) FROM t`))
	assert.Equal(t, typedtest.Present(want), typedtest.Got(openSQL[uuid, none, row](t, db).Get(ctx, uuid{0xAB}, none{})))
}

func TestAValueMayBeReadAsDatabaseSQLWould(t *testing.T) {
	db := postgres(t, `CREATE DOMAIN price AS numeric; CREATE TABLE t(id int PRIMARY KEY, a int, b price, c bytea);
		INSERT INTO t VALUES (1, 2, 3.5, 'c')`)
	type row struct {
		A, B float64
		C    string
	}
	assert.Equal(t, typedtest.Present(row{2, 3.5, "c"}), typedtest.Got(openSQL[int, none, row](t, db).Get(ctx, 1, none{})))
}

func TestAWrapperOfASourceStillTellsItsTypes(t *testing.T) {
	source, err := sqlsource.Open(ctx, postgres(t, `CREATE TABLE t(id int PRIMARY KEY, v boolean)`), sqlsource.Options{})
	require.NoError(t, err)
	_, err = typed.OpenSQL(ctx, typedtest.NewCache(t), struct{ *sqlsource.Source }{source}, "t", typed.Options[int, none, int]{})
	assert.ErrorContains(t, err, "its type is boolean, which int cannot hold: use a bool")
	require.NoError(t, source.Close())
}
