package main

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/shoal/shoal/test/nats/natstest"
)

const streamName = "FLEET"

// A network is the servers, and each instance's link to them.
type network struct {
	*natstest.Cluster // may be of one server
	links             [instances]link
}

// A link is a proxy for each server.
type link []*natstest.Proxy

func (l link) each(f func(*natstest.Proxy)) {
	for _, p := range l {
		f(p)
	}
}

func (l link) url() string {
	var urls []string
	l.each(func(p *natstest.Proxy) { urls = append(urls, p.URL()) })
	return strings.Join(urls, ",")
}

func startNetwork(ctx context.Context, clustered bool) (*network, error) {
	cluster, err := natstest.StartServers(ctx, clustered)
	if err != nil {
		return nil, err
	}
	n := &network{Cluster: cluster}
	for i := range n.links {
		for _, s := range n.Servers {
			p, err := natstest.StartProxy(s)
			if err != nil {
				return nil, errors.Join(err, n.close())
			}
			n.links[i] = append(n.links[i], p)
		}
	}
	return n, nil
}

func (n *network) close() (err error) {
	for _, l := range n.links {
		l.each(func(p *natstest.Proxy) { err = errors.Join(err, p.Close()) })
	}
	return errors.Join(err, n.Close())
}

func (n *network) eachServer(f func(*natstest.Server) error) (err error) {
	for _, s := range n.Servers {
		err = errors.Join(err, f(s))
	}
	return err
}

// administer calls f with the stream, by a connection that has no proxy.
func (n *network) administer(ctx context.Context, f func(jetstream.JetStream, jetstream.Stream) error) error {
	conn, err := natstest.Dial(n.URL())
	if err != nil {
		return err
	}
	defer conn.Close()
	js, err := jetstream.New(conn, jetstream.WithDefaultTimeout(30*time.Second))
	if err != nil {
		return err
	}
	stream, err := js.Stream(ctx, streamName)
	if err != nil {
		return err
	}
	return f(js, stream)
}

func (n *network) purgeStream(ctx context.Context) error {
	return n.administer(ctx, func(_ jetstream.JetStream, s jetstream.Stream) error { return s.Purge(ctx) })
}

func (n *network) remakeStream(ctx context.Context) error {
	return n.administer(ctx, func(js jetstream.JetStream, s jetstream.Stream) error {
		if err := js.DeleteStream(ctx, streamName); err != nil {
			return err
		}
		_, err := js.CreateStream(ctx, s.CachedInfo().Config)
		if errors.Is(err, jetstream.ErrStreamNameAlreadyInUse) { // an instance was faster
			return nil
		}
		return err
	})
}
