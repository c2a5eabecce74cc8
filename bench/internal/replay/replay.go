// Package replay plays traces through Shoal's policies and its peers, and
// reports hit ratio against size.
package replay

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/shoal/shoal/bench/internal/trace"
)

// A Mode says what the caches get equally much of.
type Mode string

// The modes.
const (
	Entries Mode = "entries" // entries, whatever their sizes
	Bytes   Mode = "bytes"   // the sum of the trace's sizes, with no overhead
	Memory  Mode = "memory"  // resident memory
)

// ParseMode reads the name of a mode.
func ParseMode(name string) (Mode, error) {
	m := Mode(strings.ToLower(strings.TrimSpace(name)))
	if m != Entries && m != Bytes && m != Memory {
		return "", fmt.Errorf("%q is not a mode: choose from entries, bytes, memory", name)
	}
	return m, nil
}

// Options says what to replay.
type Options struct {
	Modes     []Mode
	Caches    []string // nil means all
	Sizes     []Size   // nil means a sweep
	ValueSize int64    // for traces without sizes
	// Progress, if set, is called as each sweep begins.
	Progress func(trace string, m Mode)
}

// An Input is a trace and its name.
type Input struct {
	Name  string
	Trace *trace.Trace
}

// Run replays each trace in each mode. Replays run one at a time, since peers
// that are short of a core drop records of their hits.
func Run(inputs []Input, o Options) (*Report, error) {
	modes, players, err := o.lineUp()
	if err != nil {
		return nil, err
	}
	for _, in := range inputs {
		if slices.Contains(modes, Bytes) && !in.Trace.Sized {
			return nil, fmt.Errorf("%s has no sizes, which --mode bytes needs: use --mode entries", in.Name)
		}
	}
	report := &Report{}
	for _, in := range inputs {
		w := newWorkload(in.Trace, o.ValueSize)
		t := TraceReport{Name: in.Name, Format: w.Format, Requests: len(w.Requests), Keys: len(w.Keys), Bytes: w.bytes(Memory)}
		for _, m := range modes {
			if o.Progress != nil {
				o.Progress(in.Name, m)
			}
			s, err := w.sweep(m, players[m], o.Sizes)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", in.Name, err)
			}
			t.Sweeps = append(t.Sweeps, s)
		}
		report.Traces = append(report.Traces, t)
	}
	report.Means = means(report.Traces)
	return report, nil
}

// lineUp returns the modes in which some chosen cache runs, and those caches.
func (o Options) lineUp() ([]Mode, map[Mode][]contender, error) {
	names := o.Caches
	if names == nil {
		names = Caches()
	}
	var modes []Mode
	players := map[Mode][]contender{}
	for _, m := range o.Modes {
		for _, name := range names {
			c, err := contenderNamed(name)
			if err != nil {
				return nil, nil, err
			}
			if c.opener(m) != nil && !slices.ContainsFunc(players[m], func(p contender) bool { return p.name == c.name }) {
				players[m] = append(players[m], c)
			}
		}
		if players[m] != nil && !slices.Contains(modes, m) {
			modes = append(modes, m)
		}
	}
	if modes == nil {
		return nil, nil, errors.New("none of the chosen caches runs in the chosen modes: all of them run with --mode memory")
	}
	return modes, players, nil
}

func (w *workload) sweep(m Mode, players []contender, sizes []Size) (Sweep, error) {
	if sizes == nil {
		sizes = defaultSizes(m, w)
	}
	s := Sweep{Mode: m, Overheads: map[string]int64{}}
	for _, size := range sizes {
		if !slices.ContainsFunc(s.Points, func(p Point) bool { return p.Size == size }) {
			s.Points = append(s.Points, Point{Size: size, Capacity: size.capacity(m, w), Results: map[string]Result{}})
		}
	}
	slices.SortStableFunc(s.Points, func(a, b Point) int { return cmp.Compare(a.Capacity, b.Capacity) })
	for _, c := range players {
		if err := w.addCurve(&s, c); err != nil {
			return Sweep{}, fmt.Errorf("%s: %w", c.name, err)
		}
	}
	return s, nil
}

func (w *workload) addCurve(s *Sweep, c contender) error {
	s.Caches = append(s.Caches, c.name)
	var measured cost
	if s.Mode == Memory && c.sizing != byBudget {
		var err error
		if measured, err = w.measure(c.name); err != nil {
			return fmt.Errorf("measure its memory: %w", err)
		}
		s.Overheads[c.name] = measured.Overhead
	}
	for _, p := range s.Points {
		result, err := w.play(c.opener(s.Mode), w.fit(s.Mode, c.sizing, p.Capacity, measured))
		switch {
		case errors.Is(err, errTooSmall):
			s.note(fmt.Sprintf("%s %v", c.name, err))
		case err != nil:
			return fmt.Errorf("at %v: %w", p.Size, err)
		default:
			p.Results[c.name] = result
			if result.Refused > 0 {
				s.note(c.name + " refused entries that were too large for it")
			}
			if c.name == "fastcache" {
				s.note("fastcache grows in steps of " + formatBytes(fastcacheStep) + ", and got the most that fit")
			}
		}
	}
	return nil
}
