package pgfeed

import (
	"bytes"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"sync"

	"github.com/stretchr/testify/require"
)

// A proxy stands between the feed and the shared server, and can stall or cut its connections.
type proxy struct {
	url string

	// Data of the stream, or of the control connection, waits while its lock is held.
	stream, control sync.RWMutex

	mu    sync.Mutex
	conns []net.Conn
}

func (f *fixture) proxy() *proxy {
	server := sharedServer.Cluster(f).Socket()
	dir, err := os.MkdirTemp("/tmp", "shoal-proxy-") // TempDir is too long for a socket
	require.NoError(f, err)
	listener, err := net.Listen("unix", filepath.Join(dir, filepath.Base(server)))
	require.NoError(f, err)
	u, err := url.Parse(f.url)
	require.NoError(f, err)
	query := u.Query()
	query.Set("host", dir)
	u.RawQuery = query.Encode()

	p := &proxy{url: u.String()}
	f.Cleanup(func() {
		require.NoError(f, listener.Close())
		p.cut()
		require.NoError(f, os.RemoveAll(dir))
	})
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go p.serve(client, server)
		}
	}()
	return p
}

func (p *proxy) serve(client net.Conn, socket string) {
	server, err := net.Dial("unix", socket)
	if err != nil {
		_ = client.Close()
		return
	}
	p.mu.Lock()
	p.conns = append(p.conns, client, server)
	p.mu.Unlock()
	startup := make([]byte, 4096)
	n, _ := client.Read(startup) // an error shows again in forward
	_, _ = server.Write(startup[:n])
	gate := &p.control
	if bytes.Contains(startup[:n], []byte("replication\x00database")) {
		gate = &p.stream
	}
	go forward(client, server, gate)
	forward(server, client, gate)
}

func forward(to, from net.Conn, gate *sync.RWMutex) {
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
		gate.RLock()
		_, writeErr := to.Write(buffer[:n])
		gate.RUnlock()
		if err != nil || writeErr != nil {
			_ = to.Close()
			return
		}
	}
}

// stall holds up a kind of connection until release is called, or the test ends.
func (f *fixture) stall(gate *sync.RWMutex) (release func()) {
	gate.Lock()
	release = sync.OnceFunc(gate.Unlock)
	f.Cleanup(release)
	return release
}

func (p *proxy) cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, conn := range p.conns {
		_ = conn.Close() // it may be closed already
	}
	p.conns = nil
}

func (p *proxy) connections() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.conns)
}
