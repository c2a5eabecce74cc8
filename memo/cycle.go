package memo

import (
	"context"
	"fmt"
	"slices"
	"strings"
)

// Flights that wait for each other within one view are a cycle. Across views they
// need not be, since a query may call different queries at different times. So a flight
// that would deadlock with another view computes in its own, where a real cycle shows.

// waitFor is await for a running query.
func (f *flight) waitFor(ctx context.Context, other *flight, n need) answer {
	m := f.memo
	if len(f.awaited) == 0 {
		f.idleSince = m.now()
	}
	f.awaited = append(f.awaited, other)
	a := m.await(ctx, other, n)
	i := slices.Index(f.awaited, other)
	f.awaited = slices.Delete(f.awaited, i, i+1)
	if len(f.awaited) == 0 {
		f.idle += m.now() - f.idleSince
	}
	return a
}

// cycleThrough returns the flights that would wait for each other if f called s.
func (f *flight) cycleThrough(s *slot) []*flight {
	for _, other := range s.flights {
		if path := other.pathTo(f, f.view); path != nil {
			return path
		}
	}
	return nil
}

// pathTo returns a chain of waits from f to goal, last first, or nil. If within is
// not nil, the chain stays in that view.
func (f *flight) pathTo(goal *flight, within *view) []*flight {
	return f.search(goal, within, f.memo.tick())
}

func (f *flight) search(goal *flight, within *view, mark tick) []*flight {
	switch {
	case f == goal:
		return []*flight{f}
	case f.searched == mark || within != nil && f.view != within:
		return nil
	}
	f.searched = mark
	for _, other := range f.awaited {
		if path := other.search(goal, within, mark); path != nil {
			return append(path, f)
		}
	}
	return nil
}

func cycleError(path []*flight) error {
	var names []string
	for _, f := range slices.Backward(path) {
		names = append(names, f.slot.query.name)
	}
	return fmt.Errorf("%w: %s -> %s", ErrCycle, strings.Join(names, " -> "), names[0])
}
