package sourcetest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
)

var readClauses = []clause{
	{"Read/rows", "an open range yields each row of the partition once, byte for byte, and no other", readsRows},
	{"Read/order", "rows come in the byte order of their keys", ranges(func(model, place) []span { return []span{{}} })},
	{"Read/reverse", "with Reverse, rows come from the last to the first", ranges(func(model, place) []span { return []span{{reverse: true}} })},
	{"Read/start", "a range includes its Start, and no key before it", ranges(startSpans)},
	{"Read/end", "a range includes the keys before its End, and not End", ranges(endSpans)},
	{"Read/key", `the range [k, k+"\x00") yields the row k, or none`, ranges(keySpans)},
	{"Read/bounds", "a bound may be any bytes, and compares with keys as bytes", ranges(oddSpans)},
	{"Read/limit", "Limit keeps the first rows in the range's order, and no fewer than it allows", ranges(limitSpans)},
	{"Read/partition", "a row is found under one partition key only", readsNoStrays},
	{"Read/stop", "a read ends when its loop does, and lets go of what it held", stopsReads},
	{"Read/unchanged", "Read does not change its arguments, or append to them", leavesBounds},
	{"Read/kept", "Read does not keep its arguments", forgetsBounds},
	{"Read/cancel", "a cancelled read yields no wrong row, and harms no later read", cancelsReads},
	{"Read/concurrent", "reads may run at once", readsAtOnce},
}

// ranges makes a check of some ranges in each notable partition.
func ranges(choose func(model, place) []span) checkFunc {
	return func(ctx context.Context, s *suite) error {
		for _, p := range s.places {
			for _, r := range choose(s.held, p) {
				if err := (readCall{place: p, span: r}).expect(ctx, s.source, s.held); err != nil {
					return err
				}
			}
		}
		return nil
	}
}

func readsRows(ctx context.Context, s *suite) error {
	for _, p := range s.held.places() {
		c := readCall{place: p, stopAfter: 2*len(s.held[p]) + 1}
		got, err := c.on(ctx, s.source)
		if err != nil {
			return err
		}
		slices.SortStableFunc(got, func(a, b row) int { return cmp.Compare(a.key, b.key) })
		if err := c.compare(got, s.held[p]); err != nil {
			return err
		}
	}
	return nil
}

// readsNoStrays allows an error, since no row could have most of these partition keys.
func readsNoStrays(ctx context.Context, s *suite) error {
	for _, p := range s.places {
		for _, partition := range append(near(p.partition), "") {
			c := readCall{place: place{p.table, partition}, stopAfter: 1}
			if len(s.held[c.place]) > 0 {
				continue
			}
			got, err := c.on(ctx, s.source)
			if errors.Is(err, errMisbehaved) {
				return err
			}
			if err := c.compare(got, nil); err != nil {
				return err
			}
		}
	}
	return nil
}

func stopsReads(ctx context.Context, s *suite) error {
	for i := range repeats {
		c := readCall{place: s.places[i%len(s.places)], span: span{reverse: i%5 == 0}, stopAfter: 1 + i/(repeats-10)}
		if err := c.expect(ctx, s.source, s.held); err != nil {
			return fmt.Errorf("after %d reads that were stopped early: %w", i, err)
		}
	}
	return nil
}

// shortReads returns a few reads with both bounds, in each notable partition.
func (s *suite) shortReads() (calls []readCall) {
	for _, p := range s.places {
		for i, r := range s.held.notableRows(p) {
			c := readCall{place: p, span: upTo(s.held[p], r.key+"\x00")}
			c.start = cmp.Or(c.start, s.held[p][0].key)
			c.reverse = i%2 == 1
			calls = append(calls, c, readCall{place: p, span: span{start: r.key, end: r.key + "\x00"}})
		}
	}
	return calls
}

// cancelsReads allows a read to fail, to finish, or to end in silence: the cache
// looks at the context itself.
func cancelsReads(ctx context.Context, s *suite) error {
	for _, p := range s.places {
		for _, after := range []int{-1, 1} {
			c := readCall{place: p, cancelAfter: after, stopAfter: len(s.held[p]) + 1}
			got, err := c.on(ctx, s.source)
			if errors.Is(err, errMisbehaved) {
				return err
			}
			if err := c.compare(got, s.held[p][:min(len(got), len(s.held[p]))]); err != nil {
				return err
			}
			if err := expectPlaces(ctx, s.source, s.held, []place{p}); err != nil {
				return fmt.Errorf("after a cancelled read: %w", err)
			}
		}
	}
	return nil
}

func readsAtOnce(ctx context.Context, s *suite) error {
	calls := s.shortReads()
	return together(func(worker int) error {
		for i := range repeats {
			c := calls[(i+worker*len(calls)/goroutines)%len(calls)]
			c.dawdle = true
			if err := c.expect(ctx, s.source, s.held); err != nil {
				return err
			}
		}
		return nil
	})
}
