// Replay plays traces through Shoal and its peers, and prints and plots hit
// ratio against size. docs/replay.md is its manual.
package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/pflag"

	"github.com/shoal/shoal/bench/internal/replay"
	"github.com/shoal/shoal/bench/internal/trace"
)

func main() {
	replay.ServeProbe()
	if err := run(os.Args[1:], os.Stdout, os.Stderr); err != nil && !errors.Is(err, pflag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "replay:", err)
		os.Exit(1)
	}
}

func run(args []string, stdout, stderr io.Writer) error {
	c, err := parseFlags(args, stdout)
	if err != nil {
		return err
	}
	// All are read first, so that a bad one does not waste a long run.
	var inputs []replay.Input
	for _, path := range c.paths {
		t, err := trace.ReadFile(path, c.layout)
		if err != nil {
			return err
		}
		inputs = append(inputs, replay.Input{Name: path, Trace: t})
	}
	c.options.Progress = func(name string, m replay.Mode) {
		_, _ = fmt.Fprintf(stderr, "replaying %s (%s)\n", name, m)
	}
	report, err := replay.Run(inputs, c.options)
	if err != nil {
		return err
	}

	if c.json {
		e := json.NewEncoder(stdout)
		e.SetIndent("", "  ")
		err = e.Encode(report)
	} else {
		_, err = io.WriteString(stdout, report.Table())
	}
	if err != nil || c.plot == "" {
		return err
	}
	var svg bytes.Buffer
	if err := report.WriteSVG(&svg); err != nil {
		return err
	}
	return os.WriteFile(c.plot, svg.Bytes(), 0o666)
}
