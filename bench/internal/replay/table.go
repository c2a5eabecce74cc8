package replay

import (
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/dustin/go-humanize"
)

// Table returns the report as text.
func (r *Report) Table() string {
	var b strings.Builder
	for _, t := range r.Traces {
		fmt.Fprintf(&b, "%s: %s requests, %s keys, %s with their values\nread as: %s\n",
			t.Name, humanize.Comma(int64(t.Requests)), humanize.Comma(int64(t.Keys)), formatBytes(t.Bytes), t.Format)
		if t.Keys == t.Requests {
			b.WriteString("no key repeats, so nothing can hit: if the lines hold a time or a counter, skip it with --columns\n")
		}
		for _, s := range t.Sweeps {
			writeSweep(&b, s)
		}
		b.WriteByte('\n')
	}
	if len(r.Traces) > 1 {
		for _, s := range r.Traces[0].Sweeps {
			r.writeMeans(&b, s)
		}
	}
	return strings.TrimSuffix(b.String(), "\n")
}

func writeSweep(b *strings.Builder, s Sweep) {
	fmt.Fprintf(b, "\nHit ratio in percent at %s\n", s.Mode.title())
	rows := [][]string{append([]string{"size", string(s.Mode)}, s.Caches...)}
	for _, p := range s.Points {
		row := []string{p.Size.String(), s.Mode.format(p.Capacity)}
		for _, name := range s.Caches {
			result, ok := p.Results[name]
			row = append(row, percent(result.HitRatio, ok))
		}
		rows = append(rows, row)
	}
	writeRows(b, rows)

	var overheads []string
	for _, name := range s.Caches {
		if n, ok := s.Overheads[name]; ok {
			overheads = append(overheads, fmt.Sprintf("%s %d", name, n))
		}
	}
	if overheads != nil {
		fmt.Fprintf(b, "resident bytes per entry beyond key and value: %s\n", strings.Join(overheads, ", "))
	}
	for _, note := range s.Notes {
		fmt.Fprintln(b, note)
	}
}

func (r *Report) writeMeans(b *strings.Builder, s Sweep) {
	fmt.Fprintf(b, "Mean of %d traces at %s\n", len(r.Traces), s.Mode.title())
	rows := [][]string{append([]string{"size"}, s.Caches...)}
	for _, m := range r.Means {
		if m.Mode != s.Mode {
			continue
		}
		row := []string{m.Size}
		for _, name := range s.Caches {
			ratio, ok := m.HitRatios[name]
			row = append(row, percent(ratio, ok))
		}
		rows = append(rows, row)
	}
	if len(rows) == 1 {
		b.WriteString("the traces have no size in common: give some with --sizes\n")
	} else {
		writeRows(b, rows)
	}
	b.WriteByte('\n')
}

// writeRows drops errors, since a strings.Builder has none.
func writeRows(b *strings.Builder, rows [][]string) {
	w := tabwriter.NewWriter(b, 0, 0, 2, ' ', tabwriter.AlignRight)
	for _, row := range rows {
		_, _ = fmt.Fprintln(w, strings.Join(row, "\t")+"\t")
	}
	_ = w.Flush()
}

func percent(ratio float64, ok bool) string {
	if !ok {
		return "-"
	}
	return fmt.Sprintf("%.1f", 100*ratio)
}

func (m Mode) title() string {
	return map[Mode]string{Entries: "equal entries", Bytes: "an equal sum of sizes", Memory: "equal resident memory"}[m]
}

func (m Mode) format(capacity int64) string {
	if m == Entries {
		return humanize.Comma(capacity)
	}
	return formatBytes(capacity)
}
