package main

import (
	"context"
	"errors"
	"time"

	"github.com/shoal/shoal/rowcache"
	"github.com/shoal/shoal/rowcache/key"
	"github.com/shoal/shoal/test/harness"
)

// A pulse is a commit to the one row that changes only while an instance is frozen.
type pulse struct {
	N         int64
	Committed time.Time // by then
}

// freeze stops a cache's process, commits a pulse, and lets it go on once that is older than maxLag.
func freeze(ctx context.Context, f *fleet, watchers harness.Fleet) error {
	if err := watchers[0].Freeze(); err != nil {
		return err
	}
	err := f.db.QueryRowContext(ctx, "UPDATE pulses SET n = n + 1 RETURNING n").Scan(&f.pulse.N)
	f.pulse.Committed = time.Now()
	time.Sleep(maxLag + 100*time.Millisecond)
	return errors.Join(err, watchers[0].Thaw())
}

// afterThaw is how long the reads go on, while the feed works through what it has missed.
const afterThaw = 200 * time.Millisecond

// watchFreeze reads the pulse without a pause, so that after the thaw a read starts before the
// feed's goroutines have noticed anything.
func (in *instance) watchFreeze(ctx context.Context) watch {
	var (
		lastStart    = map[int64]time.Time{} // of a read that showed each pulse
		previous     time.Time
		trusted, met bool // before the latest read, and before the freeze
		reads        int
	)
	read := func(ctx context.Context) error {
		start := time.Now()
		if !previous.IsZero() && start.Sub(previous) > maxLag {
			met = met || trusted
		}
		previous = start
		trusted = in.feedErr() == nil
		reads++
		n, err := in.readPulse(ctx, reads)
		if err == nil {
			lastStart[n] = start
		}
		return err
	}
	if err := read(ctx); err != nil { // so that it is cached
		in.tally.Expected(err)
	}
	stop := in.tally.Repeat(ctx, harness.Every(0), read)
	return func(ctx context.Context, end order) (bool, error) {
		time.Sleep(afterThaw)
		stop()
		if err := read(ctx); err != nil { // one at least starts after the thaw
			in.tally.Expected(err)
			return false, nil
		}
		var behind time.Duration
		for n, start := range lastStart {
			if n < end.Pulse.N {
				behind = max(behind, start.Sub(end.Pulse.Committed))
			}
		}
		in.tally.Score(withinMaxLag, met, behind <= maxLag, "a read missed a commit from %v before its start", behind)
		return met, nil
	}
}

// readPulse takes turns among the ways to read, since each must look at the clock.
func (in *instance) readPulse(ctx context.Context, turn int) (n int64, err error) {
	partition := key.Append(nil, 0)
	value := []byte(nil)
	switch turn % 4 {
	case 0:
		value, _, err = in.pulses.Get(ctx, partition, nil, nil)
	case 1:
		for row, err := range in.pulses.Scan(ctx, partition, rowcache.Range{}) {
			return number(row.Value, 0), err
		}
	case 2:
		return in.pool.number(ctx, "SELECT n FROM pulses")
	default:
		err = in.cache.ViewWithRetry(ctx, func(s *rowcache.Snapshot) error {
			value, _, err = s.Get(ctx, in.pulses, partition, nil, nil)
			return err
		})
	}
	return number(value, 0), err
}
