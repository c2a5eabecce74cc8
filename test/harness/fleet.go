package harness

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shoal/shoal/test/harness/child"
)

// Patience bounds each wait that should end by itself. It is far beyond what a loaded machine needs.
const Patience = time.Minute

// A Fleet is the processes that have a cache each.
type Fleet []*child.Process

// Start starts n processes at once. After an error, it leaves none running.
func Start(n int, start func(i int) (*child.Process, error)) (Fleet, error) {
	f := make(Fleet, n)
	err := f.together(func(i int) (err error) {
		f[i], err = start(i)
		return err
	})
	if err != nil {
		return nil, errors.Join(err, f.Kill())
	}
	return f, nil
}

// AskAll sends each process an order, and waits for their replies.
func AskAll[Reply, Order any](f Fleet, order Order) ([]Reply, error) {
	replies := make([]Reply, len(f))
	return replies, f.together(func(i int) (err error) {
		replies[i], err = child.Ask[Reply](f[i], order)
		return err
	})
}

// Finish ends the processes, and returns their reports.
func (f Fleet) Finish() ([]Report, error) {
	reports := make([]Report, len(f))
	return reports, f.together(func(i int) error { return f[i].Finish(&reports[i]) })
}

// Kill ends the processes that are left.
func (f Fleet) Kill() (err error) {
	for _, p := range f {
		if p != nil {
			err = errors.Join(err, p.Kill())
		}
	}
	return err
}

func (f Fleet) together(call func(i int) error) error {
	errs := make([]error, len(f))
	var calls sync.WaitGroup
	for i := range f {
		calls.Go(func() {
			if err := call(i); err != nil {
				errs[i] = fmt.Errorf("cache %d: %w", i+1, err)
			}
		})
	}
	calls.Wait()
	return errors.Join(errs...)
}

// Await calls try until it succeeds. If ctx or [Patience] ends first, it returns try's last error.
func Await(ctx context.Context, try func() error) error {
	for deadline := time.Now().Add(Patience); ; time.Sleep(5 * time.Millisecond) {
		if err := try(); err == nil || ctx.Err() != nil || time.Now().After(deadline) {
			return err
		}
	}
}

// Raise makes a number at least to.
func Raise(number *atomic.Int64, to int64) {
	for old := number.Load(); to > old && !number.CompareAndSwap(old, to); {
		old = number.Load()
	}
}
