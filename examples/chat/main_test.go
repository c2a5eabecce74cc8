package main

import (
	"context"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
)

type logLines chan string

func record(c *config) logLines {
	lines := make(logLines, 1000)
	c.log = slog.New(slog.NewTextHandler(lines, nil))
	return lines
}

func (l logLines) Write(line []byte) (int, error) {
	l <- string(line)
	return len(line), nil
}

// await returns the next line about a subject.
func (l logLines) await(subject string) string {
	for {
		if line := <-l; strings.Contains(line, subject) {
			return line
		}
	}
}

// runOnce runs the service as main does, around f. It returns what was logged of the saved cache at the start.
func runOnce(t *testing.T, c config, f func(client)) (warming string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	log := record(&c)
	ctx, stop := context.WithCancel(t.Context())
	ended := make(chan error, 1)
	go func() {
		ended <- run(ctx, c, listener)
		log <- "file=none"
	}()
	defer func() {
		stop()
		assert.NoError(t, <-ended)
	}()
	warming = log.await("file=")
	f(client{t, "http://" + listener.Addr().String()})
	return warming
}

func TestARestartIsWarmAndNotStale(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, c config) {
		assert.Contains(t, runOnce(t, c, func(chat client) {
			chat.post("general", "hello")
			chat.history("general", "")
		}), "starting cold")

		chat := start(t, c)
		_, err := chat.store.db.Exec(`UPDATE messages SET body = 'edited'`)
		require.NoError(t, err)
		require.NoError(t, chat.store.sync(t.Context()))
		require.NoError(t, <-startWarming(chat.store.cache, c.warm, c.log).loaded)
		reads := chat.sourceReads()
		assert.Equal(t, "edited", chat.history("general", "").Messages[0].Body)
		if chat.neverSuspended() {
			assert.Equal(t, reads, chat.sourceReads())
		}
	})
}

func TestABadFileIsLoggedAndReplaced(t *testing.T) {
	c := sqliteConfig(t)
	require.NoError(t, os.WriteFile(c.warm, []byte("not a saved cache"), 0o600))
	use := func(chat client) { assert.Empty(t, chat.history("general", "").Messages) }
	assert.Contains(t, runOnce(t, c, use), "ignoring the saved cache")
	assert.Regexp(t, "warmed the cache.* ranges=1 ", runOnce(t, c, use))
}

func TestAFailedSaveOrAnUnfinishedLoadLeavesTheOldFile(t *testing.T) {
	c := sqliteConfig(t)
	require.NoError(t, os.WriteFile(c.warm, []byte("old"), 0o600))
	cache, err := rowcache.New(rowcache.Options{})
	require.NoError(t, err)
	stopAfter := func(load error) error {
		w := &warming{cache, c.warm, c.log, func() {}, make(chan error, 1)}
		w.loaded <- load
		return w.stopAndSave()
	}
	require.NoError(t, stopAfter(context.Canceled))
	require.NoError(t, cache.Close())
	require.ErrorIs(t, stopAfter(nil), rowcache.ErrClosed)

	data, err := os.ReadFile(c.warm)
	require.NoError(t, err)
	assert.Equal(t, "old", string(data))
	files, err := os.ReadDir(filepath.Dir(c.warm))
	require.NoError(t, err)
	assert.Len(t, files, 1)
}

func TestABadDatabaseIsAnErrorWithNoPassword(t *testing.T) {
	c := sqliteConfig(t)
	for db, want := range map[string]string{
		"":                            "a SQLite file or a postgres:// URL",
		"mysql://ada:secret@/chat":    "a SQLite file or a postgres:// URL",
		filepath.Join(c.warm, "a.db"): "unable to open database file",
		postgres.Cluster(t).URL("absent") + "&password=secret": `"absent" does not exist`,
	} {
		c.db = db
		_, err := openStore(t.Context(), c)
		require.ErrorContains(t, err, want)
		assert.NotContains(t, err.Error(), "secret")
	}
}
