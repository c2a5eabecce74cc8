package sourcetest

import (
	"cmp"
	"slices"
)

var readClauses = []clause{
	{"Read/rows", "an open range yields each row of the partition once, byte for byte, and no other", readsRows},
	{"Read/order", "rows come in the byte order of their keys", func(s *suite) { s.expectAll() }},
	{"Read/reverse", "with Reverse, rows come from the last to the first", readsInReverse},
	{"Read/start", "a range includes its Start, and no key before it", readsFromStart},
	{"Read/end", "a range includes the keys before its End, and not End", readsToEnd},
	{"Read/key", `the range [k, k+"\x00") yields the row k, or none`, readsKeys},
	{"Read/bounds", "a bound may be any bytes, and compares with keys as bytes", readsOddBounds},
	{"Read/limit", "Limit keeps the first rows in the range's order, and no fewer than it allows", readsToLimit},
	{"Read/partition", "a row is found under one partition key only", readsNoStrays},
	{"Read/stop", "a read ends when its loop does, and lets go of what it held", stopsReads},
	{"Read/unchanged", "Read does not change its arguments, or append to them", leavesBounds},
	{"Read/kept", "Read does not keep its arguments", forgetsBounds},
	{"Read/cancel", "a cancelled read yields no wrong row, and harms no later read", cancelsReads},
	{"Read/concurrent", "reads may run at once", readsAtOnce},
}

func readsRows(s *suite) {
	for _, p := range s.held.places() {
		r := read{place: p, stopAfter: 2*len(s.held[p]) + 1}
		got := s.rows(r)
		slices.SortStableFunc(got, func(a, b row) int { return cmp.Compare(a.key, b.key) })
		r.compare(got, s.held[p])
	}
}

func readsInReverse(s *suite) {
	for _, p := range s.places {
		s.expect(read{place: p, reverse: true})
	}
}

func (s *suite) expectBothWays(reads ...read) {
	for _, r := range reads {
		s.expect(r)
		r.reverse = true
		s.expect(r)
	}
}

func readsFromStart(s *suite) {
	for _, w := range s.puts() {
		s.expectBothWays(read{place: w.place, start: w.key})
	}
}

func readsToEnd(s *suite) {
	for _, w := range s.puts() {
		s.expectBothWays(s.upTo(w.place, w.key))
	}
}

func readsKeys(s *suite) {
	for _, w := range s.puts() {
		s.expectBothWays(point(w.place, ""), point(w.place, w.key))
	}
}

func readsOddBounds(s *suite) {
	for _, p := range s.places {
		bounds := oddBounds(s.held.notableRows(p))
		for i, b := range bounds {
			s.expectBothWays(s.from(p, b), s.upTo(p, b), point(p, b))
			if i%4 == 1 {
				a := bounds[i-1]
				s.expectBothWays(read{place: p, start: a, end: b}, read{place: p, start: b, end: b}, read{place: p, start: b, end: a})
			}
		}
	}
}

func readsToLimit(s *suite) {
	for _, p := range s.places {
		n := len(s.held[p])
		for _, limit := range []int{1, 2, n - 1, n, n + 1, 1 << 14} {
			s.expectBothWays(read{place: p, limit: limit})
		}
		// A source that widens the bounds and then filters must not count what it drops.
		for _, r := range s.held.notableRows(p) {
			for _, b := range []string{r.key, r.key + "\x00"} {
				s.expectBothWays(read{place: p, start: b, limit: 2}, read{place: p, end: b, limit: 2})
				s.expectBothWays(read{place: p, start: r.key, end: b + "\x00", limit: 1})
			}
		}
	}
}

func readsNoStrays(s *suite) {
	for _, p := range s.places {
		for _, partition := range append(near(p.partition), "") {
			if r := (read{place: place{p.table, partition}, stopAfter: 1}); len(s.held[r.place]) == 0 {
				got, _ := s.tryRead(r) // it may fail, since no row could have most of these partition keys
				r.compare(got, nil)
			}
		}
	}
}

func stopsReads(s *suite) {
	defer explain("among %d reads that are stopped early", repeats)
	for i := range repeats {
		s.expect(read{place: s.places[i%len(s.places)], reverse: i%5 == 0, stopAfter: 1 + i/(repeats-10)})
	}
}

func leavesBounds(s *suite) {
	for _, r := range s.shortReads() {
		var l ledger
		r.lend = l.lend
		s.expect(r)
		l.expectUnchanged(r)
	}
}

// forgetsBounds passes all arguments in the same three buffers.
func forgetsBounds(s *suite) {
	defer explain("with the buffers of earlier reads used again")
	var buffers [3][]byte
	next := 0
	for _, r := range slices.Repeat(s.shortReads(), 2) {
		r.lend = func(arg string) []byte {
			b := &buffers[next%len(buffers)]
			next++
			*b = append((*b)[:0], arg...)
			return slices.Clip(*b)
		}
		s.expect(r)
	}
}

func cancelsReads(s *suite) {
	defer explain("in or after a cancelled read")
	for _, p := range s.places {
		for _, after := range []int{-1, 1} {
			r := read{place: p, cancelAfter: after, stopAfter: len(s.held[p]) + 1}
			got, _ := s.tryRead(r) // it may fail, finish, or end in silence: the cache looks at the context itself
			r.compare(got, s.held[p][:min(len(got), len(s.held[p]))])
			s.expect(read{place: p})
		}
	}
}

func readsAtOnce(s *suite) {
	reads := s.shortReads()
	together(goroutines, func(worker int) {
		for i := range repeats {
			r := reads[(i+worker*len(reads)/goroutines)%len(reads)]
			r.dawdle = true
			s.expect(r)
		}
	})
}
