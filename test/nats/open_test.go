package nats_test

import (
	"context"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/natsplane"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/memsource"
	"github.com/shoal/shoal/test/nats/natstest"
)

func TestOpenNamesWhatIsWrong(t *testing.T) {
	t.Parallel()
	s := natstest.NewServer(t)
	conn, js := natstest.Connect(t, s.URL()), admin(t, s)
	for _, c := range []jetstream.StreamConfig{
		{Name: "ORDERS", Subjects: []string{"orders"}},
		{Name: "QUEUE", Subjects: []string{"shoal.QUEUE.changes"}, Retention: jetstream.WorkQueuePolicy},
		{Name: "MUTE", Subjects: []string{"shoal.MUTE.changes"}, NoAck: true},
		{Name: "COPY", Subjects: []string{"shoal.COPY.changes"}, Sources: []*jetstream.StreamSource{{Name: "ORDERS"}}},
		{Name: "TINY", Subjects: []string{"shoal.TINY.changes"}, MaxMsgSize: 100},
	} {
		_, err := js.CreateStream(t.Context(), c)
		require.NoError(t, err)
	}
	for cause, o := range map[string]natsplane.Options{
		`Stream is "a.b"`:       {Stream: "a.b"},
		"MaxLag is -1s":         {MaxLag: -time.Second},
		"Replicas is 6":         {Replicas: 6},
		"non-clustered":         {Replicas: 3},
		`subjects ["orders"]`:   {Stream: "ORDERS"},
		"retention WorkQueue":   {Stream: "QUEUE"},
		"has sources":           {Stream: "COPY"},
		`Domain is "a.b"`:       {Domain: "a.b"},
		"NoAck":                 {Stream: "MUTE"},
		"messages of 100 bytes": {Stream: "TINY"},
	} {
		_, err := natsplane.Open(t.Context(), conn, o)
		assert.ErrorContains(t, err, cause)
	}
	_, err := natsplane.Open(t.Context(), nil, natsplane.Options{})
	require.ErrorContains(t, err, "the connection is nil")
	_, err = natsplane.Open(ended(), conn, natsplane.Options{})
	require.ErrorIs(t, err, context.Canceled)
	conn.Close()
	_, err = natsplane.Open(t.Context(), conn, natsplane.Options{})
	require.ErrorContains(t, err, "connection closed")
}

type idleFollower struct{}

func (idleFollower) Sync(context.Context) error { return nil }
func (idleFollower) Lag() time.Duration         { return 0 }

func TestATableThatCannotJoinIsRefused(t *testing.T) {
	t.Parallel()
	s := natstest.NewServer(t)
	n, second, closed := newNode(t, s, longLag), newNode(t, s, longLag), newNode(t, s, longLag)
	require.NoError(t, closed.Close())
	cache := newCache(t)
	source := new(memsource.Source)
	fed := new(memsource.Source)
	_, err := cache.OpenFeed("feed", fed, idleFollower{})
	require.NoError(t, err)
	refused := func(name, cause string, o rowcache.TableOptions) {
		_, err := cache.OpenTable(name, o)
		assert.ErrorContains(t, err, cause)
	}
	refused("t", "needs a source or a loader", rowcache.TableOptions{Backplane: n.Plane})
	refused("t", "its source has a feed", rowcache.TableOptions{Source: fed, Backplane: n.Plane})
	refused("t", "nil pointer", rowcache.TableOptions{Source: source, Backplane: (*natsplane.Plane)(nil)})
	refused("t", "never opened", rowcache.TableOptions{Source: source, Backplane: new(natsplane.Plane)})
	refused("t", "Backplane is closed", rowcache.TableOptions{Source: source, Backplane: closed.Plane})
	table := n.table(cache, source)
	assert.Same(t, table, n.table(cache, source))
	refused("t", "other options", rowcache.TableOptions{Source: source})
	refused("u", `the name "SHOAL"`, rowcache.TableOptions{Source: source, Backplane: second.Plane})

	require.NoError(t, table.Drop(t.Context()))
	assert.NotContains(t, cache.Stats().Feeds, streamName)
	second.table(cache, source)
	assert.Contains(t, cache.Stats().Feeds, streamName)

	_, err = typed.NewMap(typed.MapOptions[int64, string]{Load: new(database).load, Backplane: n.Plane})
	require.ErrorContains(t, err, "needs a Name")
	_, err = typed.NewPublisher[int64, struct{}](nil, "users")
	require.ErrorContains(t, err, "the backplane is nil")
}
