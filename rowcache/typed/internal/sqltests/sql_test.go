package sqltests

import (
	"database/sql"
	"database/sql/driver"
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	_ "modernc.org/sqlite"

	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/source/sqlsource"
	"github.com/shoal/shoal/test/typedtest"
)

func sqlite(t *testing.T, script string) *sql.DB {
	db, err := sql.Open("sqlite", ":memory:")
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	db.SetMaxOpenConns(1) // each connection would have a database of its own
	exec(t, db, script)
	return db
}

func openSource(t *testing.T, db *sql.DB) *sqlsource.Source {
	source, err := sqlsource.Open(ctx, db, sqlsource.Options{})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, source.Close()) })
	return source
}

// tryOpenSQL opens the table t in a cache of its own, so that reads come from db.
func tryOpenSQL[P, K, V any](t *testing.T, db *sql.DB) (*typed.Table[P, K, V], error) {
	source := openSource(t, db)
	return typed.OpenSQL(ctx, typedtest.NewCache(t), source, "t", typed.Options[P, K, V]{})
}

func openSQL[P, K, V any](t *testing.T, db *sql.DB) *typed.Table[P, K, V] {
	table, err := tryOpenSQL[P, K, V](t, db)
	require.NoError(t, err)
	return table
}

func mismatch[P, K, V any](t *testing.T, db *sql.DB) error {
	_, err := tryOpenSQL[P, K, V](t, db)
	return err
}

func query(t *testing.T, db *sql.DB, q string) (result string) {
	require.NoError(t, db.QueryRow(q).Scan(&result))
	return result
}

// labels is a column with a Scan and a Value of its own.
type labels []string

func (l labels) Value() (driver.Value, error) {
	if l == nil {
		return nil, nil
	}
	return strings.Join(l, ","), nil
}

func (l *labels) Scan(v any) error {
	if text, ok := v.(string); ok {
		*l = append(*l, strings.Split(text, ",")...)
	} else if v != nil {
		return fmt.Errorf("labels from a %T", v)
	}
	return nil
}

type audit struct {
	EditedAt sql.NullTime
	Editor   sql.Null[name]
}

// An everything has a field of each kind, in another order than its table's columns.
type everything struct {
	Score  float64
	Pinned bool
	Title  string `db:"Head Line"`
	audit
	ReplyTo  *userID
	Photo    []byte
	Token    uuid
	Labels   labels
	ID       int64
	Room     name
	Computed int `db:"-"`
	unmapped int
}

func checkEveryKindOfField(t *testing.T, db *sql.DB) {
	full := everything{
		Score: 2, Pinned: true, Title: "'; --", ReplyTo: new(userID(0)), Photo: []byte{0, 1}, Token: uuid{1}, Labels: labels{"a", "b"},
		audit: audit{sql.NullTime{Time: noon.Add(time.Millisecond), Valid: true}, sql.Null[name]{V: "ada", Valid: true}},
		ID:    1, Room: "r",
	}
	writer := openSQL[name, int64, everything](t, db)
	require.NoError(t, writer.Put(ctx, "r", 1, full))
	require.NoError(t, writer.Put(ctx, "r", 2, everything{Computed: 1, unmapped: 1}))
	assert.ErrorContains(t, writer.Put(ctx, "r", 3, full), `column "id", field ID: the value disagrees with the partition or key`)
	assert.Equal(t, "2", query(t, db, `SELECT id FROM t
		WHERE reply_to IS NULL AND photo IS NULL AND labels IS NULL AND edited_at IS NULL AND editor IS NULL AND NOT pinned`))

	for _, table := range []*typed.Table[name, int64, everything]{writer, openSQL[name, int64, everything](t, db)} {
		want := []typed.Row[int64, everything]{{Key: 1, Value: full}, {Key: 2, Value: everything{ID: 2, Room: "r"}}}
		assert.Equal(t, want, typedtest.Collect(t, table.Scan(ctx, "r", typed.Range[int64]{})))
		var reused everything
		for _, row := range append(want, want[0], want[0]) {
			found, err := table.GetInto(ctx, "r", row.Key, &reused)
			assert.Equal(t, typedtest.Present(row.Value), typedtest.Got(reused, found, err))
		}
	}
}

func TestEveryKindOfFieldOnSQLite(t *testing.T) {
	checkEveryKindOfField(t, sqlite(t, `CREATE TABLE t(room TEXT, id INTEGER, "Head Line" TEXT, labels TEXT, token BLOB, photo BLOB,
		reply_to INTEGER, editor TEXT, edited_at DATETIME, pinned BOOLEAN, score REAL, PRIMARY KEY(room, id))`))
}

func TestKeysTakeTheirOrderFromTheTable(t *testing.T) {
	db := sqlite(t, `CREATE TABLE t(room TEXT, sent INTEGER, id INTEGER, body TEXT, PRIMARY KEY(room, sent DESC, id));
		INSERT INTO t VALUES ('r', 1000, 1, 'a'), ('r', 2000, 2, 'b'), ('r', 2000, 3, 'c'), ('r', -1, 4, 'd')`)
	type position struct {
		ID   int
		Sent time.Time `db:",unixmilli"`
	}
	table := openSQL[string, position, string](t, db)
	at := func(ms int64, id int) position { return position{id, time.UnixMilli(ms).UTC()} }
	assert.Equal(t, []position{at(2000, 2), at(2000, 3), at(1000, 1), at(-1, 4)}, typedtest.KeysOf(typedtest.Collect(t, table.Scan(ctx, "r", typed.Range[position]{}))))
	assert.Equal(t, []position{at(2000, 2), at(2000, 3)}, typedtest.KeysOf(typedtest.Collect(t, table.Scan(ctx, "r", typed.Prefix(at(2000, 0), 1)))))

	type row struct {
		Sent time.Time
		Body string
	}
	assert.Equal(t, typedtest.Present(row{at(1000, 0).Sent, "a"}), typedtest.Got(openSQL[string, position, row](t, db).Get(ctx, "r", at(1000, 1))))
}

func TestTagsSayHowAColumnHoldsAField(t *testing.T) {
	db := sqlite(t, `CREATE TABLE t(a PRIMARY KEY, b, c, d, e, f, g, h, i, j)`)
	type row struct {
		A time.Time       `db:",unix"`
		B time.Time       `db:",unixmicro"`
		C *time.Time      `db:",unixnano"`
		D time.Time       `db:",datetime"`
		E instant         `db:",rfc3339"`
		F time.Time       `db:",date"`
		G uuid            `db:",text"`
		H uuid            `db:",blob"`
		I json.RawMessage `db:",text"`
		J sql.NullBool
	}
	want := row{noon, noon, &noon, noon, instant(noon), noon.Add(-12 * time.Hour), uuid{0xAB}, uuid{}, json.RawMessage("{}"), sql.NullBool{Bool: true, Valid: true}}
	require.NoError(t, openSQL[time.Time, none, row](t, db).Put(ctx, noon, none{}, want))
	assert.Equal(t, "1772366400|1772366400000000|1772366400000000000|2026-03-01 12:00:00|2026-03-01T12:00:00Z|2026-03-01|"+
		"ab000000-0000-0000-0000-000000000000|blob|text|1", query(t, db, `SELECT concat_ws('|', a, b, c, d, e, f, g, typeof(h), typeof(i), j) FROM t`))
	table := openSQL[time.Time, none, row](t, db)
	assert.Equal(t, typedtest.Present(want), typedtest.Got(table.Get(ctx, noon, none{})))
	assert.ErrorContains(t, table.Put(ctx, noon, none{}, row{C: &time.Time{}}), "out of range")
}

func TestTimesReadAsSQLiteAndItsDriverWriteThem(t *testing.T) {
	db := sqlite(t, `CREATE TABLE t(id INTEGER PRIMARY KEY, at DATETIME);
		INSERT INTO t VALUES (0, datetime(1772366400, 'unixepoch')), (1, '2026-03-01T12:00:00.000Z'), (2, '2026-03-01 13:00:00+01:00')`)
	now := time.Now()
	_, err := db.Exec(`INSERT INTO t VALUES (3, ?), (4, ?)`, noon.In(time.FixedZone("CET", 3600)), now)
	require.NoError(t, err)
	table := openSQL[int, none, time.Time](t, db)
	for id, want := range []time.Time{noon, noon, noon, noon, now.UTC()} {
		assert.Equal(t, typedtest.Present(want), typedtest.Got(table.Get(ctx, id, none{})))
	}
}

func TestAValueThatAFieldCannotHoldIsAnError(t *testing.T) {
	db := sqlite(t, `CREATE TABLE t(id INTEGER PRIMARY KEY, v); INSERT INTO t VALUES (0, NULL), (1, 300), (2, 'abc'), (3, x'61')`)
	assert.ErrorContains(t, typedtest.Got(openSQL[int, none, struct{ V int }](t, db).Get(ctx, 0, none{})).Err, `column "v", field V: it is NULL`)
	assert.ErrorContains(t, typedtest.Got(openSQL[int, none, int8](t, db).Get(ctx, 1, none{})).Err, "an integer that int8 cannot hold")
	assert.ErrorContains(t, typedtest.Got(openSQL[int, none, bool](t, db).Get(ctx, 1, none{})).Err, "an integer other than 0 and 1")
	assert.ErrorContains(t, typedtest.Got(openSQL[int, none, time.Time](t, db).Get(ctx, 1, none{})).Err, `db:",unix"`)
	assert.ErrorContains(t, typedtest.Got(openSQL[int, none, time.Time](t, db).Get(ctx, 2, none{})).Err, "text that is not a time")
	assert.ErrorContains(t, typedtest.Got(openSQL[int, none, labels](t, db).Get(ctx, 1, none{})).Err, "its Scan method refused an integer")

	assert.Equal(t, typedtest.Present(300.0), typedtest.Got(openSQL[int, none, float64](t, db).Get(ctx, 1, none{})))
	assert.Equal(t, typedtest.Present([]byte("abc")), typedtest.Got(openSQL[int, none, []byte](t, db).Get(ctx, 2, none{})))
	assert.Equal(t, typedtest.Present("a"), typedtest.Got(openSQL[int, none, string](t, db).Get(ctx, 3, none{})))
}

func TestAKeyThatWouldNotEncodeAsItWasReadIsAnError(t *testing.T) {
	db := sqlite(t, `CREATE TABLE t(p, at, PRIMARY KEY(p, at)); INSERT INTO t VALUES (1, '2026-03-01T12:00:00Z')`)
	type at struct {
		At time.Time `db:",datetime"`
	}
	assert.ErrorContains(t, mismatch[int, at, none](t, db), "cannot find or put in order")
}

func TestOpenSQLNamesAMismatch(t *testing.T) {
	db := sqlite(t, `CREATE TABLE t(room TEXT, id INTEGER, a TEXT, b_c TEXT, PRIMARY KEY(room, id)); INSERT INTO t VALUES ('r', 1, 'a', 'b')`)
	type good struct{ A, BC string }
	require.NoError(t, mismatch[string, int, good](t, db))
	require.NoError(t, mismatch[string, int, struct{ A string }](t, db))
	for message, err := range map[string]error{
		`has no column: the columns are "room", "id", "a", "b_c"`:        mismatch[string, int, struct{ A, BC, D string }](t, db),
		`the key type: struct {} has no field for column "id"`:           mismatch[string, none, good](t, db),
		`string can stand for one column only`:                           mismatch[string, int, string](t, db),
		`column "room": its type is TEXT, which holds text`:              mismatch[int, int, good](t, db),
		`column "a", field A: it holds text that int cannot hold`:        mismatch[string, int, struct{ A, BC int }](t, db),
		`both stand for column "b_c"`:                                    mismatch[string, int, struct{ A, BC, Bc string }](t, db),
		`column "a", field A: []int cannot stand for a column`:           mismatch[string, int, struct{ A, BC []int }](t, db),
		`the partition type: column "room": SQLite has no times, so say`: mismatch[time.Time, int, good](t, db),
		`the source's mapping has column "id" ascending`: mismatch[string, struct {
			ID int `key:"desc"`
		}, good](t, db),
		`option "unix" does not apply to int`: mismatch[string, struct {
			ID int `db:",unix"`
		}, good](t, db),
		`table "t"`: mismatch[string, int, good](t, sqlite(t, `CREATE TABLE other(id INTEGER PRIMARY KEY)`)),
	} {
		assert.ErrorContains(t, err, message)
	}
}

func TestTagsAndConditionsNameAColumnInAnyLetterCase(t *testing.T) {
	type task struct {
		Number int64  `db:"ID"`
		Phase  string `db:"State"`
	}
	tasks := openSQL[int64, none, task](t, sqlite(t, `CREATE TABLE t (id INTEGER PRIMARY KEY, state TEXT NOT NULL);
		CREATE INDEX by_state ON t (state); INSERT INTO t VALUES (1, 'open'), (2, 'done')`))
	path, err := typed.OpenPath[string, int64](ctx, tasks, typed.Path{Partition: []string{"STATE"}, Where: []typed.Condition{typed.Equals("STATE", "open")}})
	require.NoError(t, err)
	assert.Equal(t, typedtest.Present(task{1, "open"}), typedtest.Got(path.Get(ctx, "open", 1)))
	assert.Equal(t, typedtest.Answer[task]{}, typedtest.Got(path.Get(ctx, "done", 2)))
}
