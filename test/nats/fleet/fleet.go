package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"github.com/shoal/shoal/test/fleet/child"
)

const (
	instances = 3
	maxLag    = time.Second
	// patience bounds each wait. It is far beyond what a loaded machine needs.
	patience = time.Minute
	clock    = "15:04:05.000"
)

// A fleet is the parent's hold on a run.
type fleet struct {
	config
	db      database
	ledger  *ledger
	network *network
	caches  []*child.Process
}

func runFleet(ctx context.Context, c config, progress io.Writer) (o outcome, err error) {
	dir, err := os.MkdirTemp("", "shoal-nats-fleet-")
	if err != nil {
		return o, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	f := &fleet{config: c}
	if f.ledger, err = openLedger(dir); err != nil {
		return o, err
	}
	if f.db, err = openDatabase(dir); err != nil {
		return o, err
	}
	defer func() { err = errors.Join(err, f.db.Close()) }()
	if err := f.db.create(ctx); err != nil {
		return o, err
	}
	if f.network, err = startNetwork(ctx, c.cluster); err != nil {
		return o, err
	}
	defer func() { err = errors.Join(err, f.network.close()) }()

	// A child that hangs is killed.
	ctx, cancel := context.WithTimeout(ctx, c.duration+10*patience)
	var aging sync.WaitGroup
	aging.Go(func() { f.ledger.age(ctx) })
	defer func() {
		cancel()
		aging.Wait()
		for _, p := range f.caches {
			err = errors.Join(err, p.Kill())
		}
	}()
	if err := f.startCaches(ctx, dir); err != nil {
		return o, err
	}
	o = f.runDrills(ctx, progress)
	f.ledger.setScopes(noRows)
	for i, p := range f.caches {
		if err := p.Finish(&o.caches[i]); err != nil {
			return o, errors.Join(o.halt, fmt.Errorf("cache %d: %w", i+1, err))
		}
	}
	return o, nil
}

func (f *fleet) startCaches(ctx context.Context, dir string) error {
	for id, l := range f.network.links {
		s := settings{ID: id, Dir: dir, Replicas: len(f.network.Servers), Pause: f.pause, Verbose: f.verbose}
		if !f.withoutBackplane {
			s.URL = l.url()
		}
		p, err := instanceRole.Start(ctx, s)
		if err != nil {
			return err
		}
		f.caches = append(f.caches, p)
	}
	return nil
}

// runDrills stops at the first after which the caches do not settle. The victims take turns.
func (f *fleet) runDrills(ctx context.Context, progress io.Writer) outcome {
	began := time.Now()
	o := outcome{drills: f.chosenDrills()}
	for o.halt = f.settle(ctx); o.halt == nil && (o.rounds == 0 || time.Since(began) < f.duration); o.rounds++ {
		for i, d := range o.drills {
			victim := (o.rounds + i) % instances
			if f.verbose {
				_, _ = fmt.Fprintf(progress, "%s %s, cache %d\n", time.Now().Format(clock), d.name, victim+1)
			}
			if err := f.runDrill(ctx, d, victim); err != nil {
				o.halt = fmt.Errorf("%s, with cache %d as the victim: %w", d.name, victim+1, err)
				return o
			}
		}
	}
	return o
}

func (f *fleet) runDrill(ctx context.Context, d drill, victim int) error {
	f.ledger.setScopes(allRows)
	for i := range instances { // the fault meets a fleet at work
		if err := awaitRise(ctx, "a write by each instance", 1, f.ledger.instances[i].coldWrites.Load); err != nil {
			return err
		}
	}
	if err := d.run(f, ctx, victim); err != nil {
		return err
	}
	time.Sleep(200 * time.Millisecond) // the hot rows are written during the recovery
	return f.settle(ctx)
}

func (f *fleet) spareColdRows() { f.ledger.setScopes(hotOnly) }

// settle stops the writers, and waits until every cache equals the database from hits alone. So the
// next drill meets full caches. Only a message that is still queued can repair a stale row meanwhile.
func (f *fleet) settle(ctx context.Context) error {
	f.ledger.setScopes(noRows)
	if err := await(ctx, "the last write", func() bool { return f.ledger.writing.Load() == 0 }); err != nil {
		return err
	}
	if f.withoutBackplane {
		time.Sleep(pastMaxLag)
	}
	deadline := time.Now().Add(patience)
	for i, p := range f.caches {
		for ; ; time.Sleep(20 * time.Millisecond) {
			c, err := child.Ask[comparison](p, none{})
			if err != nil {
				return fmt.Errorf("cache %d: %w", i+1, err)
			}
			if len(c.Stale) == 0 && c.Loads == 0 {
				break
			}
			late := time.Now().After(deadline)
			if len(c.Stale) > 0 && (late || f.withoutBackplane) {
				return fmt.Errorf("cache %d differs from the database in %d reads; the first: %s", i+1, len(c.Stale), c.Stale[0])
			} else if late {
				return fmt.Errorf("cache %d still reads through", i+1)
			}
		}
	}
	return nil
}

// awaitWritesBeside waits until the other instances have written some cold rows without error.
func (f *fleet) awaitWritesBeside(ctx context.Context, victim int) error {
	count := func() (n int64) {
		for i := range instances {
			if i != victim {
				n += f.ledger.instances[i].coldWrites.Load()
			}
		}
		return n
	}
	return awaitRise(ctx, "the others' writes", 16, count)
}

// awaitUnsent leaves the cold rows to one instance, and waits until it has written one and been
// told that its message failed. Only a retry can then tell the others.
func (f *fleet) awaitUnsent(ctx context.Context, id int) error {
	f.spareColdRows()
	f.ledger.instances[id].scope.Store(int64(coldOnly))
	defer f.spareColdRows()
	return awaitRise(ctx, "a message to fail", 1, f.ledger.instances[id].unsent.Load)
}

func awaitRise(ctx context.Context, what string, by int64, count func() int64) error {
	goal := count() + by
	return await(ctx, what, func() bool { return count() >= goal })
}

func await(ctx context.Context, what string, done func() bool) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for ; !done(); time.Sleep(2 * time.Millisecond) {
		if err := ctx.Err(); err != nil {
			return fmt.Errorf("waiting for %s: %w", what, err)
		}
	}
	return nil
}
