// Shoal shows what the row cache would do for a table. It runs one workload
// without the cache and then with it, prints the figures of both, and compares
// the cache's answers with the database.
//
// Usage:
//
//	shoal [--db FILE|URL --table NAME] [--memory 64MiB] [--duration 12s] [--policy adaptive] [--json]
//
// With no --db it makes a temporary database of chat messages. A user's SQLite
// file or PostgreSQL database is only read. docs/command.md has the rest.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
)

type exitCode int

const (
	exitOK          exitCode = 0
	exitWrongAnswer exitCode = 1
	exitTrouble     exitCode = 2
	exitInterrupted exitCode = 130
)

func main() {
	// Any of these would otherwise end the process with its temporary files in place.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE)
	code := command{stdout: os.Stdout, stderr: os.Stderr}.run(ctx, os.Args[1:])
	stop()
	os.Exit(int(code))
}

type command struct {
	stdout, stderr io.Writer

	// intercept, if set, stands between the workload and the cache. Tests make
	// the cache lie with it.
	intercept func(store) store
}

func (c command) run(ctx context.Context, args []string) exitCode {
	cfg, err := parseFlags(args)
	if errors.Is(err, flag.ErrHelp) {
		_, _ = io.WriteString(c.stdout, usage)
		return exitOK
	}
	if err != nil {
		return c.fail(exitTrouble, err)
	}

	progress := newProgress(c.stderr)
	r, err := runTrial(ctx, cfg, progress, c.intercept)
	progress.clear()
	if ctx.Err() != nil {
		return c.fail(exitInterrupted, errors.New("interrupted"))
	}
	if err != nil {
		return c.fail(exitTrouble, err)
	}

	write := r.writeText
	if cfg.json {
		write = r.writeJSON
	}
	if err := write(c.stdout); err != nil {
		return c.fail(exitTrouble, err)
	}
	switch r.Check.Verdict {
	case failed:
		return c.fail(exitWrongAnswer, fmt.Errorf("%s from the cache", plural(r.Check.Differences, "wrong answer")))
	case inconclusive:
		return c.fail(exitTrouble, changedError(r.Database, r.shared))
	}
	return exitOK
}

func (c command) fail(code exitCode, err error) exitCode {
	_, _ = fmt.Fprintln(c.stderr, "shoal:", oneLine(err.Error()))
	return code
}
