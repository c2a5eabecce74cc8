package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/mattn/go-isatty"
)

// A progress shows what the command is doing: on a terminal in one line that it
// redraws, and elsewhere in a line for each step. One goroutine uses it.
type progress struct {
	w        io.Writer
	terminal bool
	title    string
	shown    string // on the terminal now
}

func newProgress(w io.Writer) *progress {
	f, ok := w.(*os.File)
	return &progress{w: w, terminal: ok && os.Getenv("TERM") != "dumb" && (isatty.IsTerminal(f.Fd()) || isatty.IsCygwinTerminal(f.Fd()))}
}

func (p *progress) step(title string) {
	p.title = title
	if p.terminal {
		p.draw(title)
	} else {
		_, _ = fmt.Fprintln(p.w, title+"...")
	}
}

// advance takes how much of the step is done, from 0 to 1.
func (p *progress) advance(done float64) {
	const cells = 20
	if p.terminal {
		bar := strings.Repeat("=", int(min(done, 1)*cells))
		p.draw(fmt.Sprintf("%-45s [%-*s]", p.title, cells, bar))
	}
}

// wait advances the step over d, unless ctx ends first.
func (p *progress) wait(ctx context.Context, d time.Duration) error {
	start := time.Now()
	end := time.After(d)
	tick := time.Tick(100 * time.Millisecond)
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-end:
			return nil
		case <-tick:
			p.advance(float64(time.Since(start)) / float64(d))
		}
	}
}

// draw overwrites with spaces, since not every console knows escape codes.
func (p *progress) draw(line string) {
	if line != p.shown {
		_, _ = fmt.Fprintf(p.w, "\r%-*s", len(p.shown), line)
		p.shown = line
	}
}

func (p *progress) clear() {
	if p.shown != "" {
		_, _ = fmt.Fprintf(p.w, "\r%*s\r", len(p.shown)+len("^C"), "")
		p.shown = ""
	}
}
