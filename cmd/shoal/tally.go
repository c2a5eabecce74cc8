package main

import (
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

// slowest is what any longer operation counts as.
const slowest = time.Minute

// A tally is the latencies of some operations, in a fixed amount of memory.
type tally struct {
	latency     [opKinds]*hdrhistogram.Histogram
	sourceReads int64 // that they take with no cache
	elapsed     time.Duration
}

func newHistogram() *hdrhistogram.Histogram {
	const digits = 2
	return hdrhistogram.New(1, int64(slowest), digits)
}

func newTally() *tally {
	t := new(tally)
	for kind := range t.latency {
		t.latency[kind] = newHistogram()
	}
	return t
}

func (t *tally) record(o *op, took time.Duration) {
	_ = t.latency[o.kind].RecordValue(int64(min(took, slowest))) // fails only out of range
	t.sourceReads += o.sourceReads()
}

func (t *tally) add(other *tally) {
	for kind, h := range other.latency {
		t.latency[kind].Merge(h)
	}
	t.sourceReads += other.sourceReads
}

func (t *tally) report() runReport {
	r := runReport{Seconds: t.elapsed.Seconds(), Kinds: map[string]figures{}}
	all := newHistogram()
	for kind, h := range t.latency {
		if h.TotalCount() > 0 {
			r.Kinds[opKind(kind).String()] = t.figures(h)
			all.Merge(h)
		}
	}
	r.figures = t.figures(all)
	return r
}

func (t *tally) figures(h *hdrhistogram.Histogram) figures {
	return figures{
		Operations: h.TotalCount(),
		PerSecond:  float64(h.TotalCount()) / t.elapsed.Seconds(),
		P50:        time.Duration(h.ValueAtPercentile(50)),
		P99:        time.Duration(h.ValueAtPercentile(99)),
	}
}
