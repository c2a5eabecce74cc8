// Fleet runs three processes, each with a cache of one SQLite database and a
// backplane on a private NATS server or cluster. It cuts their connections,
// freezes them, kills servers and destroys the stream, and gives a verdict on
// what the caches answered.
//
//	go -C test/nats run ./fleet -duration 10m
//	go -C test/nats run ./fleet -duration 10m -cluster
//	test/nats/rolling -duration 10m
//
// It exits with 1 if the verdict is a failure, and with 2 if it could not run.
//
// Each process has maps with a loader and integer, string and struct keys, and a SQL table with an access
// path. The processes race to write the same rows: through the cache, or with plain SQL and then a Put
// or Invalidate. Rows move between partitions, and the source is sometimes late with its answer. Nothing
// expires or is evicted, so a missed invalidation stays visible. The fleet takes no snapshots, and kills
// no instance.
//
// # Checks
//
// A run fails on any of these. With -without-backplane, it must fail on the first three.
//
//   - A Get or scan lacks a write that had returned without error before a Sync began.
//   - It lacks one that had returned without error more than MaxLag before the read began.
//   - A cache does not settle. After each drill the writers stop, and within a minute each cache must
//     equal the database from hits alone. This covers the writes whose message failed.
//   - A read returns an error. A write may only time out, or return ErrNotPublished.
//   - A check never met a hit, or a drill never met writes.
//
// # Drills
//
// The drills come in rounds, and the processes take turns as the victim.
//
//   - No fault: only the races.
//   - Frozen instance: the victim gets SIGSTOP for longer than MaxLag, while it reads without a pause.
//   - Short cut, long cut: its connections are closed and refused, either briefly, or past MaxLag and
//     until one of its messages has failed.
//   - Long stall: its connections carry nothing for as long, and neither end is told.
//   - Lost acknowledgements: what the server sends it is held back, and then dropped.
//   - Purged stream, remade stream: during a short cut, the messages that it has missed are destroyed.
//   - Server restart: during a cut, every server gets SIGKILL, and starts again with its store.
//   - Wiped server: the same with an empty store. Not on the cluster.
//   - Killed leader: the stream's leader gets SIGKILL, and returns only once the other two have taken
//     a write. Only on the cluster.
package main

import (
	"context"
	"errors"
	"flag"
	"io"
	"regexp"
	"time"

	"github.com/shoal/shoal/test/harness"
)

func main() {
	instanceRole.PlayIfChild(serve)
	harness.Main(new(config))
}

type config struct {
	duration         time.Duration
	pause            time.Duration
	drills           regexp.Regexp
	cluster          bool
	withoutBackplane bool
	otherBuild       string
	verbose          bool
}

func (c *config) Define(flags *flag.FlagSet) {
	flags.DurationVar(&c.duration, "duration", time.Minute, "start rounds of the drills for this long; there is at least one")
	flags.DurationVar(&c.pause, "pause", 20*time.Millisecond, "the mean pause of each writer and reader")
	flags.TextVar(&c.drills, "drills", regexp.MustCompile(""), "run only the drills that match this `regexp`")
	flags.BoolVar(&c.cluster, "cluster", false, "use three servers, and a stream with three replicas")
	flags.BoolVar(&c.withoutBackplane, "without-backplane", false, "open no backplane, to show that the checks can fail")
	flags.StringVar(&c.otherBuild, "other-build", "", "run cache 1 as this `program`, which is this one built with another release")
	flags.BoolVar(&c.verbose, "v", false, "log each drill, and what the backplanes log")
}

func (c *config) Validate() error {
	if c.duration <= 0 || c.pause <= 0 || len(c.chosenDrills()) == 0 {
		return errors.New("-duration and -pause must be positive, and -drills must match one that can run")
	}
	return nil
}

func (c *config) Run(ctx context.Context, out io.Writer) (passed bool, _ error) {
	o, err := runFleet(ctx, c, out)
	return err == nil && rules.Verdict(out, o.summary(), o.caches, o.failures()), err
}
