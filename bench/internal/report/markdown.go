package report

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/shoal/shoal/bench/internal/store"
	"github.com/shoal/shoal/bench/internal/workload"
)

const legend = `Less is better in every figure. A time per operation is wall time over the operations of all goroutines.
It is the total of all turns. Misses, dropped puts and allocations per
operation follow a figure wherever there were any. A ratio is the other's figure over Shoal's, so above 1x Shoal wins.
` + "`empty`" + ` holds nothing: it shows the cost of the harness, and of a process.`

// Markdown returns the ratios and targets, and then the figures of each group.
func (r *Report) Markdown() string {
	s := r.Setup
	parts := []string{
		"# Comparison",
		fmt.Sprintf("%s, %d cores of %s. Each cache runs for %v, or twice that with puts, in turns of %v.", s.Go, s.Cores, s.CPU, s.Duration, s.Turn),
	}
	if s.Scale != 1 {
		parts = append(parts, fmt.Sprintf("**The datasets had %g times the rows that their names say.**", s.Scale))
	}
	if s.Profiled {
		parts = append(parts, "**Profiling was on, and slows what it measures.**")
	}
	parts = append(parts, legend)
	if len(r.Failures) > 0 {
		parts = append(parts, "## Failures", "- "+strings.Join(r.Failures, "\n- "))
	}

	sections := r.sections()
	for _, headline := range []bool{true, false} {
		var rows [][]string
		for _, w := range r.workloads {
			if w.Group.Headline == headline {
				rows = append(rows, r.goalRows(w)...)
			}
		}
		if len(rows) == 0 {
			continue
		}
		title := "## Headline ratios"
		if !headline {
			title = "## Further ratios"
		}
		header := []string{"Work", "Against", "Target"}
		for _, name := range store.Shoals {
			header = append(header, string(name))
		}
		parts = append(parts, title, table(header, 2, rows))
	}
	for _, s := range sections {
		parts = append(parts, "## "+s.Title, r.figures(s), fmt.Sprintf("![%s](%s.svg)", s.Title, s.Name))
	}
	if len(s.Peers) > 0 {
		parts = append(parts, "## Peers", "- "+strings.Join(s.Peers, "\n- "))
	}
	return strings.Join(parts, "\n\n") + "\n"
}

func (r *Report) figures(s section) string {
	header := []string{"Work"}
	rows := make([][]string, len(s.workloads))
	for i, w := range s.workloads {
		rows[i] = []string{w.Title}
	}
	for _, cache := range store.Names {
		if !slices.ContainsFunc(s.workloads, func(w workload.Workload) bool { return r.find(w.Name, cache) != nil }) {
			continue
		}
		header = append(header, string(cache))
		for i, w := range s.workloads {
			rows[i] = append(rows[i], cell(r.find(w.Name, cache)))
		}
	}
	return table(header, 1, rows)
}

// table aligns the first left columns to the left, and the others to the right.
func table(header []string, left int, rows [][]string) string {
	line := func(cells []string) string { return "| " + strings.Join(cells, " | ") + " |" }
	lines := []string{line(header), "|" + strings.Repeat("---|", left) + strings.Repeat("--:|", len(header)-left)}
	for _, row := range rows {
		lines = append(lines, line(row))
	}
	return strings.Join(lines, "\n")
}

func cell(res *Result) string {
	if res == nil {
		return ""
	}
	m := res.Sample
	text := figure(m.Value, res.Unit)
	notes := append([]string{text}, faults(m)...)
	if m.Allocs >= 0.01 { // below that, they are the harness's goroutines and buffers
		notes = append(notes, fmt.Sprintf("%.3g allocs", math.Round(m.Allocs*100)/100))
	}
	if m.WriterPuts > 0 {
		notes = append(notes, fmt.Sprintf("%.0fK puts/s", m.WriterPuts/1000))
	}
	return strings.Join(notes, ", ")
}

// faults describes the work that a figure does not include.
func faults(s workload.Sample) (notes []string) {
	if s.Misses > 0 {
		notes = append(notes, percent(s.Misses)+" missed")
	}
	if s.Dropped > 0 {
		notes = append(notes, percent(s.Dropped)+" dropped")
	}
	return notes
}

func percent(share float64) string {
	switch p := 100 * share; {
	case p < 0.01:
		return "<0.01%"
	case p < 10:
		return fmt.Sprintf("%.2g%%", p)
	default:
		return fmt.Sprintf("%.0f%%", p)
	}
}

// figure gives a value to about three digits.
func figure(v float64, u workload.Unit) string {
	suffix := "ns"
	switch size := math.Abs(v); {
	case u == workload.BytesPerRow:
		suffix = "B"
	case size >= 1e6:
		v, suffix = v/1e6, "ms"
	case size >= 1e3:
		v, suffix = v/1e3, "µs"
	}
	if math.Abs(v) >= 100 {
		return fmt.Sprintf("%.0f %s", v, suffix)
	}
	return fmt.Sprintf("%.3g %s", v, suffix)
}
