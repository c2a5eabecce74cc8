// Package natstest starts NATS servers with JetStream on loopback, alone or as
// a cluster of three, and proxies that cut or stall the connections to them.
//
// Each server is a process, so that it can be killed. It is this same program,
// which the package takes over as it is initialized, and it ends with its parent.
package natstest

import (
	"context"
	"errors"
	"os"
	"time"

	"github.com/shoal/shoal/test/harness/child"
)

// A Server keeps its address and its store from one run to the next.
// Its methods must not be called concurrently, except for Addr and URL.
type Server struct {
	config  config
	ports   []*port
	process *child.Process // nil while it is down
}

// StartServer returns a server that is ready for clients.
func StartServer() (*Server, error) {
	s, err := newServer("single")
	if err != nil {
		return nil, err
	}
	if err := s.Start(); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func newServer(name string) (*Server, error) {
	store, err := os.MkdirTemp("", "shoal-nats-")
	if err != nil {
		return nil, err
	}
	s := &Server{config: config{Name: name, Store: store}}
	if s.config.Port, err = s.reservePort(); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Server) reservePort() (int, error) {
	p, err := reservePort()
	if err != nil {
		return 0, err
	}
	s.ports = append(s.ports, p)
	return p.number, nil
}

// Addr returns the host and port for clients.
func (s *Server) Addr() string { return address(s.config.Port) }

// URL returns what to pass to nats.Connect.
func (s *Server) URL() string { return "nats://" + s.Addr() }

// Start starts a server that is down, and returns once it takes clients.
func (s *Server) Start() (err error) {
	if s.process != nil {
		return errors.New("natstest: the server is running")
	}
	s.process, err = serverRole.Start(context.Background(), s.config)
	return err
}

// Stop shuts the server down in good order, if it is running.
func (s *Server) Stop() error {
	p := s.process
	s.process = nil
	if p == nil {
		return nil
	}
	return p.Finish(nil)
}

// Kill ends the server as a crash would, if it is running.
func (s *Server) Kill() error {
	p := s.process
	s.process = nil
	if p == nil {
		return nil
	}
	return p.Kill()
}

// CPUTime returns how much the server has used since it last started.
func (s *Server) CPUTime() (time.Duration, error) {
	if s.process == nil {
		return 0, errors.New("natstest: the server is down")
	}
	return child.Ask[time.Duration](s.process, struct{}{})
}

// Wipe kills the server and removes its store, so that it next starts with no streams.
func (s *Server) Wipe() error {
	return errors.Join(s.Kill(), os.RemoveAll(s.config.Store))
}

// Close kills the server for good.
func (s *Server) Close() error {
	err := s.Wipe()
	for _, p := range s.ports {
		err = errors.Join(err, p.release())
	}
	s.ports = nil
	return err
}
