package call

import (
	"context"
	"time"
)

// Insist returns the context for a write that must be made even if its caller's has ended, since
// it would otherwise leave a stale row. The result never ends, and has a [Hurry] instead.
func Insist(ctx context.Context) context.Context {
	if ctx.Done() == nil {
		return ctx
	}
	return insistent{ctx}
}

// Hurry returns a channel that is closed once a write under [Insist] should stop waiting for the
// user's code. For any other context, it returns nil.
func Hurry(ctx context.Context) <-chan struct{} {
	if c, ok := ctx.(insistent); ok {
		return c.caller.Done()
	}
	return nil
}

type insistent struct{ caller context.Context }

func (insistent) Deadline() (time.Time, bool) { return time.Time{}, false }
func (insistent) Done() <-chan struct{}       { return nil }
func (insistent) Err() error                  { return nil }
func (c insistent) Value(key any) any         { return context.WithoutCancel(c.caller).Value(key) }
