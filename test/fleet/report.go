package main

import (
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"
)

// A check is a promise that the caches are held to.
type check string

const (
	wholeSnapshot check = "torn snapshots"
	agreeingPaths check = "paths that disagree"
	freshRead     check = "stale reads after Sync"
	ownWrite      check = "own writes not read"
	forwardOnly   check = "rows back in time"
	migratedRows  check = "wrong rows of a migrated table"
	freshResult   check = "stale results of SQL after Sync"
	ownResult     check = "own writes not in results of SQL"

	tablesSpared  check = "migrations that upset other tables"
	withinMaxLag  check = "reads past MaxLag after a freeze"
	forwardInBulk check = "rows back in time in a bulk write"
)

var (
	// steadyChecks run all the time, and the others in drills.
	steadyChecks = []check{wholeSnapshot, agreeingPaths, freshRead, ownWrite, forwardOnly, migratedRows, freshResult, ownResult}
	checks       = slices.Concat(steadyChecks, []check{tablesSpared, withinMaxLag, forwardInBulk})
)

// A score counts the runs of a check.
type score struct {
	Runs     int64
	Trusted  int64 // ended while the cache was not reading through
	Failures int64
	First    string // failure
}

// A report is what a child tells of its run.
type report struct {
	Scores  map[check]score
	Commits int64
	TooOld  int64
	Errors  map[string]int64 // by message; killed connections cause them

	Hits, Misses, Evictions   int64
	Transactions, Suspensions int64
	FeedError                 string // at the end

	MissTimes, SelectTimes []time.Duration // during bulk writes
}

const keptErrors = 50

// A tally is a report in the making.
type tally struct {
	mu     sync.Mutex
	report report
}

func (t *tally) update(f func(*report)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.report.Scores == nil {
		t.report.Scores = map[check]score{}
		t.report.Errors = map[string]int64{}
	}
	f(&t.report)
}

func (t *tally) snapshot() (copied report) {
	t.update(func(r *report) {
		copied = *r
		copied.Scores, copied.Errors = maps.Clone(r.Scores), maps.Clone(r.Errors)
	})
	return copied
}

func (t *tally) noteError(err error) {
	t.update(func(r *report) {
		message := err.Error()
		if r.Errors[message] == 0 && len(r.Errors) >= keptErrors {
			message = "(others)"
		}
		r.Errors[message]++
	})
}

// missingEvidence lists what a cache's run lacks to count as a test of it.
func (r report) missingEvidence() (missing []string) {
	counts := map[string]int64{"hit": r.Hits, "miss": r.Misses, "eviction": r.Evictions, "streamed transaction": r.Transactions}
	for _, c := range steadyChecks {
		counts[fmt.Sprintf("check for %s with the cache trusted", c)] = r.Scores[c].Trusted
	}
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		if counts[name] == 0 {
			missing = append(missing, "no "+name)
		}
	}
	if r.FeedError != "" {
		missing = append(missing, "the feed did not come back: "+r.FeedError)
	}
	return missing
}

// errorPause keeps a loop from spinning while the server is down.
const errorPause = 20 * time.Millisecond

// repeat runs each step in a loop of its own until stop closes.
func repeat(stop <-chan struct{}, t *tally, pause time.Duration, steps ...func() error) {
	var loops sync.WaitGroup
	for _, step := range steps {
		loops.Go(func() {
			for {
				wait := pause
				if err := step(); err != nil {
					t.noteError(err)
					wait = errorPause
				}
				if !pauseFor(wait, stop) {
					return
				}
			}
		})
	}
	loops.Wait()
}

// pauseFor reports whether stop is still open. With no pause, it keeps the processor.
func pauseFor(d time.Duration, stop <-chan struct{}) bool {
	if d > 0 {
		select {
		case <-stop:
		case <-time.After(d):
		}
	}
	select {
	case <-stop:
		return false
	default:
		return true
	}
}
