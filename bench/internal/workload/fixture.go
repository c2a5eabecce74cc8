package workload

import (
	"runtime"

	"github.com/shoal/shoal/bench/internal/rows"
	"github.com/shoal/shoal/bench/internal/store"
)

// A Fixture is one store, loaded with one dataset.
type Fixture struct {
	store       store.Store
	data        Dataset
	unused      rows.Unused
	emptyRSS    int64 // before the store was opened
	emptyRSSErr error // matters only to the workloads that measure memory
}

// Open loads a dataset into a new store.
func Open(cache store.Name, d Dataset) (_ *Fixture, err error) {
	s := &Fixture{data: d, unused: rows.Unused{Shape: d.Shape}}
	s.emptyRSS, s.emptyRSSErr = settledRSS()
	if s.store, err = store.Open(cache, store.Config(d)); err != nil {
		return nil, err
	}
	return s, nil
}

// Close frees the store.
func (s *Fixture) Close() error { return s.store.Close() }

// A Trial is a workload that is ready to run, any number of times.
type Trial interface {
	// Run returns an error if the store does, or if it gives a wrong answer.
	Run(Extent) error
	// Take returns the sample of all the runs since the last Take, or since the warm-up.
	Take() Sample
}

// Prepare draws w's keys, collects the garbage of earlier work, and warms w up in
// steps of the given extent.
func (s *Fixture) Prepare(w Workload, warmUp Extent) (Trial, error) {
	switch w.op {
	case opResident:
		return s.resident()
	case opGC:
		runtime.GC()
		return new(collection), nil
	}
	l := s.newLoop(w)
	runtime.GC()
	err := s.reachSteadyState(l, warmUp)
	l.Take()
	return l, err
}

// reachSteadyState lets a small cache fill and find its hot keys. Then it lets the heap
// go through a few collections: until it has, whoever allocates also pays for fresh pages.
func (s *Fixture) reachSteadyState(l *loop, step Extent) error {
	const turnovers, collections, maxSteps = 8, 3, 30
	if s.data.Kind == store.Accounts && s.data.Use == store.Full {
		if err := l.Run(Extent{Ops: turnovers * store.Config(s.data).Entries()}); err != nil {
			return err
		}
	}
	goal := memStats().NumGC + collections
	for range maxSteps {
		before := memStats()
		ops := l.total.ops
		if err := l.Run(step); err != nil {
			return err
		}
		after := memStats()
		allocates := int64(after.TotalAlloc-before.TotalAlloc) >= l.total.ops-ops // a byte for each operation
		if !allocates || after.NumGC >= goal {
			break
		}
	}
	return nil
}

func (s *Fixture) sourceReads() int64 {
	if m, ok := s.store.(store.Mirroring); ok {
		return m.SourceReads()
	}
	return 0
}

// A Sample is the outcome of some runs.
type Sample struct {
	Value float64 `json:"value"` // in the workload's unit
	Ops   int64   `json:"ops,omitempty"`

	Misses  float64 `json:"misses"`  // as a share of the reads; with a source, its reads count as misses
	Dropped float64 `json:"dropped"` // as a share of the puts
	Allocs  float64 `json:"allocs"`  // for each operation, in the whole process

	WriterPuts float64 `json:"writerPuts,omitempty"` // what a steady writer achieved, each second
}
