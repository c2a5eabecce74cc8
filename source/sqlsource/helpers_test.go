package sqlsource

import (
	"database/sql"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	_ "modernc.org/sqlite"

	"github.com/shoal/shoal/internal/convert"
	"github.com/shoal/shoal/internal/element"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
)

const (
	walMode      = "PRAGMA journal_mode = WAL;"
	rollbackMode = "PRAGMA journal_mode = DELETE;"
	chatSchema   = `CREATE TABLE t(p TEXT NOT NULL, k INTEGER NOT NULL, v TEXT, PRIMARY KEY(p, k));
		INSERT INTO t VALUES ('a', 1, 'one'), ('a', 2, 'two');`
)

type fixture struct {
	*Source
	db   *sql.DB
	t    testing.TB
	path string
}

// connect sets no busy_timeout, so a test sees every SQLITE_BUSY that escapes.
func connect(t testing.TB, path, options string) *sql.DB {
	db, err := sql.Open("sqlite", "file:"+strings.ReplaceAll(path, "#", "%23")+"?_pragma=synchronous(off)&_pragma=foreign_keys(on)"+options)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	return db
}

func create(t testing.TB, schema string) (db *sql.DB, path string) {
	path = filepath.Join(t.TempDir(), "test.db")
	db = connect(t, path, "")
	_, err := db.Exec(schema)
	require.NoError(t, err)
	return db, path
}

func over(t testing.TB, db *sql.DB, o Options) fixture {
	s, err := Open(t.Context(), db, o)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, s.Close()) })
	return fixture{Source: s, db: db, t: t}
}

func setUp(t testing.TB, schema string, o Options) fixture {
	db, path := create(t, schema)
	f := over(t, db, o)
	f.path = path
	return f
}

func mapped(m Mapping) Options {
	m.ByteOrder = true
	return Options{Tables: map[string]Mapping{"t": m}}
}

// desc marks a value for tuple to encode descending.
type desc struct{ v any }

func tuple(values ...any) (b []byte) {
	for _, v := range values {
		d, inverted := v.(desc)
		if inverted {
			v = d.v
		}
		if n, ok := v.(int); ok {
			v = int64(n)
		}
		b = appendValue(b, v, inverted)
	}
	return b
}

func put(partition, k, value []byte) rowcache.Mutation {
	return rowcache.Mutation{Op: rowcache.OpPut, Table: "t", Partition: partition, Key: k, Value: value}
}

func del(partition, k []byte) rowcache.Mutation {
	return rowcache.Mutation{Op: rowcache.OpDelete, Table: "t", Partition: partition, Key: k}
}

func only(k []byte) rowcache.Range {
	return rowcache.Range{Start: k, End: append(k[:len(k):len(k)], 0)}
}

func (f fixture) write(mutations ...rowcache.Mutation) error {
	return f.Write(f.t.Context(), mutations)
}

// tryRead returns the rows of table t, each as "(key) (value)".
func tryRead(t testing.TB, s rowcache.Source, partition []byte, r rowcache.Range) (rows []string, err error) {
	for row, err := range s.Read(t.Context(), "t", partition, r) {
		if err != nil {
			return rows, err
		}
		rows = append(rows, key.Format(row.Key)+" "+key.Format(row.Value))
	}
	return rows, nil
}

func read(t testing.TB, s rowcache.Source, partition []byte, r rowcache.Range) []string {
	t.Helper()
	rows, err := tryRead(t, s, partition, r)
	require.NoError(t, err)
	return rows
}

func (f fixture) all(partition ...any) []string {
	f.t.Helper()
	return read(f.t, f, tuple(partition...), rowcache.Range{})
}

func (f fixture) partitions() (keys []string) {
	for p, err := range f.Partitions(f.t.Context(), "t") {
		require.NoError(f.t, err)
		keys = append(keys, key.Format(p))
	}
	return keys
}

// show returns values for a test's message.
func show(values ...any) string {
	var tuple []byte
	for _, v := range values {
		tuple = appendValue(tuple, v, false)
	}
	return key.Format(tuple)
}

// appendValue takes nil for NULL.
func appendValue(dst []byte, v any, descending bool) []byte {
	start := len(dst)
	switch v := v.(type) {
	case uint64:
		dst = key.Append(dst, v)
	case [16]byte:
		dst = key.Append(dst, v)
	case []byte:
		dst = key.Append(dst, v)
	default:
		value, _ := convert.FromDriver(v)
		dst = value.Append(dst)
	}
	if descending {
		element.Invert(dst[start:])
	}
	return dst
}
