package sourcetest

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/shoal/shoal/rowcache"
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

func writing(check func(*suite)) func(*suite) {
	return func(s *suite) {
		skipIf(s.ReadOnly, "the source takes no writes")
		check(s)
	}
}

func deletesRows(s *suite) {
	for _, w := range s.deletes() {
		s.apply(w)
	}
	s.apply(s.deletes()...)
}

func replacesRows(s *suite) {
	overwrites := s.overwrites()
	skipIf(len(overwrites) == 0, "no table of the sample has two different values")
	s.apply(overwrites[0])
	s.apply(overwrites...)
	s.apply(overwrites...) // as write-behind does after a failure
}

func deletesRanges(s *suite) {
	for _, p := range s.places {
		s.apply(removeRange(p, "", ""))
	}
	for _, p := range s.places {
		rows := s.sample.notableRows(p)
		bounds := spread(oddBounds(rows), 2*rowsPerPlace)
		for _, r := range spread(rows, 4) {
			bounds = append(bounds, r.key, r.key+"\x00")
		}
		for i, b := range bounds {
			for _, w := range (write{removeRange(p, b, ""), removeRange(p, "", b), removeRange(p, b, bounds[(i+3)%len(bounds)])}) {
				s.thin()
				s.apply(w)
			}
		}
	}
}

func writesInOrder(s *suite) {
	var clears []mutation
	for _, p := range s.places {
		clears = append(clears, removeRange(p, "", ""))
	}
	for _, others := range []write{s.deletes(), s.overwrites(), clears} {
		s.apply(slices.Concat(others, s.puts())...)
		s.apply(slices.Concat(s.puts(), others)...)
	}
}

// attempt is like apply, for a write that the source may refuse.
func (s *suite) attempt(w ...mutation) (refused bool) {
	s.thin()
	if s.send(w...) == nil {
		s.expectWritten(w...)
		return false
	}
	defer explain("%v failed, and yet", write(w))
	s.expectAll(w...)
	return true
}

func storesExactly(s *suite) {
	for _, w := range s.doubtfulPuts() {
		if s.attempt(w) {
			s.refused = append(s.refused, w)
		}
	}
}

func refusesWhole(s *suite) {
	refused := false
	deletes := s.deletes()
	for _, w := range spread(s.refused, rowsPerPlace) {
		// It may succeed, if the first delete lifts a constraint.
		refused = s.attempt(deletes[0], w, deletes[len(deletes)-1]) || refused
	}
	skipIf(!refused, "the source refused no row; name one in Options.Unfit")
}

// lendWrite makes a write with the bytes of a ledger. It has mutations of every kind, in no order
// that a source might prefer.
func (s *suite) lendWrite(l *ledger) (w write, lent []rowcache.Mutation) {
	first := s.puts()[0]
	w = slices.Concat(s.overwrites(), s.puts()[1:], s.deletes()[:1], write{removeRange(first.place, first.key, first.key+"\x00")})
	slices.Reverse(w)
	lent = lender(l.lend).mutations(w)
	must(s.sendLent(w, lent))
	return w, lent
}

func leavesMutations(s *suite) {
	var l ledger
	w, lent := s.lendWrite(&l)
	l.expectUnchanged(w)
	if !reflect.DeepEqual(lent, lender(new(ledger).lend).mutations(w)) {
		must(fmt.Errorf("%v: the slice of mutations was changed", w))
	}
	s.expectWritten(w...)
}

func forgetsMutations(s *suite) {
	var l ledger
	w, lent := s.lendWrite(&l)
	for _, b := range l.lent {
		for i := range b {
			b[i] ^= 0xff
		}
	}
	clear(lent)
	s.expectWritten(w...)
}

func cancelsWrites(s *suite) {
	cancelled, cancel := context.WithCancel(s.ctx)
	cancel()
	w := write(s.deletes())
	err := call(s.ctx, w, func() error { return s.Change(cancelled, lender(nil).mutations(w)) })
	expectRetryable(err)
	if err == nil || try(func() { s.expectAll(w...) }) != nil {
		s.expectWritten(w...)
	}
}

// expectRetryable checks the error of a write that could succeed at another time.
func expectRetryable(err error) {
	if errors.Is(err, rowcache.ErrRefused) {
		must(fmt.Errorf("the error wraps ErrRefused, so write-behind would discard a valid write: %w", err))
	}
}

// writesAtOnce gives each goroutine rows of its own, which it deletes, puts and reads.
func writesAtOnce(s *suite) {
	puts := s.puts()
	together(goroutines, func(worker int) {
		for i := worker; i < len(puts); i += goroutines {
			w := puts[i]
			for _, step := range slices.Repeat(write{remove(w.place, w.key), w}, max(1, repeats/2/len(puts))) {
				s.expectOwnWrite(step)
			}
		}
	})
	s.expectAll()
}

// expectOwnWrite writes one row and reads it back, while other goroutines write other rows.
func (s *suite) expectOwnWrite(w mutation) {
	must(s.send(w))
	defer explain("after %v", write{w})
	own := *s
	own.held = model{}.with(w)
	r := point(w.place, w.key)
	r.dawdle = true
	own.expect(r)
}
