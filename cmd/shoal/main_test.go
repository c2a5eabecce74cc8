package main

import (
	"bytes"
	"context"
	"database/sql"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
)

type outcome struct {
	code           exitCode
	stdout, stderr string
}

// shoal runs the command briefly. Later flags override earlier ones.
func shoal(ctx context.Context, intercept func(store) store, args ...string) outcome {
	var stdout, stderr bytes.Buffer
	code := command{&stdout, &stderr, intercept}.run(ctx, append([]string{"--duration=24ms", "--memory=1MiB"}, args...))
	return outcome{code, stdout.String(), stderr.String()}
}

func (o outcome) report(t *testing.T, want exitCode) (r report) {
	t.Helper()
	require.Equal(t, want, o.code, o.stderr+o.stdout)
	require.NoError(t, json.Unmarshal([]byte(o.stdout), &r), "stdout must be JSON alone")
	return r
}

func (o outcome) assertRefused(t *testing.T, want string) {
	t.Helper()
	assert.Equal(t, exitError, o.code)
	assert.Empty(t, o.stdout)
	assert.Regexp(t, `^shoal: .*\n$`, o.stderr)
	assert.Contains(t, o.stderr, want)
}

func assertFits(t *testing.T, text string) {
	t.Helper()
	for line := range strings.Lines(text) {
		assert.LessOrEqual(t, utf8.RuneCountInString(line), 80, line)
	}
}

// openWritable returns one connection, as another program would hold it.
func openWritable(t *testing.T, path string) *sql.DB {
	t.Helper()
	db, err := sql.Open("sqlite", sqliteDSN(path, "_pragma=busy_timeout(10000)&_pragma=synchronous(off)"))
	require.NoError(t, err)
	db.SetMaxOpenConns(1)
	t.Cleanup(func() { assert.NoError(t, db.Close()) })
	return db
}

func execute(t *testing.T, db *sql.DB, script string) {
	t.Helper()
	_, err := db.Exec(script)
	require.NoError(t, err)
}

func makeDatabase(t *testing.T, name, script string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	db := openWritable(t, path)
	execute(t, db, script)
	require.NoError(t, db.Close())
	return path
}

func filesIn(t *testing.T, dir string) map[string][]byte {
	t.Helper()
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	files := map[string][]byte{}
	for _, e := range entries {
		files[e.Name()], _ = os.ReadFile(filepath.Join(dir, e.Name())) // nil for a directory
	}
	return files
}

func ownTempDir(t *testing.T) string {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	t.Setenv("TMP", dir)
	return dir
}

// A hookedStore calls f before each snapshot, of which every run takes some.
type hookedStore struct {
	store
	f func()
}

func (s hookedStore) snapshot(ctx context.Context) (snapshot, error) {
	s.f()
	return s.store.snapshot(ctx)
}

func midRun(f func()) func(store) store {
	return func(s store) store { return hookedStore{s, sync.OnceFunc(f)} }
}

func TestChatRun(t *testing.T) {
	for _, policy := range []rowcache.Policy{rowcache.SIEVE, rowcache.LRU} {
		t.Run(policy.String(), func(t *testing.T) {
			tmp := ownTempDir(t)
			o := shoal(t.Context(), nil, "--json", "--duration=300ms", "--policy", policy.String())
			r := o.report(t, exitOK)

			assert.Equal(t, policy.String(), r.Policy)
			assert.Greater(t, r.DatabaseBytes, r.Memory)
			assert.False(t, r.ReadOnly)
			for _, run := range []runReport{r.Uncached, r.Cached} {
				var operations int64
				for _, f := range run.Kinds {
					operations += f.Operations
				}
				assert.Equal(t, run.Operations, operations)
				assert.Positive(t, run.PerSecond)
				assert.LessOrEqual(t, run.P50, run.P99)
			}
			require.Len(t, r.Cache.Shards, 2)
			assert.Positive(t, r.Cache.Shards[0].Rows)
			assert.LessOrEqual(t, r.Cache.Bytes, r.Memory)

			c := r.Check
			assert.Equal(t, passed, c.Verdict)
			assert.Equal(t, c.Compared, c.Gets+c.AbsentKeys+c.Scans+c.SnapshotReads)
			assert.Positive(t, min(c.Gets, c.AbsentKeys, c.Scans, c.SnapshotReads, c.UnderLoad, c.Compared-c.UnderLoad))

			assert.Contains(t, o.stderr, "Measuring with the cache...\n")
			assert.NotContains(t, o.stderr, "\r")
			assert.Empty(t, filesIn(t, tmp))
		})
	}
}

func TestInterruptRemovesTheTemporaryDatabase(t *testing.T) {
	tmp := ownTempDir(t)
	ctx, interrupt := context.WithCancel(t.Context())
	o := shoal(ctx, midRun(func() {
		assert.Len(t, filesIn(t, tmp), 1)
		interrupt()
	}))
	assert.Equal(t, exitInterrupted, o.code)
	assert.Empty(t, o.stdout)
	assert.Empty(t, filesIn(t, tmp))

	o = shoal(ctx, nil, "--memory=1GiB", "--duration=1h")
	assert.Equal(t, exitInterrupted, o.code, "while making the database")
	assert.Empty(t, filesIn(t, tmp))
}

func TestHelp(t *testing.T) {
	o := shoal(t.Context(), nil, "--help")
	assert.Equal(t, outcome{exitOK, usage, ""}, o)
	assertFits(t, usage)
}
