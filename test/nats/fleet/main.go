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
