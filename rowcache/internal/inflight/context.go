package inflight

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/shoal/shoal/internal/nested"
	"github.com/shoal/shoal/rowcache/internal/call"
)

// A loadContext has the values of a load's first reader, and ends with the cache or when the
// load has no reader left. It makes its channel only if the source asks for that.
type loadContext struct {
	life   *call.Life
	values context.Context
	// shared, if set, is the context of the call that reads this load with others.
	shared  *loadContext
	members atomic.Int32 // of a shared one: the loads that are not cancelled

	abandoned atomic.Bool
	ended     atomic.Bool
	inner     atomic.Pointer[cancellable]
}

type cancellable struct {
	context.Context
	cancel context.CancelFunc
}

func (c *loadContext) cancel() {
	if c.abandoned.Swap(true) {
		return
	}
	c.release()
	if c.shared != nil && c.shared.members.Add(-1) == 0 {
		c.shared.cancel()
	}
}

// release ends the context of a load that has finished.
func (c *loadContext) release() {
	c.ended.Store(true)
	if inner := c.inner.Load(); inner != nil {
		inner.cancel()
	}
}

func (c *loadContext) Deadline() (time.Time, bool) { return time.Time{}, false }

func (c *loadContext) Done() <-chan struct{} {
	if c.inner.Load() == nil {
		inner := new(cancellable)
		inner.Context, inner.cancel = context.WithCancel(c.life.Context)
		if !c.inner.CompareAndSwap(nil, inner) || c.ended.Load() {
			inner.cancel()
		}
	}
	return c.inner.Load().Done()
}

func (c *loadContext) Err() error {
	if !c.ended.Load() && c.life.Err() == nil {
		return nil
	}
	<-c.Done() // which is closed, or about to be
	return context.Canceled
}

func (c *loadContext) Value(key any) any {
	if key == (nested.Key{}) {
		return true
	}
	if inner := c.inner.Load(); inner != nil {
		return call.Value(inner, c.values, key)
	}
	return context.WithoutCancel(c.values).Value(key)
}
