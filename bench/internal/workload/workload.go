// Package workload defines what the comparison measures, and measures it.
//
// A [Fixture] loads one [Dataset] into one store. Each [Workload] on that dataset
// then becomes a [Trial], which holds its keys and goroutines' clients ready so
// that [Trial.Run] does nothing but the measured work.
package workload

import (
	"slices"

	"github.com/shoal/shoal/bench/internal/rows"
	"github.com/shoal/shoal/bench/internal/store"
)

// A Workload is one row of the comparison.
type Workload struct {
	Name   string // key=value pairs between slashes, as benchstat reads them
	Title  string
	Group  Group
	Data   Dataset
	Caches []store.Name
	Goals  []Goal

	op         op
	keys       rows.Distribution // nil for keys that were never used
	oneHot     bool              // the keys are those of the first row, or the first partition for scans
	goroutines int               // 0 means one for each core
}

// A Group is a set of workloads that share a table and a chart.
type Group struct {
	Name     string // fit for a file name
	Title    string
	Headline bool
}

// A Dataset is what a store holds. Workloads with equal datasets can share a fixture.
type Dataset store.Config

// Scaled returns d with about factor times its rows, in whole partitions.
func (d Dataset) Scaled(factor float64) Dataset {
	least := 2 * rows.ScanRows
	if d.ValueSize > 1024 {
		least = 8
	}
	d.Rows = max(int(float64(d.Rows)*factor), least)
	d.PartitionRows = min(d.PartitionRows, d.Rows)
	d.Rows -= d.Rows % d.PartitionRows
	return d
}

// A Unit is that of a workload's figure. In all of them, less is better.
type Unit string

// The units. NsPerOp is wall time over the operations of all goroutines.
const (
	NsPerOp     Unit = "ns/op"
	NsP999      Unit = "p99.9-ns"
	BytesPerRow Unit = "B/row"
	NsPerGC     Unit = "ns/gc"
)

// Unit returns the unit of w's figure.
func (w Workload) Unit() Unit {
	switch w.op {
	case opPutLatency:
		return NsP999
	case opResident:
		return BytesPerRow
	case opGC:
		return NsPerGC
	}
	return NsPerOp
}

// Writes reports whether w's measured operations include puts.
func (w Workload) Writes() bool { return w.op == opPut || w.op == opPutLatency || w.op == opMixed }

// A Goal says what Shoal's figure is compared with.
type Goal struct {
	Against  Reference
	Cache    store.Name   // for OneCache, Above and Overhead
	Among    []store.Name // for BestPeer: the peers that count, if not all do
	Workload string       // for Itself and Overhead
	// Target is the least ratio of the reference's figure to Shoal's, or for
	// Limit and Overhead the greatest figure. Zero means that there is none.
	Target float64
}

// A Reference is a kind of comparison.
type Reference uint8

// The references.
const (
	BestPeer   Reference = iota
	BestKeeper           // the best peer that dropped no put
	OneCache
	Itself   // Shoal's own figure in another workload
	Above    // one cache, as a difference and not a ratio
	Limit    // a fixed figure
	Baseline // Shoal's own figure at another revision
	Overhead // Shoal's time above one cache, as a multiple of its own in another workload
)

// A Job is the workloads of one dataset.
type Job struct {
	Data      Dataset
	Workloads []Workload
}

// Caches returns the caches that any of j's workloads has.
func (j Job) Caches() []store.Name {
	return slices.DeleteFunc(slices.Clone(store.Names), func(cache store.Name) bool { return len(j.On(cache)) == 0 })
}

// On returns those of j's workloads that have the cache.
func (j Job) On(cache store.Name) []Workload {
	return slices.DeleteFunc(slices.Clone(j.Workloads), func(w Workload) bool { return !slices.Contains(w.Caches, cache) })
}

// Plan returns a job for each dataset of the workloads.
func Plan(workloads []Workload) (jobs []Job) {
	for _, w := range workloads {
		i := slices.IndexFunc(jobs, func(j Job) bool { return j.Data == w.Data })
		if i < 0 {
			i, jobs = len(jobs), append(jobs, Job{Data: w.Data})
		}
		jobs[i].Workloads = append(jobs[i].Workloads, w)
	}
	return jobs
}
