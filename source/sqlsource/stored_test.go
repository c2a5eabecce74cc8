package sqlsource

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/relation"
	"github.com/shoal/shoal/rowcache"
)

func TestSQLiteTriggersOnTheRowItself(t *testing.T) {
	for _, rowid := range []string{"", "WITHOUT ROWID"} {
		f := setUp(t, `CREATE TABLE t(k TEXT PRIMARY KEY, v INT, edits INT) `+rowid+`; INSERT INTO t VALUES ('other', 0, 0);
			CREATE TRIGGER born AFTER INSERT ON t BEGIN UPDATE t SET edits = 10 WHERE k = new.k; END;
			CREATE TRIGGER touch AFTER UPDATE OF v ON t BEGIN UPDATE t SET edits = old.edits + 1 WHERE k = new.k; END;
			CREATE TRIGGER spread AFTER UPDATE OF v ON t WHEN new.v = 7 BEGIN UPDATE t SET edits = 1 WHERE k = 'other'; END`, Options{})
		f.db.SetMaxOpenConns(1)
		assert.Equal(t, []string{`t: put ("a") () (1, 10)`, `t: put ("a") () (2, 11)`},
			f.effects(nil, put(tuple("a"), nil, tuple(1, 0)), put(tuple("a"), nil, tuple("2", 0))))
		assert.Contains(t, f.effects(nil, put(tuple("a"), nil, tuple(7, 0))), "t: any row")
	}
}

func TestATriggerKeepsItsConflictClause(t *testing.T) {
	f := setUp(t, chatSchema+`CREATE TABLE latest(p PRIMARY KEY, k); INSERT INTO latest VALUES ('a', 2);
		CREATE TRIGGER note AFTER INSERT ON t BEGIN INSERT OR REPLACE INTO latest VALUES (new.p, new.k); END`, Options{})
	require.NoError(t, f.write(put(tuple("a"), tuple(3), tuple("x"))))
	assert.Equal(t, "3", f.ask("SELECT k FROM latest"))
}

func TestPostgresReportsWhatItStored(t *testing.T) {
	odd := setUpPostgres(t, `CREATE TABLE t(p int, at timestamptz(3), n numeric(5, 2), j jsonb, seen int, PRIMARY KEY(p, at));
		CREATE FUNCTION see() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.seen = 1; RETURN NEW; END';
		CREATE TRIGGER a BEFORE INSERT OR UPDATE ON t FOR EACH ROW EXECUTE FUNCTION see();
		CREATE TRIGGER z BEFORE UPDATE ON t FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()`, Options{})
	plain, _ := odd.counted(Options{})
	for _, f := range []fixture{odd, plain} {
		f.exec("DELETE FROM t")
		for _, at := range []time.Time{day(2026, 3, 1).Add(time.Microsecond), day(2026, 3, 1)} {
			assert.Equal(t, []string{`t: put (1) (2026-03-01T00:00:00Z) ("1.50", "{\"a\": 1}", 1)`},
				f.effects(nil, put(tuple(1), tuple(at), tuple("1.5", `{"a":1}`, 0))))
		}
		assert.NoError(t, f.write(put(tuple(1), tuple(day(2026, 3, 1)), tuple("1.50", `{"a": 1}`, 1))))
	}
}

func TestARowMovesBetweenTablePartitions(t *testing.T) {
	f := setUpPostgres(t, `CREATE TABLE t(id int, region int, e text, PRIMARY KEY(id, region), UNIQUE(e, region)) PARTITION BY LIST (region);
		CREATE TABLE t1 PARTITION OF t FOR VALUES IN (1); CREATE TABLE t2 PARTITION OF t DEFAULT; INSERT INTO t VALUES (1, 1, 'a');
		CREATE FUNCTION emigrate() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.region = 2; RETURN NEW; END';
		CREATE TRIGGER a BEFORE UPDATE ON t FOR EACH ROW EXECUTE FUNCTION emigrate()`, Options{})
	assert.Equal(t, []string{"t: delete (1) (1) ()", `t: put (1) (2) ("b")`}, f.effects(nil, put(tuple(1), tuple(1), tuple("b"))))
}

func TestDeferredConstraintsComeBeforeTheCommit(t *testing.T) {
	f := setUpPostgres(t, `CREATE TABLE t(id int PRIMARY KEY, parent int REFERENCES t INITIALLY DEFERRED)`, Options{})
	_, _, err := f.begin(extension.Write{}, put(tuple(1), nil, tuple(2)))
	require.ErrorContains(t, err, "foreign key")
}

func TestADeleteReportsItsKeysWhateverTheSessionPrints(t *testing.T) {
	f := setUpPostgres(t, `CREATE TABLE t(b bytea, d date, at timestamp, tz timestamptz, PRIMARY KEY(b, d, at, tz));
		INSERT INTO t VALUES ('\x00ff', '2026-03-01', '2026-03-01 01:02:03.5', '2026-03-01 00:00+00'), ('\x00ff', '0044-03-15 BC', 'infinity', '0044-03-15 00:00+00 BC')`, Options{})
	var want []string
	for _, row := range f.dump("t") {
		want = append(want, "t: delete "+row)
	}
	assert.ElementsMatch(t, want, f.effects(nil, rowcache.Mutation{Op: rowcache.OpDeleteRange, Table: "t", Partition: tuple([]byte{0, 0xFF})}))
}

func TestRoundTripsOfAWrite(t *testing.T) {
	f, queries := setUpPostgres(t, usersSchema, Options{}).counted(Options{})
	f.bound(by("email"), "id")
	f.all(1)
	const around = 3 // to begin, to read the session's state, and to commit
	for _, c := range []struct {
		m    rowcache.Mutation
		want int
	}{
		{put(tuple(1), nil, tuple("a@", 1, "x")), 2},
		{put(tuple(8), nil, tuple("h@", 1, "x")), 2},
		{through("t by email", put(tuple("i@"), nil, tuple(9))), 3},
		{del(tuple(1), nil), 1},
	} {
		queries.Store(0)
		m := c.m
		changes, err := f.commit(extension.Write{Paths: []string{m.Table}}, m)
		require.NoError(t, err)
		assert.Equal(t, showChanges(relation.Mutation{Op: relation.Op(m.Op), Table: m.Table, Partition: m.Partition, Value: m.Value}), showChanges(changes...))
		assert.EqualValues(t, around+c.want, queries.Load())
	}
}
