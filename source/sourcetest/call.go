package sourcetest

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/shoal/shoal/rowcache"
)

const (
	patience = time.Minute
	// repeats is more than any usual pool has connections, so that a leak runs it dry.
	repeats    = 150
	goroutines = 4
)

// errMisbehaved marks a failure that is not an error of the source's own, and that no
// clause therefore allows.
var errMisbehaved = errors.New("the source misbehaved")

// call runs f, which calls the source, and makes an error of a panic or a hang. After
// such an error, what f writes to must not be read.
func call(ctx context.Context, f func() error) error {
	done := make(chan error, 1)
	go func() {
		err := fmt.Errorf("%w: it ended its goroutine", errMisbehaved)
		defer func() {
			if cause := recover(); cause != nil {
				err = fmt.Errorf("%w: it panicked: %v\n%s", errMisbehaved, cause, debug.Stack())
			}
			done <- err
		}()
		err = f()
	}()
	select {
	case err := <-done:
		return err
	case <-time.After(patience):
		return fmt.Errorf("%w: it did not return within %v", errMisbehaved, patience)
	case <-ctx.Done():
		return fmt.Errorf("%w: it had not returned when the check ended", errMisbehaved)
	}
}

// together runs f on several goroutines, and returns the first error.
func together(f func(worker int) error) error {
	var group errgroup.Group
	for worker := range goroutines {
		group.Go(func() error { return f(worker) })
	}
	return group.Wait()
}

// A lender makes the byte slices of a call's arguments.
type lender func(string) []byte

// fresh lends slices that nobody else touches. The empty one is nil.
func fresh(s string) []byte { return slices.Clip(append([]byte(nil), s...)) }

// A readCall is one call of Read.
type readCall struct {
	place
	span
	lend        lender // nil for fresh
	stopAfter   int    // rows; 0 for never
	cancelAfter int    // rows; 0 for never, and negative for before the call
	dawdle      bool   // lets other goroutines run before it looks at a row
}

func (c readCall) on(ctx context.Context, source rowcache.Source) ([]row, error) {
	if c.lend == nil {
		c.lend = fresh
	}
	r := rowcache.Range{Start: c.lend(c.start), End: c.lend(c.end), Reverse: c.reverse, Limit: c.limit}
	partition := c.lend(c.partition)
	own, cancel := context.WithCancel(ctx)
	defer cancel()
	if c.cancelAfter < 0 {
		cancel()
	}
	var rows []row
	err := call(ctx, func() error {
		// The loop itself panics if the source goes on after it has ended.
		for got, err := range source.Read(own, c.table, partition, r) {
			if err != nil {
				return err
			}
			if c.dawdle {
				runtime.Gosched()
			}
			if rows = append(rows, row{string(got.Key), string(got.Value)}); len(rows) == c.stopAfter {
				break
			}
			if len(rows) == c.cancelAfter {
				cancel()
			}
		}
		return nil
	})
	switch {
	case errors.Is(err, errMisbehaved):
		return nil, fmt.Errorf("%v: %w", c, err)
	case err != nil:
		return rows, fmt.Errorf("%v: %w", c, err)
	}
	return rows, nil
}

// expect makes the call, and compares the answer with a model's.
func (c readCall) expect(ctx context.Context, source rowcache.Source, m model) error {
	want := m.read(c.place, c.span)
	if c.stopAfter > 0 {
		want = want[:min(c.stopAfter, len(want))]
	}
	// One row too many is enough to tell, and an endless source must not fill the memory.
	if c.stopAfter == 0 {
		c.stopAfter = len(want) + rowsNearBound
	}
	got, err := c.on(ctx, source)
	if err != nil {
		return err
	}
	return c.compare(got, want)
}

func expectPlaces(ctx context.Context, source rowcache.Source, m model, places []place) error {
	for _, p := range places {
		if err := (readCall{place: p}).expect(ctx, source, m); err != nil {
			return err
		}
	}
	return nil
}

func lendMutations(mutations []mutation, lend lender) []rowcache.Mutation {
	lent := make([]rowcache.Mutation, len(mutations))
	for i, w := range mutations {
		lent[i] = rowcache.Mutation{Op: w.op, Table: w.table, Partition: lend(w.partition), Key: lend(w.key), End: lend(w.end), Value: lend(w.value)}
	}
	return lent
}

// send makes one write, and leaves the model alone.
func (s *suite) send(ctx context.Context, mutations ...mutation) error {
	own, cancel := context.WithCancel(ctx)
	defer cancel()
	if err := call(ctx, func() error { return s.change(own, lendMutations(mutations, fresh)) }); err != nil {
		return fmt.Errorf("%v: %w", writeCall(mutations), err)
	}
	return nil
}
