package bench

import (
	"flag"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/shoal/shoal/bench/internal/store"
	"github.com/shoal/shoal/bench/internal/workload"
)

var scale = flag.Float64("scale", 1, "multiply the rows of every dataset by this")

func BenchmarkHeadline(b *testing.B) { benchmark(b, true) }
func BenchmarkExtras(b *testing.B)   { benchmark(b, false) }

func benchmark(b *testing.B, headline bool) {
	workloads := slices.DeleteFunc(workload.All(), func(w workload.Workload) bool { return w.Group.Headline != headline })
	for _, job := range workload.Plan(workloads) {
		for _, cache := range job.Caches() {
			benchmarkCache(b, job, cache)
		}
	}
}

func benchmarkCache(b *testing.B, job workload.Job, cache store.Name) {
	// Both are made at first use, so that what -bench leaves out costs nothing.
	var fixture *workload.Fixture
	for _, w := range job.On(cache) {
		var trial workload.Trial
		b.Run(w.Name+"/cache="+string(cache), func(b *testing.B) {
			var err error
			if fixture == nil {
				fixture, err = workload.Open(cache, job.Data.Scaled(*scale))
				require.NoError(b, err)
			}
			if trial == nil {
				trial, err = fixture.Prepare(w, workload.Extent{Ops: 1})
				require.NoError(b, err)
			}
			b.ResetTimer()
			require.NoError(b, trial.Run(workload.Extent{Ops: b.N}))
			reportSample(b, w, trial.Take())
		})
	}
	if fixture != nil {
		require.NoError(b, fixture.Close())
	}
}

func reportSample(b *testing.B, w workload.Workload, s workload.Sample) {
	b.ReportMetric(0, "ns/op") // hides the default
	b.ReportMetric(s.Value, string(w.Unit()))
	b.ReportMetric(100*s.Misses, "%missed")
	if w.Unit() == workload.NsPerOp {
		b.ReportAllocs()
	}
	if w.Writes() {
		b.ReportMetric(100*s.Dropped, "%dropped")
	}
	if s.WriterPuts > 0 {
		b.ReportMetric(s.WriterPuts, "puts/s")
	}
}
