package drivers

import (
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/source/sourcetest"
)

// CheckSQLite takes options that turn off the driver's own waiting for locks.
func CheckSQLite(t *testing.T, options string) {
	db, source := Open(t, "sqlite3", "file:"+filepath.Join(t.TempDir(), "db")+"?"+options, `PRAGMA journal_mode = WAL;
		CREATE TABLE declared(id INTEGER PRIMARY KEY, at TIMESTAMP, ok BOOLEAN);
		CREATE TABLE notes(id INTEGER PRIMARY KEY, n INT);
		CREATE TRIGGER touch AFTER UPDATE ON notes BEGIN UPDATE notes SET n = n WHERE id = new.id; END;
		CREATE TABLE vetted(id INTEGER PRIMARY KEY, v TEXT NOT NULL);
		CREATE TRIGGER vet AFTER INSERT ON vetted BEGIN SELECT RAISE(ABORT, 'CHECK constraint failed: secret'); END`)
	var declared []sourcetest.Row
	for i, at := range [][]byte{key.Append(nil, "2024-01-02 03:04:05"), key.Append(nil, "2024-01-02T03:04:05Z"), key.Append(nil, 1700000000)} {
		declared = append(declared, sourcetest.Row{Table: "declared", Partition: key.Append(nil, i), Value: key.Append(at, i)})
	}
	Conform(t, db, source, declared)
	WriteThroughCache(t, source, key.Append(nil, 7))

	vet := func(value []byte) error {
		return source.Write(t.Context(), []rowcache.Mutation{{Op: rowcache.OpPut, Table: "vetted", Partition: key.Append(nil, 1), Value: value}})
	}
	assert.ErrorContains(t, vet(key.Append(nil, key.Null{})), "NOT NULL constraint failed: vetted.v")
	raised := vet(key.Append(nil, "text"))
	require.ErrorIs(t, raised, rowcache.ErrRefused)
	assert.NotContains(t, raised.Error(), "secret")

	other, err := db.BeginTx(t.Context(), nil)
	require.NoError(t, err)
	_, err = other.ExecContext(t.Context(), "DELETE FROM notes")
	require.NoError(t, err)
	committed := make(chan error, 1)
	time.AfterFunc(50*time.Millisecond, func() { committed <- other.Commit() })
	put := rowcache.Mutation{Op: rowcache.OpPut, Table: "notes", Partition: key.Append(nil, 2), Value: key.Append(nil, 2)}
	assert.NoError(t, source.Write(t.Context(), []rowcache.Mutation{put}), "another writer's lock is waited for")
	assert.NoError(t, <-committed)
}
