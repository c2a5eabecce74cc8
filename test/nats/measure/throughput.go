package main

import (
	"context"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/shoal/shoal/rowcache/typed"
)

type load struct {
	name             string
	goroutines, keys int // keys in each write
}

var loads = []load{
	{"one writer", 1, 1},
	{"64 writers", 64, 1},
	{"one writer, batches of 100", 1, 100},
}

// measureThroughput counts the time until every cache has applied the last write. So a backlog
// does not flatter it, unless a cache skips that by a gap.
func (f *fleet) measureThroughput(ctx context.Context, p *printer) error {
	p.row("at full speed\tkeys/s\tmessages/s\tbytes/key\tservers' CPU, µs/delivery\tcache's CPU, µs/key\tthen all Sync, ms\tsuspensions\tgaps")
	for _, l := range loads {
		var keys int64
		var syncing time.Duration
		u, err := f.usageOf(func() (err error) {
			if keys, err = f.write(ctx, l); err != nil {
				return err
			}
			defer func(start time.Time) { syncing = time.Since(start) }(time.Now())
			return f.sync(ctx)
		})
		if err != nil {
			return err
		}
		seconds := u.elapsed.Seconds()
		readers := float64(len(f.readers))
		p.row("%s\t%.0f\t%.0f\t%.1f\t%.2f\t%.2f\t%d\t%d\t%d", l.name,
			float64(keys)/seconds, float64(u.applied)/readers/seconds, float64(u.bytesIn)/readers/float64(keys),
			microseconds(u.serverCPU)/float64(u.applied), microseconds(u.cacheCPU)/(readers+1)/float64(keys),
			syncing.Milliseconds(), u.suspensions, u.gaps)
	}
	return nil
}

// write returns the number of keys that it has written, each once.
func (f *fleet) write(ctx context.Context, l load) (int64, error) {
	var keys atomic.Int64
	var writers errgroup.Group
	end, users := time.Now().Add(f.duration), f.writer.users
	for range l.goroutines {
		writers.Go(func() error {
			var batch typed.Batch
			for {
				batch.Reset()
				for range l.keys {
					users.Table().In(&batch).Put(keys.Add(1), struct{}{}, 0)
				}
				if err := batch.Apply(ctx, users.Cache()); err != nil || time.Now().After(end) {
					return err
				}
			}
		})
	}
	err := writers.Wait()
	return keys.Load(), err
}
