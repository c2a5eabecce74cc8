package sqlsource

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/shoal/shoal/rowcache"
)

func TestPostgresRefusesWhatWouldReadBackChanged(t *testing.T) {
	for _, c := range []struct {
		typ  string
		v    any
		want string
	}{
		{"int2", 1 << 15, `column "v": cannot store the value: its type is smallint, which takes an integer of 16 bits`},
		{"int", "1", "takes an integer"},
		{"float8", 1, "takes a float"},
		{"float4", 0.1, "would not read back"},
		{"text", "a\x00", "no NUL"},
		{"text", "\xff", "valid UTF-8"},
		{"varchar(1)", "a ", "would not read back"},
		{"numeric(5, 2)", "1.5", "would not read back"},
		{"jsonb", `{"a":1}`, "would not read back"},
		{"jsonb", `{`, "invalid input syntax for type json"},
		{"timestamptz", day(2026, 3, 1).Add(1), "whole microseconds"},
		{"timestamptz(0)", day(2026, 3, 1).Add(time.Millisecond), "would not read back"},
		{"date", day(2026, 3, 1).Add(time.Hour), "midnight UTC"},
		{"int GENERATED ALWAYS AS (p + 1) STORED", 7, "would not read back"},
	} {
		f := setUpPostgres(t, "CREATE TABLE t(p int PRIMARY KEY, v "+c.typ+"); INSERT INTO t VALUES (1)", mapped(Mapping{Value: []string{"v"}}))
		assert.ErrorContains(t, f.write(del(tuple(1), nil), put(tuple(2), nil, tuple(c.v))), c.want)
		assert.Equal(t, []string{"(1)"}, f.partitions())
	}
}

func TestPostgresPutsKeepToTheirColumns(t *testing.T) {
	f := setUpPostgres(t, `CREATE TABLE t(id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, n int GENERATED ALWAYS AS IDENTITY,
		f float8 UNIQUE, ats timestamptz[], zone text DEFAULT current_setting('TimeZone'))`, mapped(Mapping{Value: []string{"n", "f", "ats"}}))
	require.NoError(t, f.write(
		put(tuple(1), nil, tuple(7, 0.5, "{}")), put(tuple(1), nil, tuple(7, math.Inf(-1), "{}")),
		put(tuple(2), nil, tuple(8, math.NaN(), nil)), put(tuple(3), nil, tuple(9, math.Inf(1), nil))))
	assert.Equal(t, "Asia/Kathmandu", f.ask("SELECT string_agg(DISTINCT zone, ' ') FROM t"), "reading back must not change what defaults see")
	assert.ErrorContains(t, f.write(put(tuple(4), nil, tuple(9, math.NaN(), nil))), "duplicate key")
	assert.ErrorContains(t, f.write(put(tuple(1), nil, tuple(6, 0.5, nil))), `column "n" would not read back`)
}

func TestADeleteNeedsNoPrivilegeToUpdate(t *testing.T) {
	owner := setUpPostgres(t, usersSchema, Options{})
	role := owner.ask("SELECT current_schema()::text")
	owner.exec(fmt.Sprintf("CREATE ROLE %[1]s; GRANT USAGE ON SCHEMA %[1]s TO %[1]s; GRANT SELECT, DELETE ON t TO %[1]s", role))
	f := overPostgres(t, owner.path+"&role="+role, "SELECT 1", Options{})
	assert.Equal(t, []string{"t: delete (1) () ()", "t by org: delete (7) (1) ()"}, f.effects([]string{f.bound(by("org"), "")}, del(tuple(1), nil)))
}

func TestPostgresTriggersThatSwallowAWrite(t *testing.T) {
	f := setUpPostgres(t, chatSchema+`CREATE FUNCTION skip() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
		CREATE TRIGGER d BEFORE DELETE ON t FOR EACH ROW WHEN (OLD.k = 2) EXECUTE FUNCTION skip();
		CREATE TRIGGER i BEFORE INSERT ON t FOR EACH ROW EXECUTE FUNCTION skip()`, Options{})
	assert.ErrorContains(t, f.write(rowcache.Mutation{Op: rowcache.OpDeleteRange, Table: "t", Partition: tuple("a")}), "keeps a row")
	assert.Empty(t, f.effects(nil, del(tuple("a"), tuple(2)), put(tuple("a"), tuple(3), tuple("x"))))
	assert.ErrorContains(t, f.write(put(tuple("a"), tuple(3), tuple("x"))), "would not be found again")
	assert.Equal(t, original, f.all("a"))
}

func TestPostgresWritersOfTheSameRowsAllSucceed(t *testing.T) {
	f := setUpPostgres(t, chatSchema, Options{})
	f.db.SetMaxIdleConns(4)
	var group errgroup.Group
	for writer := range 4 {
		group.Go(func() error {
			for i := range 25 {
				// Opposite orders deadlock, and new keys collide.
				a, b, v := tuple(writer%2), tuple(1-writer%2), tuple(string(rune('a'+writer)))
				if err := f.write(put(tuple("b"), tuple(i), v), put(tuple("a"), a, v), put(tuple("a"), b, v)); err != nil {
					return err
				}
				if err := f.write(put(tuple("c"), a, v), rowcache.Mutation{Op: rowcache.OpDeleteRange, Table: "t", Partition: tuple("c")}); err != nil {
					return err
				}
			}
			return nil
		})
	}
	require.NoError(t, group.Wait())
	assert.Len(t, f.all("b"), 25)
	assert.Equal(t, "1", f.ask("SELECT count(DISTINCT v) FROM t WHERE p = 'a' AND k < 2"))
}
