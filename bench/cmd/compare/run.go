package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/shoal/shoal/bench/internal/report"
	"github.com/shoal/shoal/bench/internal/workload"
)

// turn is short beside the seconds in which a shared machine changes its speed, and long
// beside the time that a process needs to warm the processor's caches.
const turn = 20 * time.Millisecond

// A comparison is one run of the command.
type comparison struct {
	options
	self   string
	report *report.Report
	stderr io.Writer
}

// run carries on after a cache fails, so that one crash does not cost the whole comparison.
func run(ctx context.Context, args []string, stdout, stderr io.Writer) error {
	o, err := parse(args, stderr)
	if err != nil {
		return err
	}
	if o.list {
		return list(o.workloads, stdout)
	}
	if err := os.MkdirAll(o.Out, 0o755); err != nil {
		return err
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}

	setup := report.Setup{Turn: turn, Duration: o.Duration, Scale: o.Scale, Profiled: len(o.Profiles) > 0}
	c := comparison{o, self, report.New(setup.Here(), o.workloads), stderr}
	jobs := plan(o)
	for i, job := range jobs {
		began := time.Now()
		c.do(ctx, job)
		if ctx.Err() != nil {
			c.report.Failures = append(c.report.Failures, "interrupted")
			break
		}
		_, _ = fmt.Fprintf(stderr, "%2d/%d  %5.1fs  %s\n", i+1, len(jobs), time.Since(began).Seconds(), describe(job))
	}
	return finish(c.report, o.Out, stdout)
}

// do keeps a process for each cache of a job alive, and measures the workloads on them.
func (c *comparison) do(ctx context.Context, job workload.Job) {
	var processes []*process
	for _, cache := range job.Caches() {
		if ctx.Err() != nil {
			break
		}
		o := order{settings: c.settings, Cache: cache, Column: cache, Data: job.Data.Scaled(c.Scale)}
		processes = append(processes, start(c.self, o, c.stderr))
		if c.baseline != "" && cache.IsShoal() {
			o.Column = cache.Baseline()
			processes = append(processes, start(c.baseline, o, c.stderr))
		}
	}
	for _, w := range job.Workloads {
		c.measure(ctx, w, slices.DeleteFunc(slices.Clone(processes), func(p *process) bool { return !slices.Contains(w.Caches, p.cache) }))
	}
	for _, p := range processes {
		if err := p.close(); err != nil {
			c.fail(p, "at its end", err)
		}
	}
}

func (c *comparison) measure(ctx context.Context, w workload.Workload, processes []*process) {
	for _, p := range processes {
		if ctx.Err() != nil {
			return
		}
		p.ask(request{Prepare: w.Name})
	}
	takeTurns(ctx, len(processes), c.length(w), func(i int, d time.Duration) time.Duration {
		began := time.Now()
		processes[i].ask(request{Turn: d})
		return time.Since(began)
	})
	if ctx.Err() != nil {
		return
	}
	for _, p := range processes {
		sample := p.ask(request{Finish: true})
		if p.err != nil {
			c.fail(p, w.Name, p.err)
			continue
		}
		c.report.Add(w, p.column, sample)
	}
}

// takeTurns runs each of n players for the length in all. One whose turn ran over, as
// a whole collection may, sits out until the others have had as much.
func takeTurns(ctx context.Context, n int, length time.Duration, play func(i int, d time.Duration) time.Duration) {
	d := min(turn, length)
	spent := make([]time.Duration, n)
	for due := d; due <= length && ctx.Err() == nil; due += d {
		for i := range spent {
			if spent[i] < due {
				spent[i] += play(i, d)
			}
		}
	}
}

func (c *comparison) fail(p *process, where string, err error) {
	c.report.Failures = append(c.report.Failures, fmt.Sprintf("%s, %s: %v", p.column, where, err))
}

// plan gives each workload a process of its own when profiling, since all
// profiles but the CPU's add up over the life of a process.
func plan(o options) (jobs []workload.Job) {
	if !slices.ContainsFunc(o.Profiles, func(p profile) bool { return p != cpuProfile }) {
		return workload.Plan(o.workloads)
	}
	for i := range o.workloads {
		jobs = append(jobs, workload.Plan(o.workloads[i:i+1])...)
	}
	return jobs
}

func describe(job workload.Job) string {
	if more := len(job.Workloads) - 1; more > 0 {
		return fmt.Sprintf("%s and %d more", job.Workloads[0].Name, more)
	}
	return job.Workloads[0].Name
}

func finish(r *report.Report, dir string, stdout io.Writer) error {
	if _, err := io.WriteString(stdout, r.Markdown()); err != nil {
		return err
	}
	if err := r.Write(dir); err != nil {
		return err
	}
	if len(r.Failures) > 0 {
		return fmt.Errorf("%s (failures in all: %d)", r.Failures[0], len(r.Failures))
	}
	return nil
}

func list(workloads []workload.Workload, stdout io.Writer) error {
	for _, w := range workloads {
		if _, err := fmt.Fprintf(stdout, "%-44s %v\n", w.Name, w.Caches); err != nil {
			return err
		}
	}
	return nil
}
