package clock

import (
	"math"
	"sync"
	"testing"
	"testing/synctest"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func started() *Clock {
	c := new(Clock)
	c.Start()
	return c
}

// Nothing renews the bound during a pause, as in a process that is stopped.
func TestBoundIsNeverLate(t *testing.T) {
	c := started()
	var readers sync.WaitGroup
	for range 4 {
		readers.Go(func() {
			for _, pause := range []time.Duration{0, 100 * time.Microsecond, time.Millisecond, 3 * slack} {
				time.Sleep(pause)
				for range 20_000 {
					before, bound, after := c.Now(), c.Bound(), c.Now()
					if bound < before || bound > after+slack {
						assert.Failf(t, "the bound is off", "%v, between %v and %v", bound, before, after)
						return
					}
				}
			}
		})
	}
	readers.Wait()
}

func TestCounterThatGoesBackIsNotBelieved(t *testing.T) {
	c := started()
	c.anchor.Store(ticks() + 1<<40)
	c.bound.Store(0)
	before := c.Now()
	require.GreaterOrEqual(t, c.Bound(), before)
}

func TestBoundFollowsAFakeClock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := started()
		time.Sleep(time.Hour)
		require.Equal(t, time.Hour+1, c.Bound())
	})
}

// setWallClock makes it look to a clock as if the wall clock had jumped, and the monotonic one had not.
func setWallClock(c *Clock, by time.Duration) {
	c.wallLead.Add(-int64(by))
	time.Sleep(2 * slack)
}

// beforeSuspension returns the present, as it would be had it been read before a suspension.
func beforeSuspension(t *testing.T, length time.Duration) time.Time {
	now := time.Now()
	then := now.Add(-length)
	type layout struct {
		wall      uint64
		monotonic int64
	}
	(*layout)(unsafe.Pointer(&then)).monotonic = (*layout)(unsafe.Pointer(&now)).monotonic
	require.Zero(t, now.Sub(then))
	return then
}

func TestASuspensionCountsOnce(t *testing.T) {
	for name, read := range map[string]func(*Clock) time.Duration{"now": (*Clock).Now, "bound": (*Clock).Bound} {
		c := started()
		setWallClock(c, time.Hour)
		for range 3 {
			assert.InDelta(t, time.Hour+time.Minute, read(c), float64(time.Minute), name)
			time.Sleep(2 * checkInterval)
		}
		assert.InDelta(t, time.Hour, until(c.Time(2*time.Hour), time.Now()), float64(time.Minute))
		assert.InDelta(t, 2*time.Hour, c.At(time.Now().Add(time.Hour)), float64(time.Minute))
	}
}

func TestAWallClockThatIsSetBackDelaysNoDeadline(t *testing.T) {
	c := started()
	before := c.Now()
	setWallClock(c, -time.Hour)
	assert.InDelta(t, before+time.Minute, c.Now(), float64(time.Minute))
	setWallClock(c, time.Hour/2)
	assert.Greater(t, c.Now(), time.Hour/2)
}

func TestAWallClockThatWasNeverSetEndsNoRowThatIsKeptForEver(t *testing.T) {
	c := started()
	setWallClock(c, 60*longestJump)
	assert.Less(t, c.Now(), 2*longestJump)
}

func TestATimeFromBeforeASuspensionIsOld(t *testing.T) {
	then := beforeSuspension(t, time.Hour)
	assert.GreaterOrEqual(t, Since(then), time.Hour)
	assert.Negative(t, until(then.Add(time.Minute), time.Now()))
	assert.Negative(t, started().At(then.Add(time.Minute)))
}

func TestTimesAreExactOnAFakeClock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := started()
		began := time.Now()
		time.Sleep(time.Hour)
		assert.Equal(t, time.Hour, Since(began))
		assert.Equal(t, -time.Hour, until(began, time.Now()))
		assert.Equal(t, time.Minute, c.At(c.Time(time.Minute)))
		assert.Equal(t, time.Duration(math.MaxInt64), c.At(began.AddDate(1000, 0, 0)))
		assert.Negative(t, c.At(time.Time{}))
	})
}

func BenchmarkClock(b *testing.B) {
	c := started()
	for name, read := range map[string]func() time.Duration{"now": c.Now, "bound": c.Bound} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				read()
			}
		})
	}
}
