package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/shoal/shoal/rowcache"
)

// measureLatency times one write at a time, of a key that every cache holds, from its start.
func (f *fleet) measureLatency(ctx context.Context, p *printer) error {
	// Observers are told once a cache has changed. Polling would take a core from the server.
	forgotten := make(chan time.Time, len(f.readers))
	note := func() {
		select {
		case forgotten <- time.Now():
		default: // more changes than writes, which timeWrite finds out
		}
	}
	for _, in := range f.readers {
		stop, err := in.users.Table().Untyped().Observe(ctx, func([]rowcache.Mutation) func() { return note })
		if err != nil {
			return err
		}
		defer stop()
	}
	var returned, each, all, synced []time.Duration
	for end := time.Now().Add(f.duration); len(all) == 0 || time.Now().Before(end); {
		write, effects, err := f.timeWrite(ctx, int64(len(all)), forgotten)
		if err != nil {
			return err
		}
		returned, each, all = append(returned, write), append(each, effects...), append(all, slices.Max(effects))

		start := time.Now()
		if err := f.readers[len(all)%len(f.readers)].plane.Sync(ctx); err != nil {
			return err
		}
		synced = append(synced, time.Since(start))
		time.Sleep(slices.Max(effects)) // its message goes to all, and must not delay the next write
	}
	p.row("%d writes, one at a time\tp50, ms\tp99\tmax", len(all))
	p.row("the write returns\t%s", percentiles(returned))
	p.row("a cache has forgotten the key\t%s", percentiles(each))
	p.row("all have\t%s", percentiles(all))
	p.row("a Sync with nothing to wait for\t%s", percentiles(synced))
	return nil
}

func (f *fleet) timeWrite(ctx context.Context, id int64, forgotten <-chan time.Time) (write time.Duration, effects []time.Duration, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for _, in := range f.readers {
		if _, _, err := in.users.Get(ctx, id); err != nil {
			return 0, nil, err
		}
	}
	if err := f.expectHolders(id, len(f.readers)); err != nil {
		return 0, nil, err
	}
	start := time.Now()
	if err := f.writer.users.Put(ctx, id, id); err != nil {
		return 0, nil, err
	}
	write = time.Since(start)
	for range f.readers {
		select {
		case at := <-forgotten:
			effects = append(effects, at.Sub(start))
		case <-ctx.Done():
			return 0, nil, fmt.Errorf("only %d caches heard of a write: %w", len(effects), ctx.Err())
		}
	}
	return write, effects, f.expectHolders(id, 0)
}

func (f *fleet) expectHolders(id int64, want int) (err error) {
	holders := 0
	for _, in := range f.readers {
		_, found, getErr := in.users.GetCached(id)
		err = errors.Join(err, getErr)
		if found {
			holders++
		}
	}
	if err == nil && holders != want {
		return fmt.Errorf("%d caches hold key %d, not %d", holders, id, want)
	}
	return err
}

func percentiles(times []time.Duration) string {
	slices.Sort(times)
	at := func(percent int) float64 { return times[(len(times)-1)*percent/100].Seconds() * 1e3 }
	return fmt.Sprintf("%.3f\t%.3f\t%.3f", at(50), at(99), at(100))
}
