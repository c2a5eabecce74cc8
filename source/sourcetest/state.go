package sourcetest

import (
	"context"
	"errors"
	"fmt"
	"slices"
)

var seedClauses = []clause{
	{"Sample", "empty tables can be read, and take the rows of the sample", seed},
}

var lastClauses = []clause{
	{"Errors", "a call that cannot reach the store says so, and does not pass for a success", reportsErrors},
}

// seed writes only to partitions that are all empty. If they hold anything but the
// sample, the first clause of Read ends the check before any row is lost.
func seed(ctx context.Context, s *suite) error {
	if s.change == nil {
		return nil
	}
	for _, p := range s.sample.places() {
		if rows, err := (readCall{place: p, stopAfter: len(s.sample[p]) + 1}).on(ctx, s.source); err != nil || len(rows) > 0 {
			return err
		}
	}
	return s.send(ctx, model{}.stepsTo(s.sample)...)
}

// apply makes one write, and reads back the notable partitions and those it touched.
func (s *suite) apply(ctx context.Context, mutations ...mutation) error {
	if err := s.send(ctx, mutations...); err != nil {
		return err
	}
	s.held = s.held.with(mutations...)
	return s.expectAfter(ctx, s.held, mutations)
}

func (s *suite) expectAfter(ctx context.Context, m model, mutations []mutation) error {
	places := slices.Clone(s.places)
	for _, w := range mutations {
		// A source may refuse to read a partition that no row could have.
		if len(m[w.place]) > 0 && !slices.Contains(places, w.place) {
			places = append(places, w.place)
		}
	}
	if err := expectPlaces(ctx, s.source, m, places); err != nil {
		return fmt.Errorf("after %v:\n%w", writeCall(mutations), err)
	}
	return nil
}

func (s *suite) become(ctx context.Context, target model) error {
	steps := s.held.stepsTo(target)
	if len(steps) == 0 {
		return nil
	}
	if err := s.send(ctx, steps...); err != nil {
		return err
	}
	s.held = target
	return s.expectAfter(ctx, target, steps)
}

// thin leaves only the notable rows in the notable partitions, which makes it cheap
// to read them back after each of many writes.
func (s *suite) thin(ctx context.Context) error {
	target := s.sample.with()
	for _, p := range s.places {
		target[p] = s.sample.notableRows(p)
	}
	return s.become(ctx, target)
}

func reportsErrors(ctx context.Context, s *suite) error {
	if s.disconnect == nil {
		return skip("Options.Disconnect is not set")
	}
	s.disconnect()
	for _, c := range s.shortReads() {
		got, err := c.on(ctx, s.source)
		if err == nil {
			err = c.compare(got, s.held.read(c.place, c.span))
		} else if !errors.Is(err, errMisbehaved) {
			continue
		}
		if err != nil {
			return fmt.Errorf("after Disconnect: %w", err)
		}
	}
	if s.writer == nil {
		return nil
	}
	w := s.puts()[0]
	switch err := s.send(ctx, w); {
	case err == nil:
		return fmt.Errorf("after Disconnect: %v returned nil", writeCall{w})
	case errors.Is(err, errMisbehaved):
		return fmt.Errorf("after Disconnect: %w", err)
	}
	return nil
}
