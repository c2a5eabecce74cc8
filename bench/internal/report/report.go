// Package report turns the samples of a comparison into JSON, tables and charts.
package report

import (
	"encoding/json"
	"os"
	"path/filepath"

	"github.com/shoal/shoal/bench/internal/store"
	"github.com/shoal/shoal/bench/internal/workload"
)

// A Report holds the samples of one comparison.
type Report struct {
	Setup    Setup    `json:"setup"`
	Results  []Result `json:"results"`
	Failures []string `json:"failures,omitempty"`

	workloads []workload.Workload
}

// A Result holds the sample of one workload on one cache.
type Result struct {
	Workload string        `json:"workload"`
	Cache    store.Name    `json:"cache"`
	Unit     workload.Unit `json:"unit"`
	workload.Sample
}

// New returns an empty report on the workloads.
func New(setup Setup, workloads []workload.Workload) *Report {
	return &Report{Setup: setup, workloads: workloads}
}

// Add records a sample.
func (r *Report) Add(w workload.Workload, cache store.Name, s workload.Sample) {
	r.Results = append(r.Results, Result{Workload: w.Name, Cache: cache, Unit: w.Unit(), Sample: s})
}

// find returns nil if there is no such result.
func (r *Report) find(name string, cache store.Name) *Result {
	for i := range r.Results {
		if res := &r.Results[i]; res.Workload == name && res.Cache == cache {
			return res
		}
	}
	return nil
}

// resultsOf returns the results of a workload, in the order of store.Names.
func (r *Report) resultsOf(w workload.Workload) (results []*Result) {
	for _, cache := range store.Names {
		if res := r.find(w.Name, cache); res != nil {
			results = append(results, res)
		}
	}
	return results
}

// A section is a group's workloads that have results.
type section struct {
	workload.Group
	workloads []workload.Workload
}

func (r *Report) sections() (sections []section) {
	for _, w := range r.workloads {
		if len(r.resultsOf(w)) == 0 {
			continue
		}
		if len(sections) == 0 || sections[len(sections)-1].Group != w.Group {
			sections = append(sections, section{Group: w.Group})
		}
		last := &sections[len(sections)-1]
		last.workloads = append(last.workloads, w)
	}
	return sections
}

// Write writes results.json, results.md and a chart for each group into dir.
func (r *Report) Write(dir string) error {
	data, err := json.MarshalIndent(r, "", "  ")
	if err != nil {
		return err
	}
	files := map[string][]byte{"results.json": append(data, '\n'), "results.md": []byte(r.Markdown())}
	for _, s := range r.sections() {
		if files[s.Name+".svg"], err = r.chart(s); err != nil {
			return err
		}
	}
	for name, data := range files {
		if err := os.WriteFile(filepath.Join(dir, name), data, 0o644); err != nil {
			return err
		}
	}
	return nil
}
