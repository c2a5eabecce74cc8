package sourcetest

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/shoal/shoal/rowcache"
)

var snapshotClauses = []clause{
	{"Snapshot/close", "Close succeeds, and lets go of what the snapshot held", snapshotting(closesSnapshots)},
	{"Snapshot/fresh", "a snapshot has every write that had returned", changing(snapshotsSeeWrites)},
	{"Snapshot/stable", "an open snapshot holds up no write, and shows none", changing(keepsView(true))},
	{"Snapshot/fixed", "the point in time is fixed before Snapshot returns, not at the first read", changing(keepsView(false))},
	{"Snapshot/several", "each snapshot has its own point in time, and outlasts the Close of another", changing(keepsSeveralViews)},
	{"Snapshot/atomic", "a snapshot has all of a write or none", changing(snapshotsWholeWrites)},
}

// snapshotReadClauses holds a snapshot to all that is asked of the source's own Read.
func snapshotReadClauses() (clauses []clause) {
	for _, c := range readClauses {
		clauses = append(clauses, clause{"Snapshot/" + c.name, c.rule, snapshotting(func(ctx context.Context, s *suite) error {
			return s.view(ctx, func(snap rowcache.Source) error {
				inside := *s
				inside.source = snap
				return c.check(ctx, &inside)
			})
		})})
	}
	return clauses
}

func snapshotting(check checkFunc) checkFunc {
	return func(ctx context.Context, s *suite) error {
		if s.snapshotter == nil {
			return skip("the source is no Snapshotter")
		}
		return check(ctx, s)
	}
}

func changing(check checkFunc) checkFunc {
	return snapshotting(func(ctx context.Context, s *suite) error {
		if s.change == nil {
			return skip("the source takes no writes, and Options.Change is not set")
		}
		return check(ctx, s)
	})
}

func closesSnapshots(ctx context.Context, s *suite) error {
	reads := s.shortReads()
	for i := range repeats {
		err := s.view(ctx, func(snap rowcache.Source) error {
			if i%2 == 0 {
				return nil
			}
			return reads[i%len(reads)].expect(ctx, snap, s.held)
		})
		if err != nil {
			return fmt.Errorf("after %d snapshots were closed: %w", i, err)
		}
	}
	return nil
}

func snapshotsSeeWrites(ctx context.Context, s *suite) error {
	for _, mutations := range [][]mutation{s.deletes(), s.puts()} {
		if err := s.send(ctx, mutations...); err != nil {
			return err
		}
		s.held = s.held.with(mutations...)
		err := s.view(ctx, func(snap rowcache.Source) error { return expectPlaces(ctx, snap, s.held, s.places) })
		if err != nil {
			return fmt.Errorf("in a snapshot from after %v:\n%w", writeCall(mutations), err)
		}
	}
	return nil
}

// keepsView has a snapshot followed by an insert, overwrites and a delete.
func keepsView(readFirst bool) checkFunc {
	return func(ctx context.Context, s *suite) error {
		puts, deletes := s.puts(), s.deletes()
		if err := s.apply(ctx, deletes[0]); err != nil {
			return err
		}
		past := s.held
		return s.view(ctx, func(snap rowcache.Source) error {
			if readFirst {
				if err := expectPlaces(ctx, snap, past, s.places); err != nil {
					return err
				}
			}
			if err := s.apply(ctx, append(s.overwrites(), puts[0], deletes[len(deletes)-1])...); err != nil {
				return err
			}
			return s.expectPast(ctx, snap, past)
		})
	}
}

func keepsSeveralViews(ctx context.Context, s *suite) error {
	deletes, oldest := s.deletes(), s.held
	return s.view(ctx, func(outer rowcache.Source) error {
		if err := s.apply(ctx, deletes[0]); err != nil {
			return err
		}
		inner, err := s.open(ctx)
		if errors.Is(err, errMisbehaved) {
			return err
		} else if err != nil {
			return skip("a second snapshot was refused, as it may be: " + err.Error())
		}
		older := s.held
		if err = s.apply(ctx, deletes[1:]...); err == nil {
			err = s.expectPast(ctx, inner, older)
		}
		if err := inner.closeAfter(ctx, err); err != nil {
			return err
		}
		return s.expectPast(ctx, outer, oldest)
	})
}

// snapshotsWholeWrites takes snapshots while one goroutine deletes and restores rows.
func snapshotsWholeWrites(ctx context.Context, s *suite) error {
	if err := s.thin(ctx); err != nil {
		return err
	}
	puts, deletes := s.puts(), s.deletes()
	var group errgroup.Group
	var written atomic.Bool
	group.Go(func() error {
		defer written.Store(true)
		for range repeats / 5 {
			for _, mutations := range [][]mutation{deletes, puts} {
				if err := s.send(ctx, mutations...); err != nil {
					return err
				}
			}
		}
		return nil
	})
	// One that gives up shows no half of a write, so it passes.
	var outcome error
	for first := true; outcome == nil && (first || !written.Load()); first = false {
		if err := s.view(ctx, func(snap rowcache.Source) error { return s.expectAllOrNone(ctx, snap) }); isFault(err) {
			outcome = err
		}
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return outcome
}

// expectAllOrNone lets the first partition tell which of the two it should be.
func (s *suite) expectAllOrNone(ctx context.Context, snap rowcache.Source) error {
	want := s.held
	// An error of this read will come again in the next.
	if rows, err := (readCall{place: s.places[0], stopAfter: 1}).on(ctx, snap); err == nil && len(rows) == 0 {
		want = model{}
	}
	return s.expectPast(ctx, snap, want)
}
