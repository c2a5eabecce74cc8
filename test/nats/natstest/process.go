package natstest

import (
	"errors"
	"strings"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/shoal/shoal/test/harness/child"
)

const serverRole child.Role[config] = "SHOAL_NATSTEST_SERVER"

// patience bounds each wait for a server. It is far beyond what a loaded machine needs.
const patience = time.Minute

type config struct {
	Name, Store string
	Port        int
	RoutePort   int      // in a cluster
	Routes      []string // likewise
	Advertise   string   // likewise, if set: the address that it gives the others for its routes
	Domain      string   // of its JetStream
	LeafPort    int      // of a hub
	Hub         string   // of a leaf: a URL
}

func init() { serverRole.PlayIfChild(serve) }

func serve(c config) error {
	o := &server.Options{ServerName: c.Name, Host: loopback, Port: c.Port, JetStream: true, StoreDir: c.Store, NoSigs: true}
	if c.RoutePort != 0 {
		// A client that learned the other servers' addresses would go around its proxy.
		o.Cluster = server.ClusterOpts{Name: "natstest", Host: loopback, Port: c.RoutePort, NoAdvertise: true, Advertise: c.Advertise}
		o.Routes = server.RoutesFromStr(strings.Join(c.Routes, ","))
	}
	o.JetStreamDomain = c.Domain
	if c.LeafPort != 0 {
		o.LeafNode = server.LeafNodeOpts{Host: loopback, Port: c.LeafPort, NoAdvertise: true}
	}
	if c.Hub != "" {
		o.LeafNode.ReconnectInterval = 50 * time.Millisecond
		o.LeafNode.Remotes = []*server.RemoteLeafOpts{{URLs: server.RoutesFromStr(c.Hub)}}
	}
	s, err := server.NewServer(o)
	if err != nil {
		return err
	}
	s.Start()
	if !s.ReadyForConnections(patience) {
		return errors.New("the server takes no connections")
	}
	child.Serve(func(struct{}) (time.Duration, error) { return child.CPUTime() })
	s.Shutdown()
	s.WaitForShutdown()
	return nil
}
