// Shoal shows what the row cache would do for a table. It runs one workload
// without the cache and then with it, prints the figures of both, and compares
// the cache's answers with the database.
//
// Usage:
//
//	shoal [--db FILE|URL --table NAME] [--memory 64MiB] [--duration 12s] [--policy adaptive] [--json]
//	shoal --db FILE|URL --table NAME [--by COLUMNS] [--order COLUMNS] [--where SQL]
//	shoal --db FILE|URL --table NAME --paths
//
// The second form reads by an access path. The third lists the paths that the
// table's indexes allow, with the Go code that opens them.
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
	exitError       exitCode = 2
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
		return c.fail(exitError, err)
	}

	progress := newProgress(c.stderr)
	if cfg.listPaths {
		list, err := listPaths(ctx, cfg, progress)
		progress.clear()
		return c.print(ctx, cfg, list, err)
	}
	r, err := runTrial(ctx, cfg, progress, c.intercept)
	progress.clear()
	if code := c.print(ctx, cfg, r, err); code != exitOK {
		return code
	}
	switch r.Check.Verdict {
	case failed:
		return c.fail(exitWrongAnswer, fmt.Errorf("%s from the cache", plural(r.Check.Differences, "wrong answer")))
	case inconclusive:
		return c.fail(exitError, changedError(r.Database, r.shared))
	}
	return exitOK
}

// A result is what a run prints, as text or as JSON.
type result interface{ writeText(io.Writer) error }

// print writes a result, or the error that came in its place.
func (c command) print(ctx context.Context, cfg config, r result, err error) exitCode {
	switch {
	case ctx.Err() != nil:
		return c.fail(exitInterrupted, errors.New("interrupted"))
	case err != nil:
	case cfg.json:
		err = writeJSON(c.stdout, r)
	default:
		err = r.writeText(c.stdout)
	}
	if err != nil {
		return c.fail(exitError, err)
	}
	return exitOK
}

func (c command) fail(code exitCode, err error) exitCode {
	_, _ = fmt.Fprintln(c.stderr, "shoal:", oneLine(err.Error()))
	return code
}
