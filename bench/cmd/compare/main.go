// Compare measures Shoal beside other caches, and writes tables, JSON and charts.
//
// Each cache has a process, which loads one dataset and runs the workloads on it.
// The processes take short turns, so that a drift in the machine's speed favours nobody.
//
//	go run ./cmd/compare --suite headline --out results
//	go run ./cmd/compare --workloads 'typed-hit/rows=32K$'
//	go run ./cmd/compare --workloads 'op=get/rows=2M' --caches shoal --profile cpu
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"
)

func main() {
	var err error
	if os.Getenv(childVariable) != "" {
		err = serve(os.Stdin, os.Stdout)
	} else {
		ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
		err = run(ctx, os.Args[1:], os.Stdout, os.Stderr)
		stop()
	}
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "compare:", err)
		os.Exit(1)
	}
}
