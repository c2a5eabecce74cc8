package sourcetest

import (
	"context"
	"errors"
	"fmt"
	"slices"
)

var writeClauses = []clause{
	{"Write/delete", "OpDelete removes its row and no other, and does nothing if there is none", writing(deletesRows)},
	{"Write/put", "OpPut replaces the value of a row that exists", writing(replacesRows)},
	{"Write/range", "OpDeleteRange removes [Key, End), whose bounds may be any bytes; an empty End is open", writing(deletesRanges)},
	{"Write/order", "mutations take effect in order", writing(writesInOrder)},
	{"Write/exact", "after a put succeeds, Read returns exactly its bytes", writing(storesExactly)},
	{"Write/atomic", "a write that is refused changes nothing", writing(refusesWhole)},
	{"Write/unchanged", "Write does not change the mutations, or append to their bytes", writing(leavesMutations)},
	{"Write/kept", "Write does not keep the mutations", writing(forgetsMutations)},
	{"Write/cancel", "a cancelled write takes effect whole or not at all, and returns nil only if it did", writing(cancelsWrites)},
	{"Write/concurrent", "writes to different rows may run at once, and beside reads", writing(writesAtOnce)},
}

func writing(check checkFunc) checkFunc {
	return func(ctx context.Context, s *suite) error {
		if s.writer == nil {
			return skip("the source takes no writes")
		}
		return check(ctx, s)
	}
}

func (s *suite) applyEach(ctx context.Context, writes ...[]mutation) error {
	for _, mutations := range writes {
		if err := s.apply(ctx, mutations...); err != nil {
			return err
		}
	}
	return nil
}

func deletesRows(ctx context.Context, s *suite) error {
	for _, w := range s.deletes() {
		if err := s.apply(ctx, w); err != nil {
			return err
		}
	}
	return s.apply(ctx, s.deletes()...)
}

func replacesRows(ctx context.Context, s *suite) error {
	overwrites := s.overwrites()
	if len(overwrites) == 0 {
		return skip("no table of the sample has two different values")
	}
	// The last is what write-behind does after a failure.
	return s.applyEach(ctx, overwrites[:1], overwrites, overwrites)
}

func deletesRanges(ctx context.Context, s *suite) error {
	for _, p := range s.places {
		if err := s.apply(ctx, removeRange(p, span{})); err != nil {
			return err
		}
	}
	for _, p := range s.places {
		rows := s.sample.notableRows(p)
		bounds := spread(oddBounds(rows), 2*rowsPerPlace)
		for _, r := range spread(rows, 4) {
			bounds = append(bounds, r.key, r.key+"\x00")
		}
		for i, b := range bounds {
			for _, r := range []span{{start: b}, {end: b}, {start: b, end: bounds[(i+3)%len(bounds)]}} {
				if err := s.thin(ctx); err != nil {
					return err
				}
				if err := s.apply(ctx, removeRange(p, r)); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func writesInOrder(ctx context.Context, s *suite) error {
	puts, deletes, overwrites := s.puts(), s.deletes(), s.overwrites()
	var clears []mutation
	for _, p := range s.places {
		clears = append(clears, removeRange(p, span{}))
	}
	return s.applyEach(ctx,
		slices.Concat(deletes, puts), slices.Concat(puts, deletes),
		slices.Concat(puts, overwrites), slices.Concat(overwrites, puts),
		slices.Concat(clears, puts), slices.Concat(puts, clears))
}

func cancelsWrites(ctx context.Context, s *suite) error {
	cancelled, cancel := context.WithCancel(ctx)
	cancel()
	mutations := s.deletes()
	err := call(ctx, func() error { return s.writer.Write(cancelled, lendMutations(mutations, fresh)) })
	if errors.Is(err, errMisbehaved) {
		return fmt.Errorf("%v: %w", writeCall(mutations), err)
	}
	if err != nil && s.expectAfter(ctx, s.held, mutations) == nil {
		return nil
	}
	s.held = s.held.with(mutations...)
	return s.expectAfter(ctx, s.held, mutations)
}

// writesAtOnce gives each goroutine rows of its own, which it deletes, puts and reads.
func writesAtOnce(ctx context.Context, s *suite) error {
	puts := s.puts()
	err := together(func(worker int) error {
		for i := worker; i < len(puts); i += goroutines {
			w := puts[i]
			own := readCall{place: w.place, span: span{start: w.key, end: w.key + "\x00"}, dawdle: true}
			for _, step := range slices.Repeat([]mutation{remove(w.place, w.key), w}, max(1, repeats/2/len(puts))) {
				if err := s.send(ctx, step); err != nil {
					return err
				}
				if err := own.expect(ctx, s.source, model{}.with(step)); err != nil {
					return fmt.Errorf("after %v:\n%w", writeCall{step}, err)
				}
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	return expectPlaces(ctx, s.source, s.held, s.places)
}
