package natstest

import (
	"errors"
	"strings"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/shoal/shoal/test/fleet/child"
)

const serverRole child.Role[config] = "SHOAL_NATSTEST_SERVER"

// patience bounds each wait for a server. It is far beyond what a loaded machine needs.
const patience = time.Minute

type config struct {
	Name, Store string
	Port        int
	RoutePort   int      // in a cluster
	Routes      []string // likewise
}

func init() { serverRole.PlayIfChild(serve) }

func serve(c config) error {
	o := &server.Options{ServerName: c.Name, Host: loopback, Port: c.Port, JetStream: true, StoreDir: c.Store, NoSigs: true}
	if c.RoutePort != 0 {
		// A client that learned the other servers' addresses would go around its proxy.
		o.Cluster = server.ClusterOpts{Name: "natstest", Host: loopback, Port: c.RoutePort, NoAdvertise: true}
		o.Routes = server.RoutesFromStr(strings.Join(c.Routes, ","))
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
