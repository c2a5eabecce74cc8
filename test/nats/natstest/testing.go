package natstest

import (
	"io"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// NewServer returns a server that ends with the test.
func NewServer(t testing.TB) *Server {
	t.Helper()
	s, err := StartServer()
	closeWith(t, s, err)
	return s
}

// NewCluster returns a cluster that ends with the test.
func NewCluster(t testing.TB) *Cluster {
	t.Helper()
	c, err := StartCluster(t.Context())
	closeWith(t, c, err)
	return c
}

// NewProxy returns a proxy that ends with the test.
func NewProxy(t testing.TB, s *Server) *Proxy {
	t.Helper()
	p, err := StartProxy(s)
	closeWith(t, p, err)
	return p
}

func closeWith(t testing.TB, c io.Closer, startErr error) {
	t.Helper()
	require.NoError(t, startErr)
	t.Cleanup(func() { assert.NoError(t, c.Close()) })
}

// Dial returns a connection that reconnects promptly and for ever, unless the options say otherwise.
func Dial(url string, options ...nats.Option) (*nats.Conn, error) {
	return nats.Connect(url, append([]nats.Option{
		nats.MaxReconnects(-1),
		nats.ReconnectWait(20 * time.Millisecond),
		nats.ReconnectJitter(10*time.Millisecond, 0),
		nats.Timeout(10 * time.Second),
	}, options...)...)
}

// Connect is [Dial] for a connection that ends with the test.
func Connect(t testing.TB, url string, options ...nats.Option) *nats.Conn {
	t.Helper()
	conn, err := Dial(url, options...)
	require.NoError(t, err)
	t.Cleanup(conn.Close)
	return conn
}
