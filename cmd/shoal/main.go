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
