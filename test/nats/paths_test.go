package nats_test

import (
	"database/sql"
	"path/filepath"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	_ "modernc.org/sqlite"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/source/sqlsource"
	"github.com/shoal/shoal/test/nats/natstest"
)

type ticket struct {
	ID, UserID, Votes int64
	Status            string
}

type (
	ticketTable = typed.Table[int64, struct{}, ticket]
	ticketPath  = typed.Table[int64, int64, ticket]
)

// A tracker is a database of tickets, and a plane on which each cache stands for an instance.
type tracker struct {
	*node
	db *sql.DB
}

func newTracker(t *testing.T) tracker {
	db, err := sql.Open("sqlite", "file:"+filepath.Join(t.TempDir(), "db")+"?_pragma=journal_mode(wal)&_pragma=synchronous(off)&_pragma=busy_timeout(60000)&_txlock=immediate")
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	k := tracker{newNode(t, natstest.NewServer(t), longLag), db}
	k.exec(`CREATE TABLE tickets(id INTEGER PRIMARY KEY, user_id INTEGER NOT NULL, votes INTEGER NOT NULL, status TEXT NOT NULL);
		CREATE INDEX by_user ON tickets(user_id);
		INSERT INTO tickets VALUES (1, 7, 0, 'open'), (2, 8, 0, 'open'), (3, 9, 0, 'open')`)
	return k
}

func (k tracker) exec(statement string) {
	_, err := k.db.ExecContext(k.t.Context(), statement)
	require.NoError(k.t, err)
}

func (k tracker) open() *ticketTable { return k.openIn(newCache(k.t), "tickets") }

func (k tracker) openIn(cache *rowcache.Cache, name string) *ticketTable {
	t := k.t
	source, err := sqlsource.Open(t.Context(), k.db, sqlsource.Options{})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, source.Close()) })
	tickets, err := typed.OpenSQL(t.Context(), cache, source, name, typed.Options[int64, struct{}, ticket]{Backplane: k.Plane})
	require.NoError(t, err)
	for id := range int64(3) {
		_, _, err := tickets.Get(t.Context(), id+1, struct{}{})
		require.NoError(t, err)
	}
	return tickets
}

// byUser opens a path that holds the tickets of the users 7 to 9.
func (k tracker) byUser(tickets *ticketTable, where ...typed.Condition) *ticketPath {
	path, err := typed.OpenPath[int64, int64](k.t.Context(), tickets, typed.Path{Name: "by user", Partition: []string{"user_id"}, Where: where})
	require.NoError(k.t, err)
	k.owners(path)
	return path
}

// owners returns the ids of the tickets of the users 7 to 9.
func (k tracker) owners(path *ticketPath) (ids [3][]int64) {
	for i := range ids {
		rows, _, err := path.Page(k.t.Context(), int64(7+i), typed.Range[int64]{})
		require.NoError(k.t, err)
		for _, row := range rows {
			ids[i] = append(ids[i], row.Key)
		}
	}
	return ids
}

func heldIDs[P, K any](t *testing.T, table *typed.Table[P, K, ticket]) (ids []int64) {
	for e, err := range table.All(t.Context()) {
		require.NoError(t, err)
		ids = append(ids, e.Value.ID)
	}
	return ids
}

func TestAWriteReachesEveryPathWhetherOrNotTheWriterHasIt(t *testing.T) {
	t.Parallel()
	k := newTracker(t)
	withPath, withoutPath, reader := k.open(), k.open(), k.open()
	k.byUser(withPath)
	path := k.byUser(reader)

	require.NoError(t, withPath.Put(t.Context(), 1, struct{}{}, ticket{UserID: 8}))
	k.sync()
	assert.ElementsMatch(t, []int64{2, 3}, heldIDs(t, path))
	assert.ElementsMatch(t, []int64{2, 3}, heldIDs(t, reader))
	assert.Equal(t, [3][]int64{nil, {1, 2}, {3}}, k.owners(path))

	_, err := withPath.Insert(t.Context(), ticket{UserID: 7})
	require.NoError(t, err)
	k.sync()
	assert.Equal(t, [3][]int64{{4}, {1, 2}, {3}}, k.owners(path))

	require.NoError(t, withoutPath.Put(t.Context(), 2, struct{}{}, ticket{UserID: 9}))
	k.sync()
	assert.ElementsMatch(t, []int64{3}, heldIDs(t, reader))
	assert.Equal(t, [3][]int64{{4}, {1}, {2, 3}}, k.owners(path))
}

func TestAPathOfTheSameNameWithAnotherFilterIsNotCovered(t *testing.T) {
	t.Parallel()
	k := newTracker(t)
	writer := k.open()
	k.byUser(writer, typed.Equals("status", "closed"))
	path := k.byUser(k.open(), typed.Equals("status", "open"))
	require.NoError(t, writer.Put(t.Context(), 1, struct{}{}, ticket{UserID: 8, Status: "open"}))
	k.sync()
	assert.Equal(t, [3][]int64{nil, {1, 2}, {3}}, k.owners(path))
}

func TestAnInvalidationAfterPlainSQLMovesTheRowInOtherInstancesPaths(t *testing.T) {
	t.Parallel()
	k := newTracker(t)
	writer, reader := k.open(), k.open()
	k.byUser(writer)
	path := k.byUser(reader)

	k.exec(`UPDATE tickets SET user_id = 8 WHERE id = 1`)
	require.NoError(t, writer.Invalidate(t.Context(), 1, typed.Range[struct{}]{}))
	k.sync()
	assert.ElementsMatch(t, []int64{2, 3}, heldIDs(t, path))
	assert.Equal(t, [3][]int64{nil, {1, 2}, {3}}, k.owners(path))

	k.exec(`UPDATE tickets SET user_id = 7 WHERE id = 2`)
	publisher, err := typed.NewPublisher[int64, struct{}](k.Plane, "tickets")
	require.NoError(t, err)
	require.NoError(t, publisher.Invalidate(t.Context(), 2, typed.Range[struct{}]{}))
	k.sync()
	assert.ElementsMatch(t, []int64{3}, heldIDs(t, reader))
	assert.Equal(t, [3][]int64{{2}, {1}, {3}}, k.owners(path))
}

func TestAPublishersKeysAreNotTakenForThoseOfAColumnThatFoldsThem(t *testing.T) {
	t.Parallel()
	k := newTracker(t)
	k.exec(`CREATE INDEX by_status ON tickets(lower(status))`)
	path, err := typed.OpenPath[string, int64](t.Context(), k.open(), typed.Path{Name: "by status", Partition: []string{"lower(status)"}})
	require.NoError(t, err)
	_, _, err = path.Page(t.Context(), "open", typed.Range[int64]{})
	require.NoError(t, err)
	require.Len(t, heldIDs(t, path), 3)

	publisher, err := typed.NewPublisher[string, int64](k.Plane, "by status")
	require.NoError(t, err)
	require.NoError(t, publisher.Invalidate(t.Context(), "OPEN", typed.Range[int64]{}))
	k.sync()
	assert.Empty(t, heldIDs(t, path))
}

func TestUpdateOfASQLTableIsAtomicAmongInstances(t *testing.T) {
	t.Parallel()
	k := newTracker(t)
	var voters sync.WaitGroup
	for _, tickets := range []*ticketTable{k.open(), k.open(), k.open()} {
		voters.Go(func() {
			for range 20 {
				assert.NoError(t, tickets.Update(t.Context(), 1, struct{}{}, func(v ticket, _ bool) (typed.Edit[ticket], error) {
					v.Votes++
					return typed.Edit[ticket]{Op: rowcache.OpPut, Value: v}, nil
				}))
			}
		})
	}
	voters.Wait()
	v, _, err := k.open().Get(t.Context(), 1, struct{}{})
	require.NoError(t, err)
	assert.EqualValues(t, 60, v.Votes)
}

func TestAllPathsOfATableNeedTheSameBackplane(t *testing.T) {
	t.Parallel()
	k := newTracker(t)
	source, err := sqlsource.Open(t.Context(), k.db, sqlsource.Options{})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, source.Close()) })
	cache := newCache(t)
	_, err = typed.OpenSQL(t.Context(), cache, source, "tickets", typed.Options[int64, struct{}, ticket]{Backplane: k.Plane})
	require.NoError(t, err)
	_, err = typed.OpenSQL(t.Context(), cache, source, "tickets", typed.Options[int64, struct{}, struct{ Votes int64 }]{})
	assert.ErrorContains(t, err, "both need the same Backplane")
}
