package nats_test

import (
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/nats/natstest"
)

func request[Response any](t *testing.T, conn *nats.Conn, subject string, data []byte) (response Response) {
	t.Helper()
	answer, err := conn.Request(subject, data, time.Minute)
	require.NoError(t, err)
	require.NotContains(t, string(answer.Data), `"error"`)
	if len(answer.Data) > 0 {
		require.NoError(t, json.Unmarshal(answer.Data, &response))
	}
	return response
}

func marshal[T any](t *testing.T, value T) []byte {
	t.Helper()
	data, err := json.Marshal(value)
	require.NoError(t, err)
	return data
}

// backUp takes a snapshot of the stream, and returns the function that puts it in the stream's place.
func backUp(t *testing.T, s *natstest.Server) (restore func()) {
	conn := natstest.Connect(t, s.URL())
	inbox, err := conn.SubscribeSync(conn.NewInbox())
	require.NoError(t, err)
	backup := request[server.JSApiStreamSnapshotResponse](t, conn, "$JS.API.STREAM.SNAPSHOT."+streamName,
		marshal(t, server.JSApiStreamSnapshotRequest{DeliverSubject: inbox.Subject, NoConsumers: true}))
	var chunks [][]byte
	for more := true; more; {
		chunk, err := inbox.NextMsg(time.Minute)
		require.NoError(t, err)
		if chunk.Reply != "" {
			require.NoError(t, chunk.Respond(nil))
		}
		chunks, more = append(chunks, chunk.Data), len(chunk.Data) > 0
	}
	return func() {
		require.NoError(t, admin(t, s).DeleteStream(t.Context(), streamName))
		begun := request[server.JSApiStreamRestoreResponse](t, conn, "$JS.API.STREAM.RESTORE."+streamName,
			marshal(t, server.JSApiStreamRestoreRequest{Config: *backup.Config, State: *backup.State}))
		for _, chunk := range chunks {
			request[struct{}](t, conn, begun.DeliverSubject, chunk)
		}
	}
}

func updateStream(t *testing.T, js jetstream.JetStream, change func(*jetstream.StreamConfig)) {
	t.Helper()
	config := streamOf(t, js).CachedInfo().Config
	change(&config)
	_, err := js.UpdateStream(t.Context(), config)
	require.NoError(t, err)
}

func TestARestoredStreamIsAGapEvenIfItHasThePlanesLastMessage(t *testing.T) {
	t.Parallel()
	s := natstest.NewServer(t)
	db := new(database)
	a, b := newNode(t, s, longLag), newNode(t, s, longLag)
	reader := b.users(db, 1)
	b.cut()
	restore := backUp(t, s)
	db.set(1, "new")
	require.NoError(t, a.users(db).Invalidate(t.Context(), 1))
	require.NoError(t, a.Close()) // so nobody is left who knows of the change

	restore()
	b.proxy.Heal()
	b.sync()
	assert.Equal(t, "new", reader.get(1))
}

func TestAPlaneThatComesFromAnotherStreamMakesAllForget(t *testing.T) {
	t.Parallel()
	s := natstest.NewServer(t)
	db := new(database)
	a := newNode(t, s, longLag)
	require.NoError(t, a.InvalidateAll(t.Context(), "users"))
	a.sync()
	a.cut()
	require.NoError(t, admin(t, s).DeleteStream(t.Context(), streamName))
	b := newNode(t, s, longLag)
	reader := b.users(db, 1)

	// To all that a knows, its change came after b's load, on a stream that b has never seen.
	a.proxy.Heal()
	eventually(t, "b forgets its rows with no Sync", func() bool { return !reader.holds(1) })
	assert.Contains(t, b.log.String(), "keys are lost")
}

func TestAWriterWhoseMessageIsAcknowledgedAndLostMakesAllForget(t *testing.T) {
	t.Parallel()
	s := natstest.NewServer(t)
	db := new(database)
	a, js := newNode(t, s, longLag), admin(t, s)
	b := newNode(t, s, longLag)
	writer, reader := a.users(db), b.users(db, 1)

	// This stands in for a server that loses power right after it has answered.
	updateStream(t, js, func(c *jetstream.StreamConfig) { c.Subjects = []string{"elsewhere"} })
	lossy, err := js.Conn().Subscribe(subject, func(m *nats.Msg) { _ = m.Respond([]byte(`{"stream":"SHOAL","seq":1}`)) })
	require.NoError(t, err)
	require.NoError(t, js.Conn().Flush())
	db.set(1, "new")
	require.NoError(t, writer.Invalidate(t.Context(), 1))
	require.NoError(t, lossy.Unsubscribe())
	updateStream(t, js, func(c *jetstream.StreamConfig) { c.Subjects = []string{subject} })

	eventually(t, "the reader has the change", func() bool { return reader.get(1) == "new" })
	assert.Contains(t, a.log.String(), "has not come back")
}

func TestALoweredLimitOnMessagesLosesNoKeyAndBlocksNone(t *testing.T) {
	t.Parallel()
	for limit, held := range map[int32]string{8 << 10: "acd", 32: ""} {
		t.Run(fmt.Sprint(limit), func(t *testing.T) {
			t.Parallel()
			p := newPair(t, "a table whose name is long", rowcache.TableOptions{})
			js, err := jetstream.New(p.a.conn)
			require.NoError(t, err)
			updateStream(t, js, func(c *jetstream.StreamConfig) { c.MaxMsgSize = limit })
			var batch rowcache.Batch
			for i := range 500 {
				batch.Delete(p.writer, partition, fmt.Appendf(nil, "x%0100d", i))
			}
			batch.Delete(p.writer, partition, []byte("b"))
			if err := p.cache.Apply(t.Context(), &batch); err != nil {
				require.ErrorIs(t, err, rowcache.ErrNotPublished) // on a slow machine
			}
			p.a.sync()
			assert.Equal(t, held, p.held())
		})
	}
}

func TestAStreamWithLimitsOnItsConsumersIsFollowed(t *testing.T) {
	t.Parallel()
	s := natstest.NewServer(t)
	_, err := admin(t, s).CreateStream(t.Context(), jetstream.StreamConfig{
		Name: streamName, Subjects: []string{subject},
		ConsumerLimits: jetstream.StreamConsumerLimits{MaxAckPending: 10, InactiveThreshold: 5 * time.Second},
	})
	require.NoError(t, err)
	n := newNode(t, s, longLag)
	reader := n.users(new(database), 1)
	require.NoError(t, n.InvalidateAll(t.Context(), "users"))
	n.sync()
	assert.False(t, reader.holds(1))
}
