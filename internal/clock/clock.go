// Package clock is the clock that deadlines go by, and a cheaper upper bound on it.
//
// It is Go's monotonic clock plus the time for which the machine was suspended. The monotonic clock
// stands still meanwhile, and the wall clock does not, so each forward jump of the wall clock counts
// as time that has passed. That also covers a virtual machine that was paused without knowing it.
// A wall clock that is merely set forward makes deadlines early, and never late.
//
// A clock that a goroutine ticks would be cheap too, but it is late after the process was
// stopped or starved. The bound comes from the processor's counter, which runs on meanwhile.
// It costs a third of reading the clock. Only Linux has it: elsewhere the bound is the clock.
package clock

import (
	"sync"
	"sync/atomic"
	"time"
)

const (
	// slack is how far the bound is above the reading that it was made from. A window of the
	// counter lasts under a millisecond, and at most this long at the slowest rate there is.
	slack = 16 * time.Millisecond
	// checkInterval is how often the wall clock is read. Suspending and resuming take the
	// monotonic clock further than this, so the first reading afterwards includes the suspension.
	checkInterval = time.Millisecond
	// leastJump is above the error in comparing the two clocks.
	leastJump = 20 * time.Millisecond
	// longestJump keeps a wall clock that starts in 1970 from ending deadlines that stand for "never".
	longestJump = 365 * 24 * time.Hour
)

// Since is [time.Since] that includes the time for which the machine was suspended.
func Since(t time.Time) time.Duration {
	now := time.Now()
	return max(now.Sub(t), now.Round(0).Sub(t))
}

// until is [time.Until] for a time that may have been computed before a suspension.
func until(t, now time.Time) time.Duration { return min(t.Sub(now), t.Round(0).Sub(now)) }

// A Clock counts from its start. It is safe for concurrent use.
type Clock struct {
	epoch  time.Time
	window uint64 // in ticks; zero if the counter is not to be trusted

	// For a window of ticks from anchor, the time is below bound.
	anchor atomic.Uint64
	bound  atomic.Int64

	nextCheck atomic.Int64 // the monotonic time at which the wall clock is read again
	suspended atomic.Int64 // the sum of the forward jumps
	wallLead  atomic.Int64 // how far the wall clock had gained on the monotonic one at the last jump
	jumping   sync.Mutex
}

// Start starts a zero clock.
func (c *Clock) Start() {
	c.epoch = time.Now().Add(-1)
	// In a bubble of package synctest, times have no monotonic reading, and jump.
	if bubbled := c.epoch == c.epoch.Round(0); !bubbled { //nolint:staticcheck // Equal would ignore that reading
		c.window = trustedWindow()
	}
	c.wallLead.Store(int64(c.measureWallLead()))
	c.renew()
}

// Now reads the clock. It is never zero.
func (c *Clock) Now() time.Duration {
	if running := time.Since(c.epoch); int64(running) < c.nextCheck.Load() {
		return running + time.Duration(c.suspended.Load())
	}
	return c.reading(time.Now())
}

// reading returns the clock's reading at the present time, which its caller has just taken.
func (c *Clock) reading(now time.Time) time.Duration {
	running := now.Sub(c.epoch)
	if (c.wallLeadAt(now) - time.Duration(c.wallLead.Load())).Abs() >= leastJump {
		c.noteJump()
	}
	if int64(running) >= c.nextCheck.Load() {
		c.nextCheck.Store(int64(running + checkInterval))
	}
	return running + time.Duration(c.suspended.Load())
}

func (c *Clock) wallLeadAt(now time.Time) time.Duration {
	return now.Round(0).Sub(c.epoch) - now.Sub(c.epoch)
}

// measureWallLead takes a median, since a thread may be preempted between its readings of the two clocks.
func (c *Clock) measureWallLead() time.Duration {
	x, y, z := c.wallLeadAt(time.Now()), c.wallLeadAt(time.Now()), c.wallLeadAt(time.Now())
	return max(min(x, y), min(max(x, y), z))
}

func (c *Clock) noteJump() {
	c.jumping.Lock()
	defer c.jumping.Unlock()
	lead := c.measureWallLead()
	jump := lead - time.Duration(c.wallLead.Load())
	if jump >= leastJump {
		c.suspended.Add(int64(min(jump, longestJump)))
	}
	if jump.Abs() >= leastJump {
		c.wallLead.Store(int64(lead)) // last, so that whoever finds no jump has the new sum
	}
}

// Time returns a reading as a time. Compare that by [Clock.At], which notices a later suspension.
func (c *Clock) Time(reading time.Duration) time.Time {
	now := time.Now()
	return now.Add(reading - c.reading(now))
}

// At returns what the clock reads at a time. That is below zero for a time before its start.
func (c *Clock) At(t time.Time) time.Duration {
	now := time.Now()
	reading := c.reading(now)
	return reading + min(until(t, now), 1<<63-1-reading)
}

// Bound returns no less than Now would have at the start of the call, and at most 16 ms more
// than at its end.
func (c *Clock) Bound() time.Duration {
	// A counter that has gone back is outside the window too.
	if c.window != 0 && ticks()-c.anchor.Load() < c.window {
		return time.Duration(c.bound.Load())
	}
	return c.renew()
}

func (c *Clock) renew() time.Duration {
	if c.window == 0 {
		return c.Now()
	}
	anchor := ticks()
	now := c.reading(time.Now())
	// The bound only rises, and does so first. So it holds for whichever anchor a reader has seen.
	for old := c.bound.Load(); old < int64(now+slack) && !c.bound.CompareAndSwap(old, int64(now+slack)); {
		old = c.bound.Load()
	}
	c.anchor.Store(anchor)
	return now
}
