package natstest

import (
	"net"
	"sync"
)

// A Proxy stands between clients and a server. Its methods may be called concurrently.
type Proxy struct {
	listener net.Listener
	target   string
	workers  sync.WaitGroup

	mu      sync.Mutex
	changed sync.Cond
	clients map[net.Conn]bool // those that have not been cut
	cut     bool
	stalled [2]bool  // by direction
	bytes   [2]int64 // likewise
}

// A Direction is one half of each connection.
type Direction int

// The directions.
const (
	ToServer Direction = iota
	ToClient
)

// StartProxy returns a proxy that forwards to the server.
func StartProxy(s *Server) (*Proxy, error) { return startProxy(s.Addr()) }

func startProxy(target string) (*Proxy, error) {
	listener, err := net.Listen("tcp", address(0))
	if err != nil {
		return nil, err
	}
	p := &Proxy{listener: listener, target: target, clients: map[net.Conn]bool{}}
	p.changed.L = &p.mu
	p.workers.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			p.workers.Go(func() { p.serve(client) })
		}
	})
	return p, nil
}

// URL returns what to pass to nats.Connect.
func (p *Proxy) URL() string { return "nats://" + p.listener.Addr().String() }

// Cut closes every connection, and each new one until Heal. What a stall held back is lost.
func (p *Proxy) Cut() {
	p.change(func() {
		p.cut = true
		for client := range p.clients {
			_ = client.Close() // it may have closed already
		}
		clear(p.clients)
	})
}

// Stall holds back all data until Heal. Neither end is told.
func (p *Proxy) Stall() { p.change(func() { p.stalled = [2]bool{true, true} }) }

// StallOnly holds back the data of one direction. With ToClient, a message is stored but not acknowledged.
func (p *Proxy) StallOnly(d Direction) { p.change(func() { p.stalled[d] = true }) }

// Heal ends a cut or a stall.
func (p *Proxy) Heal() {
	p.change(func() {
		p.cut = false
		p.stalled = [2]bool{}
	})
}

// Bytes returns how much the proxy has forwarded.
func (p *Proxy) Bytes(d Direction) int64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.bytes[d]
}

// Close ends the proxy and its connections.
func (p *Proxy) Close() error {
	err := p.listener.Close()
	p.Cut()
	p.workers.Wait()
	return err
}

func (p *Proxy) change(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	f()
	p.changed.Broadcast()
}

func (p *Proxy) serve(client net.Conn) {
	defer func() { _ = client.Close() }() // it may have been cut
	admitted := false
	p.change(func() {
		if admitted = !p.cut; admitted {
			p.clients[client] = true
		}
	})
	if !admitted {
		return
	}
	defer p.change(func() { delete(p.clients, client) })
	server, err := net.Dial("tcp", p.target)
	if err != nil {
		return
	}
	var halves sync.WaitGroup
	halves.Go(func() { p.forward(server, client, client, ToServer) })
	p.forward(client, server, client, ToClient)
	halves.Wait()
}

func (p *Proxy) forward(to, from, client net.Conn, d Direction) {
	defer func() { _ = to.Close() }() // which ends the other half
	buffer := make([]byte, 32<<10)
	for {
		n, readErr := from.Read(buffer)
		if !p.pass(client, d, n) {
			return
		}
		if _, err := to.Write(buffer[:n]); err != nil || readErr != nil {
			return
		}
	}
}

// pass waits out a stall, and reports whether n bytes may go on.
func (p *Proxy) pass(client net.Conn, d Direction, n int) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	for p.stalled[d] && p.clients[client] {
		p.changed.Wait()
	}
	if !p.clients[client] {
		return false
	}
	p.bytes[d] += int64(n)
	return true
}
