package writebuf

import (
	"errors"
	"fmt"
	"log/slog"

	"github.com/shoal/shoal/rowcache/internal/mutation"
)

// ErrRefused marks the error of a write that its source will never accept.
var ErrRefused = errors.New("rowcache: the source has refused the write")

// A Reporter tells a cache's users of a batch that is given up. It calls withdraw once, which
// makes readers stop seeing the batch.
type Reporter func(batch []mutation.Mutation, cause error, withdraw func())

// refusals sums up the batches of a buffer that were given up.
type refusals struct {
	writes   int64 // ever
	reported int64 // of those, by a call that has returned
	last     error
}

// refuse gives up a batch, which is the first that is not flushed. Its failed write has made the
// shards forget its keys.
func (b *Buffer) refuse(batch []mutation.Mutation, names []string, cause error) {
	g := b.group
	last := batch[len(batch)-1].Position
	slog.Error("rowcache: the source has refused write-behind writes, which are lost", "tables", names, "writes", len(batch), "error", cause)
	g.Report(batch, cause, func() {
		g.Snapshots.HoldOff()
		defer g.Snapshots.Allow()
		b.mu.Lock()
		defer b.mu.Unlock()
		b.withdrawn = last
		b.publish()
	})
	g.refused.Add(int64(len(batch)))

	b.mu.Lock()
	defer b.mu.Unlock()
	b.refusals.writes += int64(len(batch))
	b.refusals.last = fmt.Errorf("tables %q: %w", names, cause)
	b.flushed = last
	b.broadcast()
}

// report returns an error for the writes that were refused after the first so many.
func (r *refusals) report(after int64) error {
	if r.writes == after {
		return nil
	}
	r.reported = r.writes
	return fmt.Errorf("rowcache: %d writes were refused, and are lost; the last were to %w", r.writes-after, r.last)
}

// Unreported returns an error for the refused writes that no flush has told of.
func (g *Group) Unreported() error {
	return g.each(func(b *Buffer) error { return b.refusals.report(b.refusals.reported) })
}
