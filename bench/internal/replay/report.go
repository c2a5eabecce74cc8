package replay

import "slices"

// A Report holds the outcome of [Run]. Its JSON is the command's output.
type Report struct {
	Traces []TraceReport `json:"traces"`
	Means  []Mean        `json:"means,omitempty"` // only with several traces
}

// A TraceReport holds one trace's sweep in each mode.
type TraceReport struct {
	Name     string  `json:"name"`
	Format   string  `json:"format"`
	Requests int     `json:"requests"`
	Keys     int     `json:"keys"`
	Bytes    int64   `json:"bytes"` // of the distinct keys and their values
	Sweeps   []Sweep `json:"sweeps"`
}

// A Sweep holds the points of one mode, from small to large.
type Sweep struct {
	Mode   Mode     `json:"mode"`
	Caches []string `json:"caches"`
	Points []Point  `json:"points"`
	// Overheads holds each peer's resident bytes per entry beyond key and value.
	Overheads map[string]int64 `json:"overheads,omitempty"`
	Notes     []string         `json:"notes,omitempty"`
}

// A Point holds a result for each cache that can have one size.
type Point struct {
	Size     Size              `json:"size"`
	Capacity int64             `json:"capacity"` // entries or bytes, by the mode
	Results  map[string]Result `json:"results"`
}

// A Result is the outcome of one replay.
type Result struct {
	Hits     int     `json:"hits"`
	Misses   int     `json:"misses"`
	Refused  int     `json:"refused,omitempty"` // misses too large to be stored
	HitRatio float64 `json:"hit_ratio"`
}

// A Mean is the hit ratio over all traces, each of which counts the same. A
// cache that lacks one of the results has no mean.
type Mean struct {
	Mode      Mode               `json:"mode"`
	Size      string             `json:"size"` // or "all"
	HitRatios map[string]float64 `json:"hit_ratios"`
}

func (s *Sweep) note(text string) {
	if !slices.Contains(s.Notes, text) {
		s.Notes = append(s.Notes, text)
	}
}

// means covers the sizes that every trace has.
func means(traces []TraceReport) []Mean {
	if len(traces) < 2 {
		return nil
	}
	var all []Mean
	for i, first := range traces[0].Sweeps {
		bySize := map[Size][]Point{}
		for _, t := range traces {
			for _, p := range t.Sweeps[i].Points {
				bySize[p.Size] = append(bySize[p.Size], p)
			}
		}
		var shared []Point
		for _, p := range first.Points {
			if points := bySize[p.Size]; len(points) == len(traces) {
				all = append(all, meanOf(first, p.Size.String(), points))
				shared = append(shared, points...)
			}
		}
		if len(shared) > len(traces) {
			all = append(all, meanOf(first, "all", shared))
		}
	}
	return all
}

func meanOf(s Sweep, size string, points []Point) Mean {
	m := Mean{Mode: s.Mode, Size: size, HitRatios: map[string]float64{}}
	for _, name := range s.Caches {
		sum, n := 0.0, 0
		for _, p := range points {
			if r, ok := p.Results[name]; ok {
				sum += r.HitRatio
				n++
			}
		}
		if n == len(points) {
			m.HitRatios[name] = sum / float64(n)
		}
	}
	return m
}
