// Measure prints how fast a backplane carries invalidations, and what it costs,
// on a private NATS server or cluster. The caches share this process, and each
// has its own connection and backplane. One more is the writer.
//
//	go -C test/nats run ./measure
//	go -C test/nats run ./measure -cluster
//
// It exits with 1 if it could not measure, and with 2 for a bad argument.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"time"
)

type config struct {
	sizes    []int
	duration time.Duration
	maxLag   time.Duration
	cluster  bool
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	status := run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	os.Exit(status)
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) (status int) {
	c := config{sizes: []int{3, 200}}
	flags := flag.NewFlagSet("measure", flag.ContinueOnError)
	flags.SetOutput(stderr)
	flags.Func("caches", "the `numbers` of caches that hear the writer (default 3,200)", c.setSizes)
	flags.DurationVar(&c.duration, "duration", 10*time.Second, "how long each measurement takes")
	flags.DurationVar(&c.maxLag, "max-lag", 5*time.Second, "the backplanes' MaxLag, on which the idle traffic depends")
	flags.BoolVar(&c.cluster, "cluster", false, "use three servers, and a stream with three replicas")
	if err := flags.Parse(args); errors.Is(err, flag.ErrHelp) {
		return 0
	} else if err != nil {
		return 2
	}
	if flags.NArg() > 0 || c.duration <= 0 || c.maxLag <= 0 {
		_, _ = fmt.Fprintln(stderr, "measure: it takes no arguments, and -duration and -max-lag must be positive")
		return 2
	}
	for _, size := range c.sizes {
		if err := measure(ctx, c, size, stdout); err != nil {
			_, _ = fmt.Fprintf(stderr, "measure: %d caches: %v\n", size, err)
			return 1
		}
	}
	return 0
}

func (c *config) setSizes(list string) error {
	c.sizes = nil
	for text := range strings.SplitSeq(list, ",") {
		n, err := strconv.Atoi(text)
		if err != nil || n <= 0 {
			return fmt.Errorf("%q is not a positive number", text)
		}
		c.sizes = append(c.sizes, n)
	}
	return nil
}

func measure(ctx context.Context, c config, size int, w io.Writer) (err error) {
	f, err := startFleet(ctx, c, size)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.close()) }()
	_, _ = fmt.Fprintf(w, "== caches: %d; servers: %d; MaxLag: %v\n", size, len(f.servers.Servers), c.maxLag)
	for _, measurement := range []func(context.Context, *printer) error{f.measureIdle, f.measureLatency, f.measureThroughput} {
		p := newPrinter(w)
		if err := errors.Join(measurement(ctx, p), p.flush()); err != nil {
			return err
		}
	}
	return nil
}
