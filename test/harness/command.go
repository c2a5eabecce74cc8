// Package harness is what the commands that test a long run share: their flags and exit status,
// and for a fleet its processes, the tally of each, and the verdict.
package harness

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
)

// A Command is a test that runs as a program.
type Command interface {
	// Define declares its flags.
	Define(*flag.FlagSet)
	// Validate checks their values.
	Validate() error
	// Run prints a verdict, unless it returns an error.
	Run(ctx context.Context, out io.Writer) (passed bool, err error)
}

// A Status is a command's exit status.
type Status int

// The statuses.
const (
	Passed Status = iota
	Failed
	CouldNotRun
)

// Main runs a command with the program's arguments, and exits.
func Main(c Command) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	context.AfterFunc(ctx, stop) // the first interrupt ends the run, and a second kills
	os.Exit(int(execute(ctx, c, os.Args[1:], os.Stdout, os.Stderr)))
}

// Capture is [Main] for a test.
func Capture(ctx context.Context, c Command, args ...string) (_ Status, output string) {
	var out strings.Builder
	status := execute(ctx, c, args, &out, &out)
	return status, out.String()
}

func execute(ctx context.Context, c Command, args []string, stdout, stderr io.Writer) Status {
	flags := flag.NewFlagSet("", flag.ContinueOnError)
	flags.SetOutput(stderr)
	c.Define(flags)
	if err := flags.Parse(args); errors.Is(err, flag.ErrHelp) {
		return Passed
	} else if err != nil {
		return CouldNotRun
	}
	err := c.Validate()
	if flags.NArg() > 0 {
		err = errors.New("it takes flags only")
	}
	if err != nil {
		_, _ = fmt.Fprintln(stderr, err)
		flags.Usage()
		return CouldNotRun
	}
	switch passed, err := c.Run(ctx, stdout); {
	case err != nil:
		_, _ = fmt.Fprintln(stderr, err)
		return CouldNotRun
	case !passed:
		return Failed
	}
	return Passed
}
