package main

import (
	"fmt"
	"sync"
	"time"
)

// A check is named for what it finds.
type check string

const (
	afterSync    check = "stale reads after Sync"
	withinMaxLag check = "stale reads past MaxLag"
)

var checks = []check{afterSync, withinMaxLag}

type score struct {
	Sweeps, WithHits int64
	Failures         int
	First            string
}

// A report is what an instance tells of its run.
type report struct {
	Scores                  map[check]score
	Writes, Unsent          int64
	Hits, Misses, Evictions int64
	Suspensions, Gaps       int64
	// The errors that drills cause, and the others, by their text.
	Expected, Unexpected map[string]int
}

// A tally gathers a report from many goroutines.
type tally struct {
	mu     sync.Mutex
	report report
}

func newReport() report {
	return report{Scores: map[check]score{}, Expected: map[string]int{}, Unexpected: map[string]int{}}
}

func (t *tally) score(c check, stale []string, withHits bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	s := t.report.Scores[c]
	s.Sweeps++
	if withHits {
		s.WithHits++
	}
	s.Failures += len(stale)
	if s.First == "" && len(stale) > 0 {
		s.First = fmt.Sprintf("%s, at %s", stale[0], time.Now().Format(clock))
	}
	t.report.Scores[c] = s
}

func (t *tally) noteWrite() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.report.Writes++
}

func (t *tally) noteUnsent(err error) {
	t.noteExpected(err)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.report.Unsent++
}

func (t *tally) noteExpected(err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.report.Expected[err.Error()]++
}

func (t *tally) noteUnexpected(err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.report.Unexpected[err.Error()]++
}
