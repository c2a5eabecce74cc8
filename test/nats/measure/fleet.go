package main

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/errgroup"

	"github.com/shoal/shoal/natsplane"
	"github.com/shoal/shoal/rowcache/typed"
	"github.com/shoal/shoal/test/nats/natstest"
)

// patience bounds each wait for the caches.
const patience = time.Minute

// A fleet is the servers, a writer, and the instances that hear it.
type fleet struct {
	config
	servers *natstest.Cluster
	writer  *instance
	readers []*instance
	closers []func() error
}

type instance struct {
	conn  *nats.Conn
	plane *natsplane.Plane
	users *typed.Map[int64, int64]
}

func startFleet(ctx context.Context, c config, size int) (*fleet, error) {
	servers, err := natstest.StartServers(ctx, c.cluster)
	if err != nil {
		return nil, err
	}
	f := &fleet{config: c, servers: servers, closers: []func() error{servers.Close}}
	all := make([]*instance, 1+size)
	for i := range all {
		if all[i], err = f.startInstance(ctx, servers.Servers[i%len(servers.Servers)].URL()); err != nil {
			return nil, errors.Join(err, f.close())
		}
	}
	f.writer, f.readers = all[0], all[1:]
	return f, nil
}

func (f *fleet) startInstance(ctx context.Context, url string) (in *instance, err error) {
	in = new(instance)
	if in.conn, err = natstest.Dial(url); err != nil {
		return nil, err
	}
	f.closers = append(f.closers, func() error {
		in.conn.Close()
		return nil
	})
	in.plane, err = natsplane.Open(ctx, in.conn, natsplane.Options{
		Stream: "MEASURE", MaxLag: f.maxLag, Replicas: len(f.servers.Servers), Logger: slog.New(slog.DiscardHandler),
	})
	if err != nil {
		return nil, err
	}
	f.closers = append(f.closers, in.plane.Close)
	in.users, err = typed.NewMap(typed.MapOptions[int64, int64]{
		Name: "users", Memory: 1 << 20, Backplane: in.plane,
		Load: func(_ context.Context, id int64) (int64, error) { return id, nil },
	})
	if err != nil {
		return nil, err
	}
	f.closers = append(f.closers, in.users.Close)
	return in, nil
}

func (f *fleet) close() (err error) {
	for i := len(f.closers) - 1; i >= 0; i-- {
		err = errors.Join(err, f.closers[i]())
	}
	return err
}

// sync waits until every reader has applied all that was published.
func (f *fleet) sync(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	var syncs errgroup.Group
	for _, in := range f.readers {
		syncs.Go(func() error { return in.plane.Sync(ctx) })
	}
	return syncs.Wait()
}
