package sqlsource

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/rowcache"
)

func TestAWriteChangesEveryPath(t *testing.T) {
	onBoth(t, usersSchema, func(t *testing.T, f fixture) {
		paths := []string{f.bound(nil, "email org"), f.bound(by("email"), "id org"), f.bound(by("org"), ""), "other"}
		assert.Equal(t, []string{
			`t: put (1) () (null, 8)`, `t by email: delete ("a@") () ()`, `t by email: invalidate (null) () ()`,
			`t by org: delete (7) (1) ()`, `t by org: put (8) (1) ()`,
		}, f.effects(paths, put(tuple(1), nil, tuple(nil, 8))))

		_, err := f.commit(extension.Write{}, through(paths[1], put(tuple("c@"), nil, tuple(2, 7))))
		require.ErrorContains(t, err, `the row with the same ("id") is in another partition`)

		assert.Equal(t, []string{`t by email: put ("b@") () (2, 7)`, `t by email: put ("d@") () (3, 7)`}, f.effects(paths[1:2],
			through(paths[1], put(tuple("b@"), nil, tuple(0, 7))), through(paths[1], put(tuple("d@"), nil, tuple(0, 7)))), "a zero id is left out")

		_, err = f.commit(extension.Write{}, through(paths[1], put(tuple("b@"), nil, tuple(3, 7))))
		require.Error(t, err, "it would replace the row 3")
		_, err = f.commit(extension.Write{}, put(tuple(0), nil, tuple("z@", 7)))
		require.ErrorContains(t, err, "use Insert")

		assert.ElementsMatch(t, []string{`t by org: delete (7) (2) ()`, `t by org: delete (7) (3) ()`, `t: delete (2) () ()`, `t: delete (3) () ()`},
			f.effects([]string{"t", paths[2]}, rowcache.Mutation{Op: rowcache.OpDeleteRange, Table: paths[2], Partition: tuple(7)}))
		assert.Equal(t, []string{"(1) () (null, 8)"}, f.dump("t"))
	})
}

func TestAPathDoesNotReachOutsideItsFilter(t *testing.T) {
	onBoth(t, usersSchema, func(t *testing.T, f fixture) {
		p := where(by("id"), is("org", 7))
		p.Name = "in"
		paths := []string{f.bound(p, "org")}
		assert.ErrorContains(t, f.write(through("in", put(tuple(1), nil, tuple(8)))), "would not be found again")
		assert.Equal(t, []string{"in: delete (1) () ()"}, f.effects(paths, through("in", put(tuple(1), nil, tuple(8)))))
		assert.Empty(t, f.effects(paths, through("in", del(tuple(1), nil))))
		for _, w := range []extension.Write{{}, {Conditional: true}} {
			_, err := f.commit(w, through("in", put(tuple(1), nil, tuple(7))))
			assert.ErrorContains(t, err, "outside the filter")
		}
		assert.Equal(t, "8", f.ask("SELECT org FROM t WHERE id = 1"))
	})
}

func TestOnlyAPlainPutMovesARowWithinItsPartition(t *testing.T) {
	onBoth(t, usersSchema, func(t *testing.T, f fixture) {
		name := f.bound(by("org", "name"), "")
		renamed := through(name, put(tuple(7), tuple("Eve", 1), nil))
		_, err := f.commit(extension.Write{Conditional: true}, renamed)
		require.ErrorContains(t, err, "under another key")
		assert.Equal(t, []string{name + `: delete (7) ("Ada", 1) ()`, name + `: put (7) ("Eve", 1) ()`}, f.effects(nil, renamed))
	})
}

func TestAConditionalPutWritesOnlyWhatDiffers(t *testing.T) {
	f := setUp(t, `CREATE TABLE t(id INTEGER PRIMARY KEY, a, b); INSERT INTO t VALUES (1, 1, 1);
		CREATE TRIGGER guard BEFORE UPDATE OF b ON t BEGIN SELECT RAISE(ABORT, 'b is written'); END`, Options{})
	changes, err := f.commit(extension.Write{Conditional: true, Expected: tuple(1, 1)}, put(tuple(1), nil, tuple(2, 1)))
	require.NoError(t, err)
	assert.Equal(t, []string{"t: put (1) () (2, 1)"}, showChanges(changes...))
	_, err = f.commit(extension.Write{}, put(tuple(1), nil, tuple(3, 1)))
	assert.ErrorContains(t, err, "a trigger")
}

func TestInsertTakesDefaults(t *testing.T) {
	onBoth(t, `CREATE TABLE t(id serial PRIMARY KEY, s text NOT NULL DEFAULT 'new', n int, m int DEFAULT 5)`, func(t *testing.T, f fixture) {
		name := f.bound(where(by("", "s", "id"), is("n", 1)), "n m")
		tx, effects, err := f.begin(extension.Write{Insert: true, Defaults: []string{"s", "n"}}, through(name, put(nil, tuple(nil, 0), tuple(0, 0))))
		require.NoError(t, err)
		require.NoError(t, tx.Commit(t.Context()))
		tx.Close()
		assert.Equal(t, []string{name + `: put () ("new", 1) (0, 0)`}, showChanges(effects.Inserted))

		changes, err := f.commit(extension.Write{Insert: true, Paths: []string{name, "t"}}, through(name, put(nil, tuple("x", 0), tuple(2, 2))))
		require.NoError(t, err)
		assert.Equal(t, []string{`t: put (2) () ("x", 2, 2)`}, showChanges(changes...))
		_, err = f.commit(extension.Write{Insert: true}, put(tuple(2), nil, tuple("y", 1, 1)))
		assert.Error(t, err, "the row exists")
		_, err = f.commit(extension.Write{Insert: true}, put(tuple(true), nil, tuple("y", 1, 1)))
		assert.ErrorContains(t, err, "cannot store the value")
	})
}

func TestADuplicateInsertIsNotTriedAgain(t *testing.T) {
	f := setUpPostgres(t, usersSchema, Options{})
	_, err := f.commit(extension.Write{Insert: true}, put(tuple(0), nil, tuple("a@", 1, "x")))
	require.ErrorContains(t, err, "duplicate key")
	assert.Equal(t, "3", f.ask("SELECT last_value FROM t_id_seq"))
}

func TestALongRangeDeleteReportsEachRow(t *testing.T) {
	onBoth(t, `CREATE TABLE t(p int, k int, e int UNIQUE, PRIMARY KEY(p, k));`+series+`INSERT INTO t SELECT 1, n, n FROM s LIMIT 300`, func(t *testing.T, f fixture) {
		wipe := rowcache.Mutation{Op: rowcache.OpDeleteRange, Table: "t", Partition: tuple(1), Key: tuple(1)}
		assert.Len(t, f.effects([]string{"t", f.bound(by("e"), "")}, wipe), 2*299)
		assert.Equal(t, []string{"(0) (0)"}, f.all(1))
	})
}

func TestZeroIsAKeyOfAPlainRowid(t *testing.T) {
	f := setUp(t, `CREATE TABLE t(id INTEGER PRIMARY KEY)`, Options{})
	assert.Equal(t, []string{"t: put (0) () ()"}, f.effects(nil, put(tuple(0), nil, nil)))
	changes, err := f.commit(extension.Write{Insert: true}, put(tuple(0), nil, nil))
	require.NoError(t, err)
	assert.Equal(t, []string{"t: put (1) () ()"}, showChanges(changes...))
}

func TestConditionalWrites(t *testing.T) {
	onBoth(t, chatSchema, func(t *testing.T, f fixture) {
		try := func(expected []byte, m rowcache.Mutation) error {
			_, err := f.commit(extension.Write{Conditional: true, Expected: expected}, m)
			return err
		}
		a, one, three := tuple("a"), tuple(1), tuple(3)
		require.ErrorIs(t, try(nil, put(a, one, tuple("x"))), extension.ErrConflict)
		require.ErrorIs(t, try(tuple("two"), del(a, one)), extension.ErrConflict)
		require.ErrorIs(t, try([]byte{}, put(a, three, tuple("x"))), extension.ErrConflict)
		require.NoError(t, try(nil, del(a, three)))
		require.NoError(t, try(nil, put(a, three, tuple("x"))))
		require.NoError(t, try(tuple("x"), put(a, three, tuple("y"))))
		require.NoError(t, try(tuple("one"), del(a, one)))
		assert.Equal(t, []string{`(2) ("two")`, `(3) ("y")`}, f.all("a"))

		keys := f.bound(nil, "")
		require.ErrorIs(t, try(nil, through(keys, del(a, three))), extension.ErrConflict)
		require.NoError(t, try([]byte{}, through(keys, del(a, three))))
	})
}

func TestATransactionThatIsClosedRollsBack(t *testing.T) {
	onBoth(t, chatSchema, func(t *testing.T, f fixture) {
		f.db.SetMaxOpenConns(1)
		tx, _, err := f.begin(extension.Write{}, del(tuple("a"), tuple(1)))
		require.NoError(t, err)
		tx.Close()
		assert.Equal(t, original, f.all("a"))
	})
}

func TestACommitWaitsForAnotherProgramsReader(t *testing.T) {
	f := setUp(t, rollbackMode+chatSchema, Options{})
	tx, _, err := f.begin(extension.Write{}, del(tuple("a"), tuple(1)))
	require.NoError(t, err)
	rows, err := connect(t, f.path, "").QueryContext(t.Context(), "SELECT * FROM t")
	require.NoError(t, err)
	require.True(t, rows.Next())
	require.NoError(t, rows.Err())
	time.AfterFunc(20*time.Millisecond, func() { _ = rows.Close() }) // which has nothing to fail
	require.NoError(t, tx.Commit(t.Context()))
	tx.Close()
	assert.Equal(t, original[1:], f.all("a"))
}

func TestASnapshotMayOpenBeforeACommit(t *testing.T) {
	for mode, want := range map[string]error{walMode: nil, rollbackMode: rowcache.ErrSnapshotTooOld} {
		f := setUp(t, mode+chatSchema, Options{})
		tx, _, err := f.begin(extension.Write{}, del(tuple("a"), tuple(1)))
		require.NoError(t, err)
		snapshot, err := f.Snapshot(t.Context())
		require.NoError(t, err)
		require.NoError(t, tx.Commit(t.Context()))
		tx.Close()
		rows, err := tryRead(t, snapshot, tuple("a"), rowcache.Range{})
		assert.ErrorIs(t, err, want)
		if want == nil {
			assert.Equal(t, original, rows)
		}
		require.NoError(t, snapshot.Close())
		assert.Equal(t, original[1:], read(t, f.snapshot(), tuple("a"), rowcache.Range{}))
	}
}
