package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"github.com/shoal/shoal/test/harness"
	"github.com/shoal/shoal/test/harness/child"
)

const (
	instances = 3
	maxLag    = time.Second
)

// A fleet is the parent's hold on a run.
type fleet struct {
	*config
	db      database
	ledger  *ledger
	network *network
	caches  harness.Fleet
}

func runFleet(ctx context.Context, c *config, progress io.Writer) (o outcome, err error) {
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
	ctx, cancel := context.WithTimeout(ctx, c.duration+10*harness.Patience)
	var aging sync.WaitGroup
	aging.Go(func() { f.ledger.age(ctx) })
	defer func() {
		cancel()
		aging.Wait()
		err = errors.Join(err, f.caches.Kill())
	}()
	f.caches, err = harness.Start(instances, func(id int) (*child.Process, error) { return f.startCache(ctx, dir, id) })
	if err != nil {
		return o, err
	}
	o = f.runDrills(ctx, progress)
	f.ledger.setScopes(noRows)
	if o.caches, err = f.caches.Finish(); err != nil {
		return o, errors.Join(o.halt, err)
	}
	return o, nil
}

func (f *fleet) startCache(ctx context.Context, dir string, id int) (*child.Process, error) {
	s := settings{ID: id, Dir: dir, Replicas: len(f.network.Servers), Pause: f.pause, Verbose: f.verbose}
	if !f.withoutBackplane {
		s.URL = f.network.links[id].url()
	}
	if id == 0 && f.otherBuild != "" {
		return instanceRole.StartProgram(ctx, f.otherBuild, s)
	}
	return instanceRole.Start(ctx, s)
}

// runDrills stops at the first after which the caches do not settle. The victims take turns.
func (f *fleet) runDrills(ctx context.Context, progress io.Writer) outcome {
	began := time.Now()
	o := outcome{drills: f.chosenDrills()}
	for o.halt = f.settle(ctx); o.halt == nil && (o.rounds == 0 || time.Since(began) < f.duration); o.rounds++ {
		for i, d := range o.drills {
			victim := (o.rounds + i) % instances
			if f.verbose {
				_, _ = fmt.Fprintf(progress, "%s %s, cache %d\n", time.Now().Format(harness.Clock), d.name, victim+1)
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
		return f.compare() // no message will come
	}
	return harness.Await(ctx, f.compare)
}

func (f *fleet) compare() error {
	comparisons, err := harness.AskAll[comparison](f.caches, none{})
	for i, c := range comparisons {
		if len(c.Stale) > 0 {
			err = errors.Join(err, fmt.Errorf("cache %d differs from the database in %d reads; the first: %s", i+1, len(c.Stale), c.Stale[0]))
		} else if c.Loads > 0 && !f.withoutBackplane {
			err = errors.Join(err, fmt.Errorf("cache %d still reads through", i+1))
		}
	}
	return err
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
	return harness.Await(ctx, func() error {
		if !done() {
			return fmt.Errorf("waited in vain for %s", what)
		}
		return nil
	})
}
