// Package call makes and awaits calls into code of the user's, which may panic or hang.
package call

import (
	"context"
	"errors"
	"runtime/pprof"
	"sync"
	"sync/atomic"
	"time"
)

// ErrClosed is what calls return once their cache is closed.
var ErrClosed = errors.New("rowcache: closed")

// ErrExited is the result of a call that ended its goroutine.
var ErrExited = errors.New("rowcache: the source ended its goroutine")

// A Life is the time for which a cache is open. As a context, it ends with the cache.
type Life struct {
	context.Context
	// Timeout bounds each call that the cache starts by itself.
	Timeout time.Duration

	cancel context.CancelFunc
	closed atomic.Bool
}

// NewLife returns the life of a new cache.
func NewLife(timeout time.Duration) *Life {
	l := &Life{Timeout: timeout}
	l.Context, l.cancel = context.WithCancel(context.Background())
	return l
}

// End refuses new calls, and cancels those under way.
func (l *Life) End() {
	l.closed.Store(true)
	l.cancel()
}

// Closed reports whether the life has ended.
func (l *Life) Closed() bool { return l.closed.Load() }

// Ready returns why a call must not start, if there is a reason.
func (l *Life) Ready(ctx context.Context) error {
	if l.Closed() {
		return ErrClosed
	}
	return ctx.Err()
}

// Await waits until done is closed or ctx or the life has ended, and returns [Life.Ready].
func (l *Life) Await(ctx context.Context, done <-chan struct{}) error {
	select {
	case <-done:
	case <-l.Done():
	case <-ctx.Done():
	}
	return l.Ready(ctx)
}

// Sleep is [Life.Await] for a time.
func (l *Life) Sleep(ctx context.Context, d time.Duration) error {
	if d <= 0 {
		return l.Ready(ctx)
	}
	due := make(chan struct{})
	defer time.AfterFunc(d, func() { close(due) }).Stop()
	return l.Await(ctx, due)
}

// Detach returns a context with the values of ctx that ends with the life, for a call
// that may outlast its caller.
func (l *Life) Detach(ctx context.Context) context.Context { return &detached{l.Context, ctx} }

// Bounded is [Life.Detach] with the life's timeout.
func (l *Life) Bounded(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(l.Detach(ctx), l.Timeout)
}

type detached struct {
	context.Context
	values context.Context
}

func (d *detached) Value(key any) any { return Value(d.Context, d.values, key) }

// Value answers for a context that ends with one context and has the values of another.
// It asks the first for the key by which package context derives without a goroutine.
func Value(ends, values context.Context, key any) any {
	if value := ends.Value(key); value != nil {
		return value
	}
	return context.WithoutCancel(values).Value(key)
}

// Go is [Guard] on a new goroutine. The channel gets one result, however that ends.
func Go(f func() error) <-chan error {
	result := make(chan error, 1)
	go func() {
		err := ErrExited
		defer func() { result <- err }()
		err = Guard(f)
	}()
	return result
}

// Each runs f on all the items at once, so that no source waits for another, and joins the errors.
func Each[T any](items []T, f func(T) error) error {
	if len(items) == 1 {
		return f(items[0])
	}
	errs := make([]error, len(items))
	var all sync.WaitGroup
	for i, item := range items {
		all.Go(func() { errs[i] = f(item) })
	}
	all.Wait()
	return errors.Join(errs...)
}

// Label names the work of the current goroutine in profiles.
func Label(work string) {
	pprof.SetGoroutineLabels(pprof.WithLabels(context.Background(), pprof.Labels("shoal.work", work)))
}
