package natstest

import (
	"context"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/require"
)

// streamAt uses a new connection, so that no test waits for a reconnection.
func streamAt(t *testing.T, url string) (jetstream.Stream, error) {
	js, err := jetstream.New(Connect(t, url))
	require.NoError(t, err)
	return js.Stream(t.Context(), "S")
}

func storeOneMessage(t *testing.T, url string, replicas int) {
	js, err := jetstream.New(Connect(t, url), jetstream.WithDefaultTimeout(patience))
	require.NoError(t, err)
	_, err = js.CreateStream(t.Context(), jetstream.StreamConfig{Name: "S", Replicas: replicas})
	require.NoError(t, err)
	_, err = js.Publish(t.Context(), "S", nil, jetstream.WithRetryAttempts(100))
	require.NoError(t, err)
}

func TestAServerKeepsItsStoreUntilItIsWiped(t *testing.T) {
	t.Parallel()
	s := NewServer(t)
	require.Error(t, s.Start())
	storeOneMessage(t, s.URL(), 1)
	for _, end := range []func() error{s.Kill, s.Stop} {
		require.NoError(t, end())
		_, err := Dial(s.URL())
		require.ErrorIs(t, err, nats.ErrNoServers)
		require.NoError(t, s.Start())
		stream, err := streamAt(t, s.URL())
		require.NoError(t, err)
		require.EqualValues(t, 1, stream.CachedInfo().State.Msgs)
	}
	require.NoError(t, s.Wipe())
	require.NoError(t, s.Start())
	_, err := streamAt(t, s.URL())
	require.ErrorIs(t, err, jetstream.ErrStreamNotFound)
}

func TestAClusterOutlivesItsLeader(t *testing.T) {
	if testing.Short() {
		t.Skip("an election takes up to 9 s")
	}
	t.Parallel()
	c := NewCluster(t)
	storeOneMessage(t, c.URL(), 3)
	killed, err := c.KillLeader(t.Context(), "S")
	require.NoError(t, err)
	leader, err := c.Leader(t.Context(), "S")
	require.NoError(t, err)
	require.NotSame(t, killed, leader)
	require.NoError(t, killed.Start())
	require.NoError(t, c.AwaitReplicas(t.Context(), "S"))
}

func TestAProxyStallsAndCuts(t *testing.T) {
	t.Parallel()
	s := NewServer(t)
	p := NewProxy(t, s)
	direct, proxied := Connect(t, s.URL()), Connect(t, p.URL())
	heard, err := direct.SubscribeSync("x")
	require.NoError(t, err)
	require.NoError(t, direct.Flush())
	send := func(text string) error {
		require.NoError(t, proxied.Publish("x", []byte(text)))
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		defer cancel()
		return proxied.FlushWithContext(ctx)
	}
	next := func() string {
		m, err := heard.NextMsg(patience)
		require.NoError(t, err)
		return string(m.Data)
	}

	p.StallOnly(ToClient)
	require.Error(t, send("unanswered"))
	require.Equal(t, "unanswered", next())

	p.Stall()
	before := p.Bytes(ToServer)
	require.Error(t, send("late"))
	require.Equal(t, before, p.Bytes(ToServer))
	p.Heal()
	require.Equal(t, "late", next())
	require.Greater(t, p.Bytes(ToServer), before)
	require.Zero(t, proxied.Stats().Reconnects)

	p.Stall()
	require.Error(t, send("lost"))
	p.Cut()
	_, err = Dial(p.URL())
	require.Error(t, err)
	p.Heal()
	require.Eventually(t, func() bool { return proxied.Stats().Reconnects > 0 && proxied.IsConnected() }, patience, time.Millisecond)
	require.NoError(t, proxied.Publish("x", []byte("after")))
	require.Equal(t, "after", next())
}
