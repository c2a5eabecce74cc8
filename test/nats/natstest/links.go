package natstest

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/require"
)

// proxyRoutes leads each route through a proxy of its own.
func (c *Cluster) proxyRoutes() error {
	// Servers tell each other where to connect, which would go around the proxies.
	closed, err := startProxy("")
	if err != nil {
		return err
	}
	closed.Cut()
	c.routes = append(c.routes, route{Proxy: closed})
	for _, from := range c.Servers {
		from.config.Routes = nil
		from.config.Advertise = closed.listener.Addr().String()
		for _, to := range c.Servers {
			if from == to {
				continue
			}
			p, err := startProxy(address(to.config.RoutePort))
			if err != nil {
				return err
			}
			c.routes = append(c.routes, route{p, from, to})
			from.config.Routes = append(from.config.Routes, p.URL())
		}
	}
	return nil
}

type route struct {
	*Proxy
	from, to *Server
}

// NewDivisibleCluster is [NewCluster] with routes that can be cut: see [Cluster.RoutesOf].
func NewDivisibleCluster(t testing.TB) *Cluster {
	t.Helper()
	c := new(Cluster)
	err := c.start(t.Context(), true)
	if err != nil {
		err = errors.Join(err, c.Close())
	}
	closeWith(t, c, err)
	return c
}

// RoutesOf returns the proxies between a server of a divisible cluster and the others.
func (c *Cluster) RoutesOf(s *Server) (proxies []*Proxy) {
	for _, r := range c.routes {
		if r.from == s || r.to == s {
			proxies = append(proxies, r.Proxy)
		}
	}
	return proxies
}

// NewHubAndLeaf returns two servers, whose JetStream domains are "hub" and "leaf", and the proxy by which
// the leaf connects to the hub. That starts out cut.
func NewHubAndLeaf(t testing.TB) (hub, leaf *Server, link *Proxy) {
	t.Helper()
	hub, err := newServer("hub")
	closeWith(t, hub, err)
	hub.config.Domain = "hub"
	hub.config.LeafPort, err = hub.reservePort()
	require.NoError(t, err)
	link, err = startProxy(address(hub.config.LeafPort))
	closeWith(t, link, err)
	link.Cut()
	leaf, err = newServer("leaf")
	closeWith(t, leaf, err)
	leaf.config.Domain = "leaf"
	leaf.config.Hub = link.URL()
	require.NoError(t, hub.Start())
	require.NoError(t, leaf.Start())
	return hub, leaf, link
}
