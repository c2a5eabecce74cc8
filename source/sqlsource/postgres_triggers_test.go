package sqlsource

import (
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/relation"
)

const (
	clampSchema = `CREATE TABLE t(id int PRIMARY KEY, n int, f float8); CREATE TABLE log(id int);
		CREATE FUNCTION clamp() RETURNS trigger LANGUAGE plpgsql AS
			'BEGIN IF EXISTS (SELECT FROM t WHERE n > 9) THEN UPDATE t SET n = 9 WHERE n > 9; END IF; RETURN NULL; END';
		CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO log VALUES (NEW.id); RETURN NEW; END';`
	clampAfter    = "CREATE TRIGGER x AFTER INSERT OR UPDATE ON t FOR EACH ROW EXECUTE FUNCTION clamp()"
	clampDeferred = "CREATE CONSTRAINT TRIGGER x AFTER INSERT OR UPDATE ON t INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION clamp()"
)

// clamped returns a source that has read its table's definition, which has no triggers yet.
func clamped(t *testing.T) (fixture, *atomic.Int64) {
	f, queries := setUpPostgres(t, clampSchema, Options{}).counted(Options{})
	require.NoError(t, f.write(put(tuple(1), nil, tuple(50, 0.5))))
	f.exec("UPDATE t SET n = 1")
	return f, queries
}

func TestAPutReportsWhatANewTriggerStored(t *testing.T) {
	for name, trigger := range map[string]string{
		"after a row":       clampAfter,
		"after a statement": "CREATE TRIGGER x AFTER INSERT OR UPDATE ON t EXECUTE FUNCTION clamp()",
		"deferred":          clampDeferred,
	} {
		t.Run(name, func(t *testing.T) {
			f, _ := clamped(t)
			f.exec(trigger)
			assert.Equal(t, []string{"t: put (1) () (9, 0.5)"}, f.effects(nil, put(tuple(1), nil, tuple(50, 0.5))))
			assert.Equal(t, []string{"t: put (2) () (9, 0.5)"}, f.effects(nil, put(tuple(2), nil, tuple(50, 0.5))))
			assert.ErrorContains(t, f.write(put(tuple(3), nil, tuple(50, 0.5))), `column "n" would not read back`)
		})
	}
}

func TestAPutSeesTheTriggerThatItWaitedFor(t *testing.T) {
	f, _ := clamped(t)
	migration, err := f.db.BeginTx(t.Context(), nil)
	require.NoError(t, err)
	_, err = migration.Exec(clampAfter)
	require.NoError(t, err)

	var changes []relation.Mutation
	done := make(chan error, 1)
	go func() {
		var err error
		changes, err = f.commit(extension.Write{}, put(tuple(2), nil, tuple(50, 0.5)))
		done <- err
	}()
	require.Eventually(t, func() bool {
		return f.ask("SELECT count(*) FROM pg_locks WHERE NOT granted AND relation = 't'::regclass") == "1"
	}, time.Minute, time.Millisecond)
	require.NoError(t, migration.Commit())
	require.NoError(t, <-done)
	assert.Equal(t, []string{"t: put (2) () (9, 0.5)"}, showChanges(changes...))
}

func TestADeferredTriggerMayChangeAnEarlierPut(t *testing.T) {
	f := setUpPostgres(t, clampSchema+clampDeferred, Options{})
	small, large := put(tuple(1), nil, tuple(1, 0.5)), put(tuple(2), nil, tuple(50, 0.5))
	assert.Contains(t, f.effects(nil, large, small), "t: any row")
	assert.Contains(t, f.effects(nil, large, del(tuple(3), nil)), "t: any row")
	assert.Equal(t, []string{"t: put (1) () (1, 0.5)", "t: put (2) () (9, 0.5)"}, f.effects(nil, small, large))
}

func TestPostgresFindsWhatElseAWriteChanges(t *testing.T) {
	const schema = `CREATE TABLE t(id int PRIMARY KEY, n int); INSERT INTO t VALUES (1, 1), (2, 2);
		CREATE TABLE log(id int); INSERT INTO log VALUES (1); CREATE TABLE untouched(id int REFERENCES t ON DELETE CASCADE);
		CREATE FUNCTION run() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN EXECUTE TG_ARGV[0]; RETURN OLD; END';`
	const trigger = "TRIGGER x AFTER DELETE ON t "
	for migration, want := range map[string][]string{
		"SELECT 1": nil,
		"ALTER TABLE log ADD FOREIGN KEY (id) REFERENCES t ON DELETE CASCADE":                                      {"log"},
		"ALTER TABLE log ADD FOREIGN KEY (id) REFERENCES t ON DELETE SET NULL":                                     {"log"},
		"CREATE " + trigger + "EXECUTE FUNCTION run('TRUNCATE log')":                                               {"log"},
		"CREATE " + trigger + "EXECUTE FUNCTION run('UPDATE t SET n = 0')":                                         {"t"},
		"CREATE CONSTRAINT " + trigger + "INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION run('DELETE FROM log')": {"log"},
		"CREATE RULE x AS ON DELETE TO t DO ALSO INSERT INTO log VALUES (old.id)":                                  {"log"},
		`CREATE TABLE tree(id int REFERENCES t ON DELETE CASCADE) PARTITION BY LIST (id);
			CREATE TABLE leaf PARTITION OF tree DEFAULT; INSERT INTO tree VALUES (1)`: {"leaf", "tree"},
	} {
		for _, counting := range []bool{true, false} {
			f := setUpPostgres(t, schema, Options{})
			f = overPostgres(t, fmt.Sprint(f.path, "&track_counts=", counting), "SELECT 1", mapped(Mapping{}))
			f.exec(migration)
			lines := []string{"t: delete (1) () ()"}
			for _, name := range want {
				lines = append(lines, name+": any row")
			}
			got := f.effects(nil, del(tuple(1), nil))
			if counting {
				assert.Equal(t, lines, got, migration)
			} else {
				assert.Subset(t, got, lines, migration)
			}
		}
	}
}

func TestPostgresWritesThatSomethingElseTakesOver(t *testing.T) {
	const schema = `CREATE TABLE t(id int PRIMARY KEY, gone int); INSERT INTO t VALUES (1, 0);
		CREATE FUNCTION soft() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN UPDATE t SET gone = gone + 1 WHERE id = OLD.id; RETURN NULL;
			EXCEPTION WHEN check_violation THEN RETURN NULL; END';`
	for _, soft := range []string{
		"CREATE TRIGGER x BEFORE DELETE ON t FOR EACH ROW EXECUTE FUNCTION soft()",
		"CREATE RULE x AS ON DELETE TO t DO INSTEAD UPDATE t SET gone = gone + 1 WHERE id = old.id",
	} {
		f := setUpPostgres(t, schema+soft, Options{})
		assert.Equal(t, []string{"t: any row"}, f.effects(nil, del(tuple(1), nil)))
		assert.Equal(t, []string{"() (1)"}, f.all(1))
		assert.Equal(t, []string{"t: put (1) () (0)"}, f.effects(nil, put(tuple(1), nil, tuple(0))))
	}
}

func TestADefaultThatWritesIsNoticed(t *testing.T) {
	f := setUpPostgres(t, `CREATE TABLE counter(n int); INSERT INTO counter VALUES (6);
		CREATE FUNCTION draw() RETURNS int LANGUAGE sql AS 'UPDATE counter SET n = n + 1 RETURNING n';
		CREATE TABLE t(id int PRIMARY KEY DEFAULT draw())`, Options{})
	changes, err := f.commit(extension.Write{Insert: true}, put(tuple(0), nil, nil))
	require.NoError(t, err)
	assert.Equal(t, []string{"t: put (7) () ()", "counter: any row"}, showChanges(changes...))
}

func TestAskingForTriggersTakesNoRoundTrip(t *testing.T) {
	f, queries := clamped(t)
	count := func() int64 {
		queries.Store(0)
		f.effects(nil, put(tuple(1), nil, tuple(2, 0.5)))
		return queries.Load()
	}
	const around = 3 // to begin, to read the session's settings, and to commit
	assert.EqualValues(t, around+2, count())
	f.exec(clampAfter)
	assert.EqualValues(t, around+2+3, count(), "to run what is deferred, to read the row again, and to find other changes")
}
