package harness

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"
	"time"
)

// Rules say what each cache's report must show.
type Rules struct {
	// Checks run all the time, so each must have met hits. DrillChecks need not, in every cache.
	Checks, DrillChecks []Check
	// Evidence lists the figures that must not be zero.
	Evidence []Figure
}

// Missing lists what a run lacks to count as a test of its cache.
func (rules Rules) Missing(r Report) (missing []string) {
	for _, c := range rules.Checks {
		if r.Scores[c].Cached == 0 {
			missing = append(missing, fmt.Sprintf("no check for %s met a hit", c))
		}
	}
	for _, f := range rules.Evidence {
		if r.Counts[f] == 0 {
			missing = append(missing, fmt.Sprintf("no %s", f))
		}
	}
	return missing
}

// Failures lists all that is wrong with the caches' reports.
func (rules Rules) Failures(reports []Report) (failures []string) {
	for i, r := range reports {
		found := rules.Missing(r)
		for _, c := range slices.Sorted(maps.Keys(r.Scores)) {
			if s := r.Scores[c]; s.Failures > 0 {
				found = append(found, fmt.Sprintf("%d %s; the first: %s", s.Failures, c, s.First))
			}
		}
		for _, message := range slices.Sorted(maps.Keys(r.Unexpected)) {
			found = append(found, fmt.Sprintf("%d errors: %s", r.Unexpected[message], message))
		}
		for _, failure := range found {
			failures = append(failures, fmt.Sprintf("cache %d: %s", i+1, failure))
		}
	}
	return failures
}

// Verdict prints a summary, the reports, and then PASS or each failure.
func (rules Rules) Verdict(w io.Writer, summary string, reports []Report, failures []string) (passed bool) {
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	say := func(format string, args ...any) { _, _ = fmt.Fprintf(table, format+"\n", args...) }
	row := func(name string, cell func(Report) string) {
		for _, r := range reports {
			name += "\t" + cell(r)
		}
		say("%s", name)
	}
	var heading string
	counted, timed, errs := map[Figure]int64{}, map[Figure][]time.Duration{}, map[string]int64{}
	for i, r := range reports {
		heading += fmt.Sprint("\tcache ", i+1)
		maps.Copy(counted, r.Counts)
		maps.Copy(timed, r.Times)
		for message, n := range r.Expected {
			errs[strings.Join(strings.Fields(message), " ")] += n
		}
	}
	say("%s\n\n%s", summary, heading)
	for _, c := range slices.Concat(rules.Checks, rules.DrillChecks) {
		row(string(c), func(r Report) string { return fmt.Sprint(r.Scores[c].Failures) })
		row("  checks", func(r Report) string { return fmt.Sprint(r.Scores[c].Runs) })
		row("  while it served hits", func(r Report) string { return fmt.Sprint(r.Scores[c].Cached) })
	}
	for _, f := range slices.Sorted(maps.Keys(counted)) {
		row(string(f), func(r Report) string { return fmt.Sprint(r.Counts[f]) })
	}
	for _, f := range slices.Sorted(maps.Keys(timed)) {
		row(string(f)+", p50/p99/max in ms", func(r Report) string {
			times := r.Times[f]
			return fmt.Sprintf("%.2f/%.1f/%.1f of %d", Percentile(times, 50), Percentile(times, 99), Percentile(times, 100), len(times))
		})
	}
	say("\ncommonest errors that the drills caused:")
	commonest := slices.SortedFunc(maps.Keys(errs), func(a, b string) int { return cmp.Compare(errs[b], errs[a]) })
	for _, message := range commonest[:min(len(commonest), 8)] {
		say("%7d  %.200s", errs[message], message)
	}
	say("")
	for _, failure := range failures {
		say("FAIL %s", failure)
	}
	if len(failures) == 0 {
		say("PASS")
	}
	_ = table.Flush() // nowhere else to say it
	return len(failures) == 0
}

// Percentile sorts the times, and returns one of them in milliseconds, or zero if there is none.
func Percentile(times []time.Duration, percent int) float64 {
	if len(times) == 0 {
		return 0
	}
	slices.Sort(times)
	return times[(len(times)-1)*percent/100].Seconds() * 1000
}
