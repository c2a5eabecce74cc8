// Package nats_test tests the backplane on a real server, within one process.
package nats_test

import (
	"context"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/natsplane"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/nats/natstest"
)

const (
	streamName = "SHOAL"
	subject    = "shoal.SHOAL.changes"
	// With longLag no table is suspended, however slow the machine. With shortLag one soon is.
	longLag, shortLag = time.Hour, 500 * time.Millisecond
)

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		require.True(t, time.Now().Before(deadline), "waiting until %s", what)
	}
}

type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

// A node is a plane with a connection and a proxy of its own.
type node struct {
	*natsplane.Plane
	t     *testing.T
	conn  *nats.Conn
	proxy *natstest.Proxy
	log   logBuffer
}

func newNode(t *testing.T, s *natstest.Server, maxLag time.Duration) *node {
	t.Helper()
	return newNodeWith(t, s, natsplane.Options{MaxLag: maxLag})
}

func newNodeWith(t *testing.T, s *natstest.Server, o natsplane.Options) *node {
	t.Helper()
	n := &node{t: t, proxy: natstest.NewProxy(t, s)}
	n.conn = natstest.Connect(t, n.proxy.URL())
	o.Logger = slog.New(slog.NewTextHandler(&n.log, nil))
	plane, err := natsplane.Open(t.Context(), n.conn, o)
	require.NoError(t, err)
	n.Plane = plane
	t.Cleanup(func() {
		require.NoError(t, plane.Close())
		if t.Failed() {
			t.Log(n.log.String())
		}
	})
	return n
}

// sync also waits out a reconnection.
func (n *node) sync() {
	n.t.Helper()
	eventually(n.t, "Sync succeeds", func() bool { return n.Sync(n.t.Context()) == nil })
}

func (n *node) cut() {
	n.proxy.Cut()
	eventually(n.t, "the connection is lost", func() bool { return !n.conn.IsConnected() })
}

func admin(t *testing.T, s *natstest.Server) jetstream.JetStream {
	t.Helper()
	js, err := jetstream.New(natstest.Connect(t, s.URL()))
	require.NoError(t, err)
	return js
}

func streamOf(t *testing.T, js jetstream.JetStream) jetstream.Stream {
	t.Helper()
	stream, err := js.Stream(t.Context(), streamName)
	require.NoError(t, err)
	return stream
}

// A database has "" for each key that was never set.
type database struct{ values sync.Map }

func (d *database) set(key int64, value string) { d.values.Store(key, value) }

func (d *database) load(_ context.Context, key int64) (string, error) {
	value, _ := d.values.Load(key)
	text, _ := value.(string)
	return text, nil
}

type users struct {
	*typed.Map[int64, string]
	t *testing.T
}

// users returns a map that has loaded some keys.
func (n *node) users(db *database, keys ...int64) users {
	n.t.Helper()
	m, err := typed.NewMap(typed.MapOptions[int64, string]{Name: "users", Load: db.load, Backplane: n.Plane, Memory: 4 << 20})
	require.NoError(n.t, err)
	n.t.Cleanup(func() { require.NoError(n.t, m.Close()) })
	u := users{m, n.t}
	for _, key := range keys {
		eventually(n.t, "the key is cached", func() bool {
			u.get(key)
			return u.holds(key)
		})
	}
	return u
}

func (u users) get(key int64) string {
	u.t.Helper()
	value, _, err := u.Get(u.t.Context(), key)
	require.NoError(u.t, err)
	return value
}

func (u users) holds(key int64) bool {
	u.t.Helper()
	_, found, err := u.GetCached(key)
	require.NoError(u.t, err)
	return found
}

func (u users) stats() rowcache.FeedStats { return u.Cache().Stats().Feeds[streamName] }

func newCache(t *testing.T) *rowcache.Cache {
	t.Helper()
	cache, err := rowcache.New(rowcache.Options{Memory: 8 << 20})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, cache.Close()) })
	return cache
}

// ended makes a write return at once, and leaves its message in the queue.
func ended() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}
