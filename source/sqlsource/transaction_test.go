package sqlsource

import (
	"errors"
	"testing"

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

		assert.Equal(t, []string{
			`t by email: delete ("b@") () ()`, `t by email: put ("c@") () (2, 7)`, `t: put (2) () ("c@", 7)`, `t by org: put (7) (2) ()`,
		}, f.effects(paths, through(paths[1], put(tuple("c@"), nil, tuple(2, 7)))), "it is found by its id")

		assert.Equal(t, []string{`t by email: put ("c@") () (2, 7)`, `t by email: put ("d@") () (3, 7)`}, f.effects(paths[1:2],
			through(paths[1], put(tuple("c@"), nil, tuple(0, 7))), through(paths[1], put(tuple("d@"), nil, tuple(0, 7)))), "a zero id is left out")

		_, err := f.commit(&extension.Transaction{}, through(paths[1], put(tuple("c@"), nil, tuple(3, 7))))
		require.Error(t, err, "it would replace the row 3")
		_, err = f.commit(&extension.Transaction{}, put(tuple(0), nil, tuple("z@", 7)))
		require.ErrorContains(t, err, "use Insert")

		assert.ElementsMatch(t, []string{`t by org: delete range (7) () ()`, `t: delete (2) () ()`, `t: delete (3) () ()`},
			f.effects([]string{"t", paths[2]}, rowcache.Mutation{Op: rowcache.OpDeleteRange, Table: paths[2], Partition: tuple(7)}))
		assert.Equal(t, []string{"(1) () (null, 8)"}, f.dump("t"))
	})
}

func TestARowLeavesAndEntersAFilter(t *testing.T) {
	onBoth(t, usersSchema, func(t *testing.T, f fixture) {
		p := where(by("id"), is("org", 7))
		p.Name = "in"
		paths := []string{f.bound(p, "org")}
		for range 2 {
			assert.Equal(t, []string{"in: delete (1) () ()"}, f.effects(paths, through("in", put(tuple(1), nil, tuple(8)))))
		}
		f.effects(paths, through("in", del(tuple(1), nil)))
		assert.Equal(t, []string{"in: put (1) () (7)"}, f.effects(paths, through("in", put(tuple(1), nil, tuple(7)))))
		assert.Equal(t, "Ada", f.ask("SELECT name FROM t WHERE id = 1"), "a delete does not reach outside the filter")
		assert.ErrorContains(t, f.write(through("in", put(tuple(1), nil, tuple(8)))), "would not be found again")
	})
}

func TestInsertTakesDefaults(t *testing.T) {
	onBoth(t, `CREATE TABLE t(id serial PRIMARY KEY, s text NOT NULL DEFAULT 'new', n int, m int DEFAULT 5)`, func(t *testing.T, f fixture) {
		name := f.bound(where(by("", "s", "id"), is("n", 1)), "n m")
		mutations := []rowcache.Mutation{through(name, put(nil, tuple(nil, 0), tuple(0, 0)))}
		tx := &extension.Transaction{Insert: true, Zero: []string{"id", "s", "n"}}
		require.NoError(t, f.Write(extension.With(t.Context(), mutations, tx), mutations))
		assert.Equal(t, []string{name + `: put () ("new", 1) (0, 0)`}, showChanges(tx.Row))

		changes, err := f.commit(&extension.Transaction{Insert: true, Paths: []string{name, "t"}}, through(name, put(nil, tuple("x", 0), tuple(2, 2))))
		require.NoError(t, err)
		assert.Equal(t, []string{`t: put (2) () ("x", 2, 2)`}, showChanges(changes...))
		_, err = f.commit(&extension.Transaction{Insert: true}, put(tuple(2), nil, tuple("y", 1, 1)))
		assert.Error(t, err, "the row exists")
		_, err = f.commit(&extension.Transaction{Insert: true}, put(tuple(true), nil, tuple("y", 1, 1)))
		assert.ErrorContains(t, err, "cannot store the value")
	})
}

func TestADuplicateInsertIsNotTriedAgain(t *testing.T) {
	f := setUpPostgres(t, usersSchema, Options{})
	_, err := f.commit(&extension.Transaction{Insert: true}, put(tuple(0), nil, tuple("a@", 1, "x")))
	require.ErrorContains(t, err, "duplicate key")
	assert.Equal(t, "3", f.ask("SELECT last_value FROM t_id_seq"))
}

func TestALongRangeDeleteReportsEachRow(t *testing.T) {
	onBoth(t, `CREATE TABLE t(p int, k int, e int UNIQUE, PRIMARY KEY(p, k));`+series+`INSERT INTO t SELECT 1, n, n FROM s LIMIT 300`, func(t *testing.T, f fixture) {
		wipe := rowcache.Mutation{Op: rowcache.OpDeleteRange, Table: "t", Partition: tuple(1), Key: tuple(1)}
		assert.Len(t, f.effects([]string{"t", f.bound(by("e"), "")}, wipe), 1+299)
		assert.Equal(t, []string{"(0) (0)"}, f.all(1))
	})
}

func TestZeroIsAKeyOfAPlainRowid(t *testing.T) {
	f := setUp(t, `CREATE TABLE t(id INTEGER PRIMARY KEY)`, Options{})
	assert.Equal(t, []string{"t: put (0) () ()"}, f.effects(nil, put(tuple(0), nil, nil)))
	changes, err := f.commit(&extension.Transaction{Insert: true, Zero: []string{"id"}}, put(tuple(0), nil, nil))
	require.NoError(t, err)
	assert.Equal(t, []string{"t: put (1) () ()"}, showChanges(changes...))
}

func TestConditionalWrites(t *testing.T) {
	onBoth(t, chatSchema, func(t *testing.T, f fixture) {
		try := func(expected []byte, m rowcache.Mutation) error {
			_, err := f.commit(&extension.Transaction{Conditional: true, Expected: expected}, m)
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

func TestAnErrorOfPrepareEndsTheWrite(t *testing.T) {
	onBoth(t, chatSchema, func(t *testing.T, f fixture) {
		refusal, calls := errors.New("database is locked"), 0
		_, err := f.commit(&extension.Transaction{Prepare: func([]extension.Change) error { calls++; return refusal }}, del(tuple("a"), tuple(1)))
		require.ErrorIs(t, err, refusal)
		assert.Equal(t, 1, calls)
		assert.Equal(t, original, f.all("a"))
	})
}

func TestPrepareMayOpenASnapshot(t *testing.T) {
	for mode, want := range map[string]error{walMode: nil, rollbackMode: rowcache.ErrSnapshotTooOld} {
		f := setUp(t, mode+chatSchema, Options{})
		var snapshot rowcache.SourceSnapshot
		_, err := f.commit(&extension.Transaction{Prepare: func([]extension.Change) (err error) {
			snapshot, err = f.Snapshot(t.Context())
			return err
		}}, del(tuple("a"), tuple(1)))
		require.NoError(t, err)
		rows, err := tryRead(t, snapshot, tuple("a"), rowcache.Range{})
		if assert.ErrorIs(t, err, want); want == nil {
			assert.Equal(t, original, rows)
		}
		require.NoError(t, snapshot.Close())
		assert.Equal(t, original[1:], read(t, f.snapshot(), tuple("a"), rowcache.Range{}))
	}
}
