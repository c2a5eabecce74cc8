package harness

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"
	"time"

	"github.com/shoal/shoal/rowcache"
)

// Clock is the layout of the times in reports and logs.
const Clock = "15:04:05.000"

// A Check is a promise that the caches are held to. It is named for what it finds.
type Check string

// A Figure names something that a process counts or times.
type Figure string

// The figures of a cache.
const (
	Hits         Figure = "hits"
	Misses       Figure = "misses"
	Evictions    Figure = "evictions"
	Transactions Figure = "transactions applied"
	Suspensions  Figure = "suspensions"
	Gaps         Figure = "gaps"
)

// A Score counts the runs of a check.
type Score struct {
	Runs     int64
	Cached   int64 // while the cache was serving hits; the others prove nothing of it
	Failures int64
	First    string // failure
}

// A Report is what a process tells of its run.
type Report struct {
	Scores map[Check]Score
	Counts map[Figure]int64
	Times  map[Figure][]time.Duration
	// The errors that drills cause, and those that fail the run, by their text.
	Expected, Unexpected map[string]int64
}

// A Tally gathers a report from many goroutines.
type Tally struct {
	mu     sync.Mutex
	report Report
}

// NewTally returns an empty tally.
func NewTally() *Tally {
	return &Tally{report: Report{
		Scores: map[Check]Score{}, Counts: map[Figure]int64{}, Times: map[Figure][]time.Duration{},
		Expected: map[string]int64{}, Unexpected: map[string]int64{},
	}}
}

// Score counts one run of a check. The format describes a failure.
func (t *Tally) Score(c Check, cached, held bool, format string, args ...any) {
	t.mu.Lock()
	defer t.mu.Unlock()
	s := t.report.Scores[c]
	s.Runs++
	if cached {
		s.Cached++
	}
	if !held {
		s.Failures++
		if s.Failures == 1 {
			s.First = time.Now().Format(Clock) + " " + fmt.Sprintf(format, args...)
		}
	}
	t.report.Scores[c] = s
}

// Count adds one to a figure.
func (t *Tally) Count(f Figure) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.report.Counts[f]++
}

// Time adds a sample to a figure.
func (t *Tally) Time(f Figure, d time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.report.Times[f] = append(t.report.Times[f], d)
}

// Expected notes an error that a drill may cause.
func (t *Tally) Expected(err error) { t.note(t.report.Expected, err) }

// Unexpected notes an error that fails the run.
func (t *Tally) Unexpected(err error) { t.note(t.report.Unexpected, err) }

func (t *Tally) note(counts map[string]int64, err error) {
	const keptMessages = 50
	t.mu.Lock()
	defer t.mu.Unlock()
	message := err.Error()
	if counts[message] == 0 && len(counts) >= keptMessages {
		message = "(others)"
	}
	counts[message]++
}

// Report returns a copy of the tally, with the figures of a cache.
func (t *Tally) Report(stats rowcache.Stats) Report {
	t.mu.Lock()
	defer t.mu.Unlock()
	r := Report{
		Scores: maps.Clone(t.report.Scores), Counts: maps.Clone(t.report.Counts), Times: maps.Clone(t.report.Times),
		Expected: maps.Clone(t.report.Expected), Unexpected: maps.Clone(t.report.Unexpected),
	}
	r.Counts[Hits] = stats.Hits + stats.ScanHits
	r.Counts[Misses] = stats.Misses + stats.ScanMisses
	r.Counts[Evictions] = stats.Evictions
	for _, feed := range stats.Feeds {
		r.Counts[Transactions] += feed.Transactions
		r.Counts[Suspensions] += feed.Suspensions
		r.Counts[Gaps] += feed.Gaps
	}
	return r
}

// A Step is one write or one check. An error that it returns counts as expected, unless it hangs or never succeeds.
type Step func(context.Context) error

// ErrorPause keeps a loop from spinning while a server is down.
const ErrorPause = 20 * time.Millisecond

// Repeat runs each step in a loop of its own. With a pause of zero, a loop keeps its processor.
// stop waits for the steps under way.
func (t *Tally) Repeat(ctx context.Context, pause func() time.Duration, steps ...Step) (stop func()) {
	running, cancel := context.WithCancel(ctx)
	var loops sync.WaitGroup
	for _, step := range steps {
		loops.Go(func() {
			const manyFailures = 10 // more than the killed connections that a pool may hold
			var runs, failures int
			var err error
			for ; running.Err() == nil; runs++ {
				err = t.run(ctx, step)
				if err != nil {
					failures++
					time.Sleep(ErrorPause)
				}
				time.Sleep(pause())
			}
			if failures == runs && failures >= manyFailures {
				t.Unexpected(fmt.Errorf("a step never succeeded: %w", err))
			}
		})
	}
	return func() {
		cancel()
		loops.Wait()
	}
}

func (t *Tally) run(ctx context.Context, step Step) error {
	ctx, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	err := step(ctx)
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		t.Unexpected(fmt.Errorf("a step hung: %w", cmp.Or(err, ctx.Err())))
	} else if err != nil {
		t.Expected(err)
	}
	return err
}

// Every is a pause that is always the same.
func Every(d time.Duration) func() time.Duration { return func() time.Duration { return d } }
