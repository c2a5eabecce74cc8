package conformance

import (
	"database/sql"
	"reflect"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	_ "modernc.org/sqlite"

	"github.com/shoal/shoal/internal/convert"
)

func sqlite(t *testing.T) *database {
	db, err := sql.Open("sqlite", t.TempDir()+"/db?_pragma=journal_mode(wal)&_pragma=synchronous(off)&_time_format=sqlite")
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	return newDatabase(t, db)
}

func TestFieldsAreWrittenAndReadAsByDatabaseSQL(t *testing.T) {
	db := sqlite(t)
	for _, p := range []pairing{
		pair("INTEGER", level(3)), pair("REAL", 3), pair("NUMERIC", 3.0, 0.5), pair("DECIMAL", "1.50"), pair("TEXT", 12),
		pair("BOOLEAN", true, false), pair("BLOB", []byte{0}, []byte(nil)), pair("TEXT", sql.NullString{}),
		pair("TEXT", masked("swordfish")), pair("TEXT", new(masked("a")), (*masked)(nil)), pair("TEXT", shouted("draft")),
		pair("INTEGER", new(counter(1)), (*counter)(nil)), pair("TEXT", uuid.UUID{1}), pair("TEXT", optionalID{1}, optionalID{}),
		pair("BLOB", document{"a": 1}), pair("", witness{given: "a"}, witness{given: true}, witness{given: []byte("b")}, witness{}),
		pair("DATETIME", witness{given: "2026-03-01 12:00:00"}, witness{given: "no time"}), pair("TEXT", witness{given: "2026-03-01"}),
		pair("DATE", early, evening), pairAsAny("", int8(1), "a", nil),
	} {
		t.Run(p.String(), func(t *testing.T) {
			f := db.column(t, p.declared).bind(t, convert.Field{Type: p.typ})
			for i, v := range p.values {
				theirs := 2 * i
				ours := 2*i + 1
				want := reflect.New(p.typ)
				_, err := db.Exec(`INSERT INTO `+f.name+` VALUES (?, ?)`, theirs, v)
				require.NoError(t, err)
				require.NoError(t, db.QueryRow(`SELECT v FROM `+f.name+` WHERE id = ?`, theirs).Scan(want.Interface()))
				require.NoError(t, f.put(ours, v))
				assert.Equal(t, f.stored(t, "quote(v)", theirs), f.stored(t, "quote(v)", ours))
				read, err := f.get(ours)
				require.NoError(t, err)
				assert.Equal(t, want.Elem().Interface(), read)
			}
		})
	}
}

func TestADateIsTheDayOnItsOwnClock(t *testing.T) {
	db := sqlite(t)
	c := db.column(t, "DATE")
	for id, day := range []time.Time{late, early, evening} {
		for _, inKey := range []bool{false, true} {
			require.NoError(t, c.bind(t, convert.Field{Type: reflect.TypeFor[time.Time](), Form: convert.AsDate, InKey: inKey}).put(id, day))
			assert.Equal(t, "'2026-03-01'", c.stored(t, "quote(v)", id))
		}
	}
	_, err := db.Exec(`INSERT INTO `+c.name+` VALUES (9, ?)`, early)
	require.NoError(t, err)
	read, err := c.bind(t, convert.Field{Type: reflect.TypeFor[time.Time](), Form: convert.AsDate}).get(9)
	require.NoError(t, err)
	assert.Equal(t, noon.Add(-12*time.Hour), read, "as the driver wrote it, with an offset")
}

func TestATagSpellsTheUUIDThatValueReturns(t *testing.T) {
	db := sqlite(t)
	for form, spelled := range map[convert.Form]string{
		convert.AsText: "'01000000-0000-0000-0000-000000000000'", convert.AsBlob: "X'01000000000000000000000000000000'",
	} {
		for value, want := range map[any]string{optionalID{1}: spelled, uuid.UUID{1}: spelled, optionalID{}: "NULL"} {
			f := db.column(t, "").bind(t, convert.Field{Type: reflect.TypeOf(value), Form: form})
			require.NoError(t, f.put(1, value))
			assert.Equal(t, want, f.stored(t, "quote(v)", 1))
			read, err := f.get(1)
			require.NoError(t, err)
			assert.Equal(t, value, read)
		}
	}
}
