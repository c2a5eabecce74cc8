package main

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/shoal/shoal/test/nats/natstest"
)

// A drill makes a fault while all the rows are being written, and heals it. It waits for
// evidence that the fault has met writes, so a slow machine does not make it vacuous.
type drill struct {
	name string
	run  func(f *fleet, ctx context.Context, victim int) error
	// Some need a cluster, or a single server.
	cluster, single bool
}

var drills = []drill{
	{name: "no fault", run: (*fleet).calm},
	{name: "frozen instance", run: (*fleet).freeze},
	{name: "short cut", run: (*fleet).shortCut},
	{name: "long cut", run: (*fleet).longCut},
	{name: "long stall", run: (*fleet).longStall},
	{name: "lost acknowledgements", run: (*fleet).loseAcknowledgements},
	{name: "purged stream", run: (*fleet).purge},
	{name: "remade stream", run: (*fleet).remake},
	{name: "server restart", run: (*fleet).restart},
	{name: "wiped server", run: (*fleet).wipe, single: true},
	{name: "killed leader", run: (*fleet).killLeader, cluster: true},
}

func (c *config) chosenDrills() []drill {
	if c.withoutBackplane {
		return drills[:1] // the caches will not settle after it
	}
	return slices.DeleteFunc(slices.Clone(drills), func(d drill) bool {
		return !c.drills.MatchString(d.name) || d.cluster && !c.cluster || d.single && c.cluster
	})
}

// pastMaxLag leaves the readers time to meet writes that are overdue.
const pastMaxLag = maxLag + 300*time.Millisecond

func (f *fleet) calm(ctx context.Context, victim int) error {
	defer time.Sleep(maxLag)
	return f.awaitWritesBeside(ctx, victim)
}

// freeze has the victim read without a pause, so that after the thaw a read starts before
// the backplane's goroutines have noticed anything. Its backlog comes late, since to work through
// that takes so little time that it would hide a cache that trusts its old rows.
func (f *fleet) freeze(ctx context.Context, victim int) error {
	hurry := &f.ledger.instances[victim].hurry
	hurry.Store(true)
	defer hurry.Store(false)
	// With the database's lock, it would freeze the other writers too.
	if err := f.db.whileLocked(ctx, f.caches[victim].Freeze); err != nil {
		return err
	}
	l := f.network.links[victim]
	l.each(func(p *natstest.Proxy) { p.StallOnly(natstest.ToClient) })
	err := f.awaitWritesBeside(ctx, victim)
	time.Sleep(pastMaxLag)
	f.spareColdRows()
	err = errors.Join(err, f.caches[victim].Thaw())
	time.Sleep(50 * time.Millisecond)
	l.each((*natstest.Proxy).Heal)
	time.Sleep(50 * time.Millisecond)
	return err
}

// whileLinkFails calls during once the victim has missed messages.
func (f *fleet) whileLinkFails(ctx context.Context, victim int, fail func(*natstest.Proxy), during func() error) error {
	f.network.links[victim].each(fail)
	defer f.network.links[victim].each((*natstest.Proxy).Heal)
	defer f.spareColdRows()
	if err := f.awaitWritesBeside(ctx, victim); err != nil {
		return err
	}
	return during()
}

func (f *fleet) whileCut(ctx context.Context, victim int, during func() error) error {
	return f.whileLinkFails(ctx, victim, (*natstest.Proxy).Cut, during)
}

func (f *fleet) shortCut(ctx context.Context, victim int) error {
	return f.whileCut(ctx, victim, func() error { return nil })
}

func (f *fleet) longCut(ctx context.Context, victim int) error {
	return f.whileCut(ctx, victim, func() error { return f.outlastMaxLag(ctx, victim) })
}

func (f *fleet) longStall(ctx context.Context, victim int) error {
	return f.whileLinkFails(ctx, victim, (*natstest.Proxy).Stall, func() error { return f.outlastMaxLag(ctx, victim) })
}

// outlastMaxLag also waits until a message of the victim's has failed.
func (f *fleet) outlastMaxLag(ctx context.Context, victim int) error {
	began := time.Now()
	err := f.awaitUnsent(ctx, victim)
	time.Sleep(pastMaxLag - time.Since(began))
	return err
}

// loseAcknowledgements drops what the server has sent, in the belief that it arrived.
func (f *fleet) loseAcknowledgements(ctx context.Context, victim int) error {
	l := f.network.links[victim]
	l.each(func(p *natstest.Proxy) { p.StallOnly(natstest.ToClient) })
	err := f.awaitWritesBeside(ctx, victim)
	f.spareColdRows()
	l.each((*natstest.Proxy).Cut)
	l.each((*natstest.Proxy).Heal)
	return err
}

// purge and remake are brief, so that the victim must notice the loss before MaxLag passes.
func (f *fleet) purge(ctx context.Context, victim int) error {
	return f.whileCut(ctx, victim, func() error {
		f.spareColdRows()
		return f.network.purgeStream(ctx)
	})
}

func (f *fleet) remake(ctx context.Context, victim int) error {
	return f.whileCut(ctx, victim, func() error {
		f.spareColdRows()
		return f.network.remakeStream(ctx)
	})
}

// restart kills every server at a moment when the victim is behind.
func (f *fleet) restart(ctx context.Context, victim int) error {
	return f.whileCut(ctx, victim, func() error {
		return errors.Join(
			f.network.eachServer((*natstest.Server).Kill),
			f.awaitUnsent(ctx, (victim+1)%instances),
			f.network.eachServer((*natstest.Server).Start),
		)
	})
}

func (f *fleet) wipe(ctx context.Context, victim int) error {
	return f.whileCut(ctx, victim, func() error {
		f.spareColdRows()
		return errors.Join(f.network.Servers[0].Wipe(), f.network.Servers[0].Start())
	})
}

// killLeader requires the other two servers to take writes before the third returns.
func (f *fleet) killLeader(ctx context.Context, _ int) error {
	if err := f.network.AwaitReplicas(ctx, streamName); err != nil {
		return err
	}
	killed, err := f.network.KillLeader(ctx, streamName)
	if err != nil {
		return err
	}
	time.Sleep(maxLag) // well within the election, and long enough for writes to fail
	f.spareColdRows()
	if _, err := f.network.Leader(ctx, streamName); err != nil {
		return err
	}
	before := f.ledger.returned.load()
	err = await(ctx, "a write under the new leader", func() bool { return f.ledger.returned.load() != before })
	return errors.Join(err, killed.Start())
}
