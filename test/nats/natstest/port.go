package natstest

import (
	"errors"
	"net"
	"strconv"
)

const loopback = "127.0.0.1"

func address(port int) string { return net.JoinHostPort(loopback, strconv.Itoa(port)) }

// A port stays ours while its server is down, or else the clients that reconnect could reach a
// stranger. The kernel does not hand out a port that has a connection, but lets a server ask for it.
type port struct {
	number           int
	dialed, accepted net.Conn
}

func reservePort() (*port, error) {
	listener, err := net.Listen("tcp", address(0))
	if err != nil {
		return nil, err
	}
	defer func() { _ = listener.Close() }() // if this fails, so does the server's start
	p := &port{number: listener.Addr().(*net.TCPAddr).Port}
	if p.dialed, err = net.Dial("tcp", address(p.number)); err != nil {
		return nil, err
	}
	if p.accepted, err = listener.Accept(); err != nil {
		return nil, errors.Join(err, p.dialed.Close())
	}
	return p, nil
}

func (p *port) release() error { return errors.Join(p.dialed.Close(), p.accepted.Close()) }
