package main

import (
	"fmt"
	"strings"

	"github.com/shoal/shoal/test/harness"
)

const (
	afterSync    harness.Check = "stale reads after Sync"
	withinMaxLag harness.Check = "stale reads past MaxLag"

	written harness.Figure = "writes"
	unsent  harness.Figure = "writes that were not published"
)

var rules = harness.Rules{Checks: []harness.Check{afterSync, withinMaxLag}, Evidence: []harness.Figure{written}}

// An outcome is all that is known of a run.
type outcome struct {
	caches []harness.Report
	drills []drill
	rounds int   // in which every drill was done, and the caches settled after it
	halt   error // why the drills ended early
}

func (o outcome) failures() []string {
	failures := rules.Failures(o.caches)
	for i, r := range o.caches {
		if r.Counts[harness.Evictions] > 0 {
			failures = append(failures, fmt.Sprintf("cache %d: rows were evicted, which can hide stale ones", i+1))
		}
	}
	if o.halt != nil {
		failures = append(failures, o.halt.Error())
	}
	return failures
}

func (o outcome) summary() string {
	var names []string
	for _, d := range o.drills {
		names = append(names, d.name)
	}
	return fmt.Sprintf("rounds: %d, each of: %s\neach check is a sweep of %d reads", o.rounds, strings.Join(names, ", "), readsPerSweep)
}
