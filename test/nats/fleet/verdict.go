package main

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"
)

// An outcome is all that is known of a run.
type outcome struct {
	caches [instances]report
	drills []drill
	rounds int   // in which every drill was done, and the caches settled after it
	halt   error // why the drills ended early
}

func (o outcome) failures() (failures []string) {
	if o.halt != nil {
		failures = append(failures, o.halt.Error())
	}
	for i, r := range o.caches {
		for _, failure := range r.failures() {
			failures = append(failures, fmt.Sprintf("cache %d: %s", i+1, failure))
		}
	}
	return failures
}

func (r report) failures() (failures []string) {
	for _, c := range checks {
		s := r.Scores[c]
		if s.Failures > 0 {
			failures = append(failures, fmt.Sprintf("%d %s; the first: %s", s.Failures, c, s.First))
		}
		if s.WithHits == 0 {
			failures = append(failures, fmt.Sprintf("no search for %s met a hit", c))
		}
	}
	if r.Writes == 0 {
		failures = append(failures, "no write succeeded")
	}
	if r.Evictions > 0 {
		failures = append(failures, "rows were evicted, which can hide stale ones")
	}
	for _, message := range slices.Sorted(maps.Keys(r.Unexpected)) {
		failures = append(failures, fmt.Sprintf("%d errors: %s", r.Unexpected[message], message))
	}
	return failures
}

func (o outcome) print(w io.Writer) {
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	say := func(format string, args ...any) { _, _ = fmt.Fprintf(table, format+"\n", args...) }
	row := func(name string, cell func(report) any) {
		for _, r := range o.caches {
			name += fmt.Sprint("\t", cell(r))
		}
		say("%s", name)
	}
	var names []string
	for _, d := range o.drills {
		names = append(names, d.name)
	}
	say("rounds: %d, each of: %s", o.rounds, strings.Join(names, ", "))
	say("\n\tcache 1\tcache 2\tcache 3")
	for _, c := range checks {
		row(string(c), func(r report) any { return r.Scores[c].Failures })
		row(fmt.Sprintf("  sweeps of %d reads", readsPerSweep), func(r report) any { return r.Scores[c].Sweeps })
		row("  those with hits", func(r report) any { return r.Scores[c].WithHits })
	}
	row("writes", func(r report) any { return r.Writes })
	row("writes that were not published", func(r report) any { return r.Unsent })
	row("hits", func(r report) any { return r.Hits })
	row("misses", func(r report) any { return r.Misses })
	row("suspensions", func(r report) any { return r.Suspensions })
	row("gaps", func(r report) any { return r.Gaps })

	errs := map[string]int{}
	for _, r := range o.caches {
		for message, n := range r.Expected {
			errs[strings.Join(strings.Fields(message), " ")] += n
		}
	}
	say("\ncommonest errors of writes and of Sync:")
	commonest := slices.SortedFunc(maps.Keys(errs), func(a, b string) int { return cmp.Compare(errs[b], errs[a]) })
	for _, message := range commonest[:min(len(commonest), 8)] {
		say("%7d  %.200s", errs[message], message)
	}
	say("")
	failures := o.failures()
	for _, failure := range failures {
		say("FAIL %s", failure)
	}
	if len(failures) == 0 {
		say("PASS")
	}
	_ = table.Flush() // nowhere else to say it
}
