package writebuf

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/mutation"
)

const (
	// A call of the source's Write ends with the first batch that takes it past either of these.
	flushWrites = 1024
	flushBytes  = 1 << 20

	firstRetry, lastRetry = 10 * time.Millisecond, 5 * time.Second
	// drainAttempts is how often Drain lets a source fail before it gives up. The
	// pauses between them add up to a few seconds.
	drainAttempts = 8
	// drainPatience is the part of the timeout for which Drain waits on a silent source,
	// once on the attempt under way and once on a new one.
	drainPatience = 8
)

// flushAll is the flusher, which runs until the buffer is empty or the cache is closed.
func (b *Buffer) flushAll() {
	call.Label("flush")
	for {
		invariants.Reach(invariants.BeforeMessage)
		g := b.seal()
		if g == nil {
			return
		}
		for rest := g.batches; len(rest) > 0; {
			n := 0
			for writes, size := 0, 0; n < len(rest) && writes < invariants.Limit(flushWrites) && size < flushBytes; n++ {
				writes += len(rest[n])
				for _, m := range rest[n] {
					size += len(m.Partition) + m.RowSize()
				}
			}
			if !b.deliver(rest[:n]) {
				return
			}
			rest = rest[n:]
		}
	}
}

// deliver writes some batches through as one, and reports false if the cache was closed first.
// If the source refuses them, it halves them until it finds those at fault.
func (b *Buffer) deliver(batches []batch) bool {
	all := slices.Concat(batches...)
	writes := make([]mutation.Mutation, len(all))
	for i, m := range all {
		writes[i] = *m
	}
	err := b.retry(writes)
	switch half := len(batches) / 2; {
	case !errors.Is(err, ErrRefused):
		return err == nil
	case half > 0:
		return b.deliver(batches[:half]) && b.deliver(batches[half:])
	}
	b.refuse(writes, tablesOf(all), err)
	return true
}

// seal lets go of the memtable that was flushed, and returns the next, or nil.
func (b *Buffer) seal() *generation {
	b.group.Snapshots.HoldOff()
	defer b.group.Snapshots.Allow()
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.sealed != nil {
		b.release(b.sealed)
	}
	b.active, b.sealed = nil, b.active
	b.publish()
	b.broadcast()
	return b.sealed
}

// retry writes a batch through until that succeeds, the source refuses it or the cache is
// closed. An attempt that failed may have committed, and repeating it changes nothing
// more. But it must have returned, or it could commit after later writes.
func (b *Buffer) retry(batch []mutation.Mutation) error {
	g := b.group
	for pause := firstRetry; !g.Life.Closed(); pause = min(2*pause, lastRetry) {
		ctx, cancel := g.Life.Bounded(context.Background())
		b.mu.Lock()
		b.cancel = cancel
		b.mu.Unlock()
		err := <-call.Go(func() error { return b.through(ctx, batch) })
		cancel()

		b.mu.Lock()
		b.failure = nil
		switch {
		case err == nil:
			b.flushed = batch[len(batch)-1].Position
		case !errors.Is(err, ErrRefused):
			b.failure = err
			b.failures++
			g.failures.Add(1)
		}
		settled := b.failure == nil
		b.broadcast()
		b.mu.Unlock()
		if settled {
			return err
		}
		if g.closing.Load() > 0 {
			pause = min(pause, lastRetry/drainAttempts)
		}
		select {
		case <-time.After(pause):
		case <-b.hurry:
		case <-g.Life.Done():
		}
	}
	return call.ErrClosed
}

// Flush returns once the source has the writes so far, or an attempt has failed. It also returns
// an error for the refused writes that no call had returned one for when it began.
func (b *Buffer) Flush(ctx context.Context) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	reported := b.refusals.reported
	if err := b.awaitFlushed(ctx, b.written, b.failures+1); err != nil {
		return err
	}
	return b.refusals.report(reported)
}

func (b *Buffer) awaitFlushed(ctx context.Context, goal mutation.Position, failures int64) error {
	if b.failure != nil {
		select {
		case b.hurry <- struct{}{}:
		default:
		}
	}
	for b.flushed < goal {
		if b.failures >= failures && b.failure != nil {
			return b.notFlushed(b.failure)
		}
		if err := b.awaitChange(ctx); err != nil {
			return err
		}
	}
	return nil
}

// notFlushed says which writes the source does not have.
func (b *Buffer) notFlushed(cause error) error {
	writes := slices.DeleteFunc(flatten(b.batches()), func(m *mutation.Mutation) bool { return m.Position <= b.flushed })
	return fmt.Errorf("rowcache: %d writes are not flushed, to tables %q: %w", len(writes), tablesOf(writes), cause)
}

func tablesOf(writes []*mutation.Mutation) (names []string) {
	for _, m := range writes {
		names = append(names, m.Table.Name)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// each runs f on all the buffers at once, each under its lock.
func (g *Group) each(f func(*Buffer) error) error {
	return call.Each(g.buffers.Load(), func(b *Buffer) error {
		b.mu.Lock()
		defer b.mu.Unlock()
		return f(b)
	})
}

// drain waits for as long as the flusher makes progress.
func (b *Buffer) drain() error {
	patience := b.group.Life.Timeout / drainPatience
	for failures, stalls := b.failures+drainAttempts, 0; b.flushed < b.written; {
		ctx, cancel := context.WithTimeout(context.Background(), patience)
		err := b.awaitFlushed(ctx, b.flushed+1, failures)
		cancel()
		switch {
		case err == nil || b.flushed == b.written:
			stalls = 0
		case !errors.Is(ctx.Err(), context.DeadlineExceeded):
			return err
		case stalls > 0:
			if b.failure != nil && !errors.Is(b.failure, context.Canceled) { // which is drain's own doing
				return b.notFlushed(b.failure)
			}
			return b.notFlushed(fmt.Errorf("the source has not answered for %v: %w", 2*patience, err))
		default:
			stalls++
			b.cancel()
		}
	}
	return nil
}

// Flush is [Buffer.Flush] of every buffer.
func (g *Group) Flush(ctx context.Context) error {
	return call.Each(g.buffers.Load(), func(b *Buffer) error { return b.Flush(ctx) })
}

// Drain flushes while it holds new writes off. If that succeeds, it ends the cache's life
// before any can come.
func (g *Group) Drain() error {
	g.closing.Add(1)
	err := g.each((*Buffer).drain)
	if err == nil || g.Life.Closed() {
		g.Life.End()
		err = nil
	}
	g.closing.Add(-1)
	for _, b := range g.buffers.Load() {
		b.mu.Lock()
		b.broadcast()
		b.mu.Unlock()
	}
	return err
}

// Abandon ends the cache's life, and returns an error for the writes that this gives up.
func (g *Group) Abandon() error {
	if g.Life.Closed() {
		return nil
	}
	g.Life.End()
	return g.each(func(b *Buffer) error {
		if b.flushed == b.written {
			return nil
		}
		return b.notFlushed(cmp.Or(b.failure, errors.New("they were given up")))
	})
}
