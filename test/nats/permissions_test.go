package nats_test

import (
	"fmt"
	"log/slog"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/natsplane"
	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/test/nats/natstest"
)

// documented is what docs/backplane.md asks for.
var documented = &server.Permissions{
	Publish: &server.SubjectPermission{Allow: []string{
		"shoal.SHOAL.>", "$JS.API.STREAM.INFO.SHOAL", "$JS.API.STREAM.CREATE.SHOAL", "$JS.API.CONSUMER.CREATE.SHOAL.*", "$JS.FC.>",
	}},
	Subscribe: &server.SubjectPermission{Allow: []string{"shoal.SHOAL.ask.*", "_INBOX.>"}},
	Response:  &server.ResponsePermission{MaxMsgs: 1, Expires: time.Minute},
}

func TestTheDocumentedPermissionsSufficeInAnAccountWithLimits(t *testing.T) {
	t.Parallel()
	account := server.NewAccount("service")
	s, err := server.NewServer(&server.Options{
		Host: "127.0.0.1", Port: server.RANDOM_PORT, JetStream: true, StoreDir: t.TempDir(), NoSigs: true,
		Accounts: []*server.Account{account}, Users: []*server.User{{Username: "service", Account: account, Permissions: documented}},
	})
	require.NoError(t, err)
	s.Start()
	t.Cleanup(s.Shutdown)
	require.True(t, s.ReadyForConnections(time.Minute))
	account, err = s.LookupAccount("service")
	require.NoError(t, err)
	require.NoError(t, account.EnableJetStream(map[string]server.JetStreamAccountLimits{"": {MaxStore: 1 << 30, MaxConsumers: 100, MaxBytesRequired: true}}, nil))

	open := func() *node {
		n := &node{t: t, conn: natstest.Connect(t, s.ClientURL(), nats.UserInfo("service", ""))}
		n.Plane, err = natsplane.Open(t.Context(), n.conn, natsplane.Options{MaxLag: shortLag, Logger: slog.New(slog.NewTextHandler(&n.log, nil))})
		require.NoError(t, err)
		t.Cleanup(func() { require.NoError(t, n.Close()) })
		return n
	}
	a, b := open(), open()
	for i := range 100 { // enough for flow control
		require.NoError(t, a.Invalidate(t.Context(), "t", fmt.Appendf(nil, "%060000d", i), rowcache.Range{}))
	}
	b.sync()
	asks, err := natstest.Connect(t, s.ClientURL(), nats.UserInfo("service", "")).SubscribeSync("shoal.SHOAL.ask.*")
	require.NoError(t, err)
	for range 3 {
		_, err := asks.NextMsg(time.Minute)
		require.NoError(t, err)
	}
	for _, n := range []*node{a, b} {
		require.NoError(t, n.conn.Flush())
		assert.NoError(t, n.conn.LastError(), "the server reports each refusal")
	}
}
