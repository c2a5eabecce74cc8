package main

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
)

const (
	pageWidth  = 79
	labelWidth = 14
)

type page struct{ strings.Builder }

func (p *page) line(format string, args ...any) {
	p.WriteString(strings.TrimRight(fmt.Sprintf(format, args...), " ") + "\n")
}

// entry writes a label, and wraps the text beside it.
func (p *page) entry(label, format string, args ...any) {
	for _, text := range wrap(oneLine(fmt.Sprintf(format, args...)), pageWidth-labelWidth) {
		p.line("%-*s%s", labelWidth, label, text)
		label = ""
	}
}

func (r *report) writeText(w io.Writer) error {
	var p page
	for i, section := range []func(*page){r.writeSetup, r.writeFigures, r.writeCache, r.writeShards, r.writeCheck} {
		if i > 0 {
			p.line("")
		}
		section(&p)
	}
	r.writeAdvice(&p)
	_, err := io.WriteString(w, p.String())
	return err
}

func (r *report) writeSetup(p *page) {
	p.entry("Database", "%s, %s", r.Database, size(r.DatabaseBytes))
	rows := plural(r.Rows, "row") + " in " + plural(r.Partitions, "partition")
	switch {
	case r.Rows == 0 && len(r.Path.Flags) > 0:
		p.entry("Table", "%q has no rows on this path, so every read is of an absent row", r.Table)
	case r.Rows == 0:
		p.entry("Table", "%q is empty, so every read is of an absent row", r.Table)
	case r.WholeTable:
		p.entry("Table", "%q, %s", r.Table, rows)
	default:
		p.entry("Table", "%q, sampled: only %s are read, so the whole table would hit less", r.Table, rows)
	}
	p.entry("Path", "%v", r.Path)
	p.entry("Cache", "%s in %s, policy %s", size(r.Memory), plural(int64(len(r.Cache.Shards)), "shard"), r.Policy)
	access := "reading and writing"
	if r.ReadOnly {
		access = "only reading"
	}
	p.entry("Workload", "%d workers %s, Zipf skew, %.3g s measured a run", r.Workers, access, r.Cached.Seconds)
}

// writeAdvice tells of access paths, for a user's table.
func (r *report) writeAdvice(p *page) {
	var advice string
	switch {
	case !r.ReadOnly:
		return
	case len(r.Path.Flags) > 0:
		advice = "Add --paths for the Go code that opens this path."
	case len(r.OtherPaths) > 0:
		advice = fmt.Sprintf("The table's indexes allow %s. Add --paths to list them with their Go code, or measure one:",
			plural(int64(len(r.OtherPaths)), "more access path"))
	default:
		advice = "An index on other columns would allow an access path by those. Give --by COLUMNS to see the statement that makes one."
	}
	if len(r.Path.Key) == 0 {
		advice = fmt.Sprintf(`Each partition here is one row, so "latest %d" reads one. %s`, scanRows, advice)
	}
	p.line("")
	p.entry("Next", "%s", advice)
	if len(r.OtherPaths) > 0 {
		// One whose partitions have many rows shows the most.
		best := max(slices.IndexFunc(r.OtherPaths, func(p pathReport) bool { return len(p.Partition) > 0 && len(p.Key) > 0 }), 0)
		p.line("%*s%s", labelWidth, "", oneLine(shellLine(r.OtherPaths[best].Flags))) // on one line, to be copied
	}
}

func (r *report) writeFigures(p *page) {
	const format = "%-10s%11s%9s%9s %12s%9s%9s%9s"
	p.line("%-10s%29s %30s", "", "----- without the cache ---", "------ with the cache -----")
	p.line(format, "", "ops/s", "p50", "p99", "ops/s", "p50", "p99", "p50 gain")
	row := func(name string, without, with figures) {
		gain := "-"
		if without.P50 > 0 && with.P50 > 0 {
			gain = times(float64(without.P50) / float64(with.P50))
		}
		p.line(format, name,
			rate(without.PerSecond), latency(without.P50), latency(without.P99),
			rate(with.PerSecond), latency(with.P50), latency(with.P99), gain)
	}
	for kind, name := range [opKinds]string{"get", fmt.Sprint("latest ", scanRows), "snapshot", "write"} {
		if kind := opKind(kind); kind != opWrite || !r.ReadOnly {
			row(name, r.Uncached.Kinds[kind.String()], r.Cached.Kinds[kind.String()])
		}
	}
	row("all", r.Uncached.figures, r.Cached.figures)
}

func (r *report) writeCache(p *page) {
	c := r.Cache
	p.entry("Throughput", "%s that without the cache", times(r.Cached.PerSecond/r.Uncached.PerSecond))
	p.entry("Hit ratio", "%s (gets %s, scans %s)", percent(c.HitRatio), percent(c.GetHitRatio), percent(c.ScanHitRatio))
	uncached := c.SourceReads + c.SourceReadsSaved
	saved := "none" // a scan with several gaps can even cost more reads
	if c.SourceReadsSaved > 0 {
		saved = percent(ratio(c.SourceReadsSaved, uncached))
	}
	p.entry("Source reads", "%s saved: %s instead of %s", saved, humanize.Comma(c.SourceReads), humanize.Comma(uncached))
	p.entry("Memory", "%s of %s in use, %s evicted", size(c.Bytes), size(r.Memory), plural(c.Evictions, "row"))
}

func (r *report) writeShards(p *page) {
	const format = "%5v%12s%12s%13s%13s"
	p.line(format, "shard", "in use", "budget", "rows", "partitions")
	for i, s := range r.Cache.Shards {
		p.line(format, i, size(s.Bytes), size(s.Memory), humanize.Comma(s.Rows), humanize.Comma(s.Partitions))
	}
}

func (r *report) writeCheck(p *page) {
	c := r.Check
	compared := humanize.Comma(c.Compared)
	switch c.Verdict {
	case passed:
		p.entry("Check", "passed: no wrong answer in %s compared with the database", compared)
	case failed:
		p.entry("Check", "FAILED: %s in %s compared with the database", plural(c.Differences, "wrong answer"), compared)
	case inconclusive:
		p.entry("Check", "inconclusive: %s in %s answers", plural(c.Differences, "difference"), compared)
	}
	p.entry("", "%s, %s, %s, %s", plural(c.Gets, "get"), plural(c.AbsentKeys, "absent key"),
		plural(c.Scans, "scan"), plural(c.SnapshotReads, "snapshot read"))
	p.entry("", "%s under load, %s at the end", humanize.Comma(c.UnderLoad), humanize.Comma(c.Compared-c.UnderLoad))
	for _, example := range c.Examples {
		p.entry("Wrong", "%s", example)
	}
	switch {
	case c.DatabaseChanged && r.shared:
		p.entry("Note", "The server took writes during the run, perhaps to this table. A cache with no feed cannot "+
			"know of them, and the figures may be off.")
	case c.DatabaseChanged:
		p.entry("Note", "Another program changed the database during the run. A cache cannot know of that, "+
			"and the figures may be off. Run on a copy.")
	}
}
