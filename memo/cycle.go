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

// reach returns f and the flights that it waits for, directly or not, each with one that waits for it.
// If within is not nil, it follows no wait of another view.
func (f *flight) reach(within *view) (waiterOf map[*flight]*flight) {
	waiterOf = map[*flight]*flight{f: nil}
	for next := []*flight{f}; len(next) > 0; next = next[1:] {
		for _, other := range next[0].awaited {
			if _, met := waiterOf[other]; !met && (within == nil || next[0].view == within) {
				waiterOf[other] = next[0]
				next = append(next, other)
			}
		}
	}
	return waiterOf
}

func (f *flight) needs(other *flight) bool { return f == other || f.reach(nil)[other] != nil }

// checkCycle returns an error if some flights would wait for each other once f has called s.
func (f *flight) checkCycle(s *slot) error {
	for _, other := range s.flights {
		if waiterOf := other.reach(f.view); other == f || waiterOf[f] != nil {
			names := []string{s.query.name}
			for at := f; at != nil; at = waiterOf[at] {
				names = append(names, at.slot.query.name)
			}
			slices.Reverse(names)
			return fmt.Errorf("%w: %s", ErrCycle, strings.Join(names, " -> "))
		}
	}
	return nil
}
