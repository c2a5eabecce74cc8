// Fleet runs three processes, each with a cache of one SQLite database and a
// backplane on a private NATS server or cluster. It cuts their connections,
// freezes them, kills servers and destroys the stream, and gives a verdict on
// what the caches answered.
//
//	go -C test/nats run ./fleet -duration 10m
//	go -C test/nats run ./fleet -duration 10m -cluster
//
// It exits with 1 if the verdict is a failure, and with 2 if it could not run.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"regexp"
	"time"
)

type config struct {
	duration         time.Duration
	pause            time.Duration
	drills           *regexp.Regexp
	cluster          bool
	withoutBackplane bool
	verbose          bool
}

func main() {
	instanceRole.PlayIfChild(serve)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	status := run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	os.Exit(status)
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) (status int) {
	c := config{drills: regexp.MustCompile("")}
	flags := flag.NewFlagSet("fleet", flag.ContinueOnError)
	flags.SetOutput(stderr)
	flags.DurationVar(&c.duration, "duration", time.Minute, "start rounds of the drills for this long; there is at least one")
	flags.DurationVar(&c.pause, "pause", 20*time.Millisecond, "the mean pause of each writer and reader")
	flags.TextVar(c.drills, "drills", c.drills, "run only the drills that match this `regexp`")
	flags.BoolVar(&c.cluster, "cluster", false, "use three servers, and a stream with three replicas")
	flags.BoolVar(&c.withoutBackplane, "without-backplane", false, "open no backplane, to show that the checks can fail")
	flags.BoolVar(&c.verbose, "v", false, "log each drill, and what the backplanes log")
	if err := flags.Parse(args); errors.Is(err, flag.ErrHelp) {
		return 0
	} else if err != nil {
		return 2
	}
	if flags.NArg() > 0 || c.duration <= 0 || c.pause <= 0 || len(c.chosenDrills()) == 0 {
		_, _ = fmt.Fprintln(stderr, "fleet: it takes no arguments, -duration and -pause must be positive, and -drills must match one that can run")
		return 2
	}
	o, err := runFleet(ctx, c, stdout)
	if err != nil {
		_, _ = fmt.Fprintln(stderr, "fleet:", err)
		return 2
	}
	o.print(stdout)
	if len(o.failures()) > 0 {
		return 1
	}
	return 0
}
