package main

import (
	"fmt"

	"github.com/shoal/shoal/test/harness"
)

const (
	wholeSnapshot harness.Check = "torn snapshots"
	agreeingPaths harness.Check = "paths that disagree"
	freshRead     harness.Check = "stale reads after Sync"
	ownWrite      harness.Check = "own writes not read"
	forwardOnly   harness.Check = "rows back in time"
	migratedRows  harness.Check = "wrong rows of a migrated table"
	freshResult   harness.Check = "stale results of SQL after Sync"
	ownResult     harness.Check = "own writes not in results of SQL"

	tablesSpared  harness.Check = "migrations that upset other tables"
	withinMaxLag  harness.Check = "reads past MaxLag after a freeze"
	forwardInBulk harness.Check = "rows back in time in a bulk write"

	commits     harness.Figure = "commits"
	tooOld      harness.Figure = "snapshots too old"
	bulkMisses  harness.Figure = "a miss in a bulk write"
	bulkSelects harness.Figure = "a plain SELECT beside it"
)

var rules = harness.Rules{
	Checks:      []harness.Check{wholeSnapshot, agreeingPaths, freshRead, ownWrite, forwardOnly, migratedRows, freshResult, ownResult},
	DrillChecks: []harness.Check{tablesSpared, withinMaxLag, forwardInBulk},
	Evidence:    []harness.Figure{harness.Hits, harness.Misses, harness.Evictions, harness.Transactions, harness.Suspensions},
}

// An outcome is all that is known of a run.
type outcome struct {
	caches           []harness.Report
	writer           harness.Report
	killed, restarts int
	slotsLeft        int
	drills           map[string]int // by name, those that met a trusted cache
}

func (o outcome) failures() []string {
	failures := rules.Failures(o.caches)
	for message := range o.writer.Unexpected {
		failures = append(failures, "the writer: "+message)
	}
	if o.killed == 0 {
		failures = append(failures, "no connection was killed")
	}
	for _, name := range missingDrills(o.drills) {
		failures = append(failures, fmt.Sprintf("no %s with a cache trusted", name))
	}
	if o.slotsLeft > 0 {
		failures = append(failures, fmt.Sprintf("%d slots outlived their processes", o.slotsLeft))
	}
	return failures
}

func (o outcome) summary() string {
	text := fmt.Sprintf("commits of plain SQL: %d; connections killed: %d; restarts: %d; slots left: %d",
		o.writer.Counts[commits], o.killed, o.restarts, o.slotsLeft)
	for _, d := range drills {
		text += fmt.Sprintf("\n%s: %d", d.name, o.drills[d.name])
	}
	return text
}
