package sourcetest

import (
	"context"
	"errors"
	"fmt"
)

// doubtfulPuts returns puts that the source is free to refuse.
func (s *suite) doubtfulPuts() (puts []mutation) {
	for _, r := range s.unfit {
		puts = append(puts, putOf(r))
	}
	for _, p := range s.places {
		rows := s.sample[p]
		puts = append(puts, damaged(put(p, rows[len(rows)/2]))...)
	}
	return puts
}

func storesExactly(ctx context.Context, s *suite) error {
	for _, w := range s.doubtfulPuts() {
		if err := s.thin(ctx); err != nil {
			return err
		}
		refused, err := s.attempt(ctx, w)
		if err != nil {
			return err
		}
		if refused {
			s.refused = append(s.refused, w)
		}
	}
	return nil
}

func refusesWhole(ctx context.Context, s *suite) error {
	var outcome error = skip("the source refused no row; name one in Options.Unfit")
	deletes := s.deletes()
	for _, w := range spread(s.refused, rowsPerPlace) {
		if err := s.thin(ctx); err != nil {
			return err
		}
		// It may succeed, if the first delete lifts a constraint.
		refused, err := s.attempt(ctx, deletes[0], w, deletes[len(deletes)-1])
		if err != nil {
			return err
		}
		if refused {
			outcome = nil
		}
	}
	return outcome
}

// attempt is like apply, for a write that the source may refuse.
func (s *suite) attempt(ctx context.Context, mutations ...mutation) (refused bool, err error) {
	refusal := s.send(ctx, mutations...)
	switch {
	case errors.Is(refusal, errMisbehaved):
		return false, refusal
	case refusal == nil:
		s.held = s.held.with(mutations...)
		return false, s.expectAfter(ctx, s.held, mutations)
	}
	if err := s.expectAfter(ctx, s.held, mutations); err != nil {
		return true, fmt.Errorf("the write failed, and yet %w", err)
	}
	return true, nil
}
