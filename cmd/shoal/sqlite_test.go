package main

import (
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	walMode = "PRAGMA journal_mode = wal;"
	upTo60  = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 60) "
	posts   = "CREATE TABLE posts (author TEXT, id INTEGER, body TEXT, PRIMARY KEY (author, id));" +
		upTo60 + "INSERT INTO posts SELECT 'a' || (i % 3), i, 'text' FROM n;"
)

// runUntouched runs on a table, and checks that its directory stays as it was.
func runUntouched(t *testing.T, path, table string) report {
	t.Helper()
	before := filesIn(t, filepath.Dir(path))
	r := shoal(t.Context(), nil, "--json", "--db", path, "--table", table).report(t, exitOK)
	assert.Equal(t, before, filesIn(t, filepath.Dir(path)))
	assert.True(t, r.ReadOnly)
	assert.NotContains(t, r.Cached.Kinds, "write")
	assert.False(t, r.Check.DatabaseChanged)
	return r
}

func TestKindsOfTable(t *testing.T) {
	path := makeDatabase(t, "app.db", `
		CREATE TABLE empty (a, b, PRIMARY KEY (a, b DESC));
		CREATE TABLE "empty pairs" (k INTEGER PRIMARY KEY, v);
		CREATE TABLE pairs (k TEXT PRIMARY KEY, v);`+upTo60+`INSERT INTO pairs SELECT i, i FROM n;
		CREATE TABLE "it's ""odd""; --" ("a b", "when" DATE, "c""d", PRIMARY KEY ("a b", "when" DESC));
		INSERT INTO "it's ""odd""; --" VALUES (NULL, '2020-01-01', 1), (1.5, NULL, NULL), (x'00', x'', ''), (1.5, 2.5, 'é');`)
	for table, want := range map[string][2]int64{
		"empty": {0, 0}, "empty pairs": {0, 0}, "pairs": {60, 60}, `it's "odd"; --`: {4, 3},
	} {
		t.Run(table, func(t *testing.T) {
			r := runUntouched(t, path, table)
			assert.Equal(t, want, [2]int64{r.Rows, r.Partitions})
			assert.True(t, r.WholeTable)
			assert.Positive(t, r.Check.AbsentKeys)
			assert.Equal(t, want[0] > 0, r.Check.Gets > 0)
		})
	}
}

func TestOddPath(t *testing.T) {
	name := "my app?mode=rwc#50%25 é.db"
	if runtime.GOOS == "windows" {
		name = "my app#50%25 é.db"
	}
	t.Chdir(filepath.Dir(makeDatabase(t, name, posts)))
	assert.EqualValues(t, 60, runUntouched(t, name, "posts").Rows)
}

func TestWAL(t *testing.T) {
	t.Run("closed", func(t *testing.T) {
		assert.EqualValues(t, 60, runUntouched(t, makeDatabase(t, "app.db", walMode+posts), "posts").Rows)
	})
	t.Run("in a read-only directory", func(t *testing.T) {
		path := makeDatabase(t, "app.db", walMode+posts)
		require.NoError(t, os.Chmod(filepath.Dir(path), 0o500))
		t.Cleanup(func() { assert.NoError(t, os.Chmod(filepath.Dir(path), 0o700)) })
		assert.EqualValues(t, 60, runUntouched(t, path, "posts").Rows)
	})

	// All of its rows are still in the log.
	live := filepath.Join(t.TempDir(), "live.db")
	execute(t, openWritable(t, live), walMode+posts)
	t.Run("in use, through a link", func(t *testing.T) {
		link := filepath.Join(t.TempDir(), "link.db")
		if err := os.Symlink(live, link); err != nil {
			t.Skip(err)
		}
		assert.EqualValues(t, 60, runUntouched(t, link, "posts").Rows)
	})
	t.Run("copied with its log alone", func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "backup.db")
		require.NoError(t, copyFile(t.Context(), path, live))
		require.NoError(t, copyFile(t.Context(), path+"-wal", live+"-wal"))
		tmp := ownTempDir(t)
		assert.EqualValues(t, 60, runUntouched(t, path, "posts").Rows)
		assert.Empty(t, filesIn(t, tmp))
	})
}

func TestAnotherProgramWrites(t *testing.T) {
	run := func(t *testing.T, path string, lie func(store) store) outcome {
		long := time.Now().Add(-time.Hour) // so that a coarse clock cannot hide the write
		require.NoError(t, os.Chtimes(path, long, long))
		write := midRun(func() {
			db := openWritable(t, path)
			_, err := db.Exec("UPDATE posts SET body = 'edit'")
			assert.NoError(t, err)
			assert.NoError(t, db.Close())
		})
		return shoal(t.Context(), func(s store) store { return write(lie(s)) }, "--db", path, "--table", "posts")
	}
	for name, mode := range map[string]string{"closed WAL": walMode, "WAL in use": walMode, "rollback": ""} {
		t.Run(name, func(t *testing.T) {
			path := makeDatabase(t, "app.db", mode+posts)
			if name == "WAL in use" {
				execute(t, openWritable(t, path), "SELECT * FROM posts")
			}
			// Whether stale rows show is a matter of timing, so make sure of a difference.
			o := run(t, path, func(s store) store { return wrongValue{s} })
			assert.Equal(t, exitError, o.code)
			assert.Contains(t, o.stderr, "another program changed "+path)
			assert.NotContains(t, o.stdout+o.stderr, "wrong answer")
		})
	}
}

func TestRefusals(t *testing.T) {
	path := makeDatabase(t, "app.db", walMode+posts+"CREATE TABLE log (at, line); CREATE VIEW recent AS SELECT 1;")
	t.Chdir(filepath.Dir(path))
	require.NoError(t, os.Mkdir("sub", 0o700))
	for name, content := range map[string]string{
		"sub/rows.csv": "id,name\n1,ada\n", "empty.db": "", "sub/cut.db": sqliteMagic + "cut short",
	} {
		require.NoError(t, os.WriteFile(name, []byte(content), 0o600))
	}
	before := filesIn(t, ".")
	for _, c := range []struct{ db, table, want string }{
		{"ap.db", "posts", `ap.db: no such file; the current directory has these SQLite files: "app.db"`},
		{"a\nb/c.db", "posts", `c.db: no such file; the current directory has`},
		{".", "posts", `. is a directory, not a file; it has these SQLite files: "app.db"`},
		{t.TempDir(), "posts", "it has nothing in it"},
		{"sub/rows.csv", "posts", `is not a SQLite database; it begins with "id,name\n1,ada\n"`},
		{"sub/cut.db", "posts", "sub/cut.db: file is not a database"},
		{"empty.db", "posts", "is an empty file"},
		{"other://host/db", "posts", "not a URL"},
		{"app.db", "", `--table is missing; the database has "log", "posts"`},
		{"app.db", "post", `table "post": no such table; the database has "log", "posts"`},
		{"app.db", "log", `no primary key; the columns are "at", "line"`},
		{"app.db", "recent", "it is a view"},
	} {
		shoal(t.Context(), nil, "--db", c.db, "--table", c.table).assertRefused(t, c.want)
	}
	assert.Equal(t, before, filesIn(t, "."))
}

func TestUnfinishedTransaction(t *testing.T) {
	live := makeDatabase(t, "live.db", posts)
	// A cache this small spills into the file before the commit.
	execute(t, openWritable(t, live), "PRAGMA cache_size = 1; BEGIN; UPDATE posts SET body = zeroblob(9000);")
	path := filepath.Join(t.TempDir(), "crashed.db")
	require.NoError(t, copyFile(t.Context(), path, live))
	require.NoError(t, copyFile(t.Context(), path+"-journal", live+"-journal"))

	before := filesIn(t, filepath.Dir(path))
	shoal(t.Context(), nil, "--db", path, "--table", "posts").assertRefused(t, "unfinished transaction")
	assert.Equal(t, before, filesIn(t, filepath.Dir(path)))
}
