package natstest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// A Cluster is three servers. They do not tell clients of each other. After a leader is killed,
// the others take 4 to 9 seconds to elect one; a leader that is stopped hands over at once.
type Cluster struct {
	Servers []*Server
	routes  []route // if it is divisible
}

// StartCluster returns a cluster that can place a stream with three replicas.
func StartCluster(ctx context.Context) (*Cluster, error) {
	c := new(Cluster)
	if err := c.start(ctx, false); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

// StartServers is [StartCluster], or else [StartServer] in the form of a cluster, which has no leader.
func StartServers(ctx context.Context, clustered bool) (*Cluster, error) {
	if clustered {
		return StartCluster(ctx)
	}
	s, err := StartServer()
	if err != nil {
		return nil, err
	}
	return &Cluster{Servers: []*Server{s}}, nil
}

func (c *Cluster) start(ctx context.Context, divisible bool) error {
	var routes []string
	for _, name := range []string{"a", "b", "c"} {
		s, err := newServer(name)
		if err != nil {
			return err
		}
		c.Servers = append(c.Servers, s)
		if s.config.RoutePort, err = s.reservePort(); err != nil {
			return err
		}
		routes = append(routes, "nats://"+address(s.config.RoutePort))
	}
	for _, s := range c.Servers {
		s.config.Routes = routes
	}
	if divisible {
		if err := c.proxyRoutes(); err != nil {
			return err
		}
	}
	for _, s := range c.Servers {
		if err := s.Start(); err != nil {
			return err
		}
	}
	// Memory, and no subject that a test would use: it stays, since a deletion can time out too.
	probe := jetstream.StreamConfig{Name: "NATSTEST_READY", Replicas: len(c.Servers), Storage: jetstream.MemoryStorage}
	return c.retry(ctx, func(ctx context.Context, js jetstream.JetStream) error {
		_, err := js.CreateStream(ctx, probe)
		return err
	})
}

// URL returns the list of all the servers, for nats.Connect.
func (c *Cluster) URL() string {
	var urls []string
	for _, s := range c.Servers {
		urls = append(urls, s.URL())
	}
	return strings.Join(urls, ",")
}

// Leader waits until a running server leads the stream, and returns it.
func (c *Cluster) Leader(ctx context.Context, stream string) (leader *Server, err error) {
	err = c.awaitStream(ctx, stream, func(info *jetstream.ClusterInfo) bool {
		i := slices.IndexFunc(c.Servers, func(s *Server) bool { return s.config.Name == info.Leader && s.process != nil })
		if i >= 0 {
			leader = c.Servers[i]
		}
		return i >= 0
	})
	return leader, err
}

// KillLeader kills the stream's leader, and returns it so that it can be started again.
func (c *Cluster) KillLeader(ctx context.Context, stream string) (*Server, error) {
	leader, err := c.Leader(ctx, stream)
	if err != nil {
		return nil, err
	}
	return leader, leader.Kill()
}

// AwaitReplicas waits until the stream has a leader with which all its replicas have caught up.
func (c *Cluster) AwaitReplicas(ctx context.Context, stream string) error {
	return c.awaitStream(ctx, stream, func(info *jetstream.ClusterInfo) bool {
		return info.Leader != "" && !slices.ContainsFunc(info.Replicas, func(p *jetstream.PeerInfo) bool { return !p.Current || p.Offline })
	})
}

func (c *Cluster) awaitStream(ctx context.Context, name string, ready func(*jetstream.ClusterInfo) bool) error {
	return c.retry(ctx, func(ctx context.Context, js jetstream.JetStream) error {
		stream, err := js.Stream(ctx, name)
		if err != nil {
			return err
		}
		if info := stream.CachedInfo().Cluster; info == nil || !ready(info) {
			return fmt.Errorf("stream %s is not ready: %+v", name, info)
		}
		return nil
	})
}

// retry gives each attempt a short time, since a cluster with no leader does not answer.
func (c *Cluster) retry(ctx context.Context, attempt func(context.Context, jetstream.JetStream) error) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	conn, err := nats.Connect(c.URL(), nats.Timeout(patience))
	if err != nil {
		return err
	}
	defer conn.Close()
	js, err := jetstream.New(conn)
	if err != nil {
		return err
	}
	for {
		brief, cancel := context.WithTimeout(ctx, time.Second)
		err := attempt(brief, js)
		cancel()
		if err == nil {
			return nil
		}
		select {
		case <-time.After(50 * time.Millisecond):
		case <-ctx.Done():
			return fmt.Errorf("natstest: %w", errors.Join(err, ctx.Err()))
		}
	}
}

// Close kills the servers for good.
func (c *Cluster) Close() (err error) {
	for _, s := range c.Servers {
		err = errors.Join(err, s.Close())
	}
	for _, r := range c.routes {
		err = errors.Join(err, r.Close())
	}
	return err
}
