package typed_test

import (
	"database/sql/driver"
	"encoding/json"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/pgtest"
	"github.com/shoal/shoal/rowcache/typed"
)

var server pgtest.Shared

func TestMain(m *testing.M) { os.Exit(server.Run(m)) }

func postgres(t *testing.T, script string) testDB {
	return testDB{pgtest.Open(t, server.Cluster(t).Database(t), script), typed.PostgreSQL}
}

func TestEveryKindOfFieldOnPostgreSQL(t *testing.T) {
	checkEveryKindOfField(t, postgres(t, `CREATE TABLE t(room text, id bigint, "Head Line" text, labels text, token uuid, photo bytea,
		reply_to integer, editor varchar(9), edited_at timestamptz, pinned boolean, score float8, PRIMARY KEY(room, id))`))
}

// textUUID is like the UUID of the usual libraries, which database/sql gets as text.
type textUUID [16]byte

func (u textUUID) Value() (driver.Value, error) { return string(u[:]), nil }

func (u *textUUID) Scan(v any) error {
	copy(u[:], v.(string))
	return nil
}

func TestAUUIDWithAValueMethodTakesTheFormOfItsDatabase(t *testing.T) {
	id := textUUID([]byte("0123456789abcdef"))
	for stored, db := range map[string]testDB{
		"0123456789abcdef":                     sqlite(t, `CREATE TABLE t(id TEXT PRIMARY KEY, n INTEGER)`),
		"30313233-3435-3637-3839-616263646566": postgres(t, `CREATE TABLE t(id uuid PRIMARY KEY, n integer)`),
	} {
		type row struct {
			ID textUUID
			N  int
		}
		require.NoError(t, openSQL[textUUID, none, row](t, db).Put(ctx, id, none{}, row{N: 1}))
		assert.Equal(t, stored, query(t, db, `SELECT id FROM t`))
		assert.Equal(t, present(row{id, 1}), got(openSQL[textUUID, none, row](t, db).Get(ctx, id, none{})))
	}
}

func TestPagingByTimeOnPostgreSQL(t *testing.T) {
	db := postgres(t, `CREATE TABLE t(owner uuid, at timestamptz, price numeric(5, 2), doc jsonb, ratio real, PRIMARY KEY(owner, at))`)
	type row struct {
		Owner string `db:",uuid"`
		Price string
		Doc   json.RawMessage `db:",text"`
		Ratio float32
	}
	const owner = "ab000000-0000-0000-0000-000000000000"
	want := row{owner, "1.50", json.RawMessage(`{"a": 1}`), 0.1}
	writer := openSQL[string, time.Time, row](t, db)
	for i := range time.Duration(3) {
		require.NoError(t, writer.Put(ctx, owner, noon.Add(i*time.Hour+time.Nanosecond), want))
	}
	assert.ErrorContains(t, got(writer.Get(ctx, "ab", noon)).Err, `"ab" is not a UUID`)

	r := typed.Range[time.Time]{Reverse: true, Limit: 1}.After(noon.Add(2 * time.Hour))
	rows, more, err := openSQL[string, time.Time, row](t, db).Page(ctx, owner, r)
	require.NoError(t, err)
	assert.True(t, more)
	assert.Equal(t, []typed.Row[time.Time, row]{{Key: noon.Add(time.Hour), Value: want}}, rows)

	type loose struct {
		Price, Ratio float64
		Doc          []byte
	}
	assert.Equal(t, present(loose{1.5, float64(want.Ratio), want.Doc}), got(openSQL[uuid, time.Time, loose](t, db).Get(ctx, uuid{0xAB}, noon)))
	assert.ErrorContains(t, mismatch[string, time.Time, loose](t, db), `column "owner": key: cannot decode a UUID into string`)
}
