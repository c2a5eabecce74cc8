// Queries measures package querycache against the same pool with no cache, and against cache-aside on
// Redis. It starts a private PostgreSQL and redis-server on loopback, and prints two Markdown tables.
//
//	go -C bench run ./cmd/queries
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime/pprof"
	"syscall"
	"time"

	"github.com/spf13/pflag"
)

type options struct {
	tenants int
	turn    time.Duration
	profile string
	full    bool
}

func main() {
	var o options
	pflag.IntVar(&o.tenants, "tenants", 1000, "the number of tenants, up to 1000")
	pflag.DurationVar(&o.turn, "turn", 1500*time.Millisecond, "about how long the pool with no cache runs at a time; the whole takes about 100 turns, after loading")
	pflag.StringVar(&o.profile, "cpuprofile", "", "a `file` for this process's CPU profile")
	pflag.BoolVar(&o.full, "full", false, "give the entries REPLICA IDENTITY FULL, so that a result need not list them")
	pflag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	report, err := run(ctx, o)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "queries:", err)
		os.Exit(1)
	}
	fmt.Print(report)
}

func run(ctx context.Context, o options) (_ string, err error) {
	if o.tenants < 1 || o.tenants > jobs/2 || o.turn < time.Millisecond {
		return "", errors.New("--tenants must be from 1 to 1000, and --turn at least 1ms")
	}
	s := &setup{options: o}
	defer s.close()
	if err := s.open(ctx); err != nil {
		return "", err
	}
	if o.profile != "" {
		var file *os.File
		if file, err = os.Create(o.profile); err != nil {
			return "", err
		}
		defer func() { err = errors.Join(err, file.Close()) }()
		if err := pprof.StartCPUProfile(file); err != nil {
			return "", err
		}
		defer pprof.StopCPUProfile()
	}
	return s.report(ctx)
}
