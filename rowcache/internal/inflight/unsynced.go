package inflight

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shoal/shoal/internal/invariants"
	"github.com/shoal/shoal/internal/keyspan"
	"github.com/shoal/shoal/rowcache/internal/call"
	"github.com/shoal/shoal/rowcache/internal/memtable"
	"github.com/shoal/shoal/shard"
)

// A load is unsynced if it answers before its table's feed has caught up with it. It then stores
// nothing, and leaves a successor in its place, which stores the rows once the feed has. Until
// then the cache holds nothing of the span, so that no key goes back to an older value:
//
//   - The load forgets the span, and keeps the other loads under way from storing any of it.
//   - The feed's writes that meet a successor's span are forgotten, and not stored.
//   - A reader takes the rows that are unsynced only if it came before any of those writes.

// ErrUnsynced is what a [Fetcher] returns with rows that the feed may be behind.
var ErrUnsynced = errors.New("rowcache: the feed may be behind the rows")

const (
	// Past so much heap in successors, a miss waits for the feed.
	maxBacklogBytes = 64 << 20
	successorBytes  = 1 << 10 // beside the rows
)

// A Backlog is the successors that wait for one feed. Its lock is a leaf.
type Backlog struct {
	// Patience is how long a load waits for the feed.
	Patience time.Duration
	// Sync returns true once the feed has caught up, or false once its reads go through.
	Sync func() bool

	behind atomic.Bool // so that loads do not wait at all
	bytes  atomic.Int64

	mu       sync.Mutex
	waiting  []*Load
	draining bool
}

// Await is a wait for the feed that returns [ErrUnsynced] rather than take long.
func (b *Backlog) Await(ctx context.Context, wait func(context.Context) error) error {
	switch {
	case b.bytes.Load() > maxBacklogBytes:
		return wait(ctx)
	case b.behind.Load():
		return ErrUnsynced
	}
	brief, cancel := context.WithTimeout(ctx, b.Patience)
	defer cancel()
	err := wait(brief)
	if ctx.Err() == nil && errors.Is(err, context.DeadlineExceeded) {
		return ErrUnsynced
	}
	return err
}

// Unsynced reports, to a reader that a load has answered, whether the feed may be behind its rows.
func (l *Load) Unsynced() bool { return l.unsynced }

func (l *Load) heapBytes() int64 { return int64(successorBytes + 2*l.answer.Page.Rows.Size()) }

func (b *Backlog) add(l *Load) {
	b.bytes.Add(l.heapBytes())
	b.mu.Lock()
	defer b.mu.Unlock()
	b.waiting = append(b.waiting, l)
	if !b.draining {
		b.draining = true
		b.behind.Store(true)
		go b.drain()
	}
}

func (b *Backlog) drain() {
	call.Label("catch up")
	for loads := b.take(); len(loads) > 0; loads = b.take() {
		began := time.Now()
		err := <-call.Go(func() error { // a follower or an observer may end the goroutine
			if !b.Sync() {
				return ErrAskAgain // so the successors store nothing
			}
			return nil
		})
		b.behind.Store(time.Since(began) > b.Patience)
		for _, l := range loads {
			b.bytes.Add(-l.heapBytes())
			l.Err = err
			l.finish()
		}
	}
}

func (b *Backlog) take() (loads []*Load) {
	b.mu.Lock()
	defer b.mu.Unlock()
	loads, b.waiting = b.waiting, nil
	if len(loads) == 0 {
		b.draining = false
		b.behind.Store(false)
	}
	return loads
}

// answerUnsynced ends a load whose fetcher has returned [ErrUnsynced].
func (l *Load) answerUnsynced() {
	p := &l.Page
	next := &Load{
		Page: *p, Limit: l.Limit, timing: l.timing, tracker: l.tracker, Backlog: l.Backlog, answer: l,
		ctx: &loadContext{life: l.ctx.life, values: context.Background()},
	}
	next.freshUntil = next.freshUntil.OrSooner(l.soonestRow)
	next.Page.Rows = p.Rows.Clone() // the overlay will change them
	l.Err = call.ErrClosed
	if !l.tracker.Do(shard.Func(func(*shard.Owner) { l.handOver(next) })) {
		return
	}
	step := shard.Func(func(o *shard.Owner) {
		for range invariants.Limit(stepsPerMessage) {
			if done, need := o.Store().Forget(l.ops.Partition, p.Span); o.Done(need) && done {
				l.Err, l.state = nil, finished
				close(l.done)
				return
			}
		}
	})
	for l.state != finished && l.tracker.Change(step) { //nolint:revive // the condition is the work
	}
	l.Backlog.add(next)
}

// handOver puts the successor in the load's place, with all that the load has heard.
func (l *Load) handOver(next *Load) {
	span := keyspan.Set{l.Page.Span.Clone()}
	for _, other := range l.ops.loads {
		if other != l && other.asked.Overlaps(span[0]) {
			other.skip(span)
			other.closed.Store(true)
		}
	}
	for _, w := range l.ops.pending {
		if w.spans.Meets(span) {
			w.effect = max(w.effect, forget)
		}
	}
	next.ops, next.asked, next.origin, next.Keep = l.ops, l.asked, l.origin, l.Keep
	next.overlay, next.skipped, next.overlaid = l.overlay, l.skipped, l.overlaid
	next.moves, next.movesSeen, next.movedRows = l.moves, l.movesSeen, l.movedRows
	next.closed.Store(l.closed.Load())
	l.ops.loads[slices.Index(l.ops.loads, l)], l.unsynced = next, true
	if l.done == nil {
		l.done = make(chan struct{})
	}
}

// reviewOverlay runs once the feed has caught up with a load that might have answered unsynced.
func (l *Load) reviewOverlay() {
	switch closed := l.closed.Load(); {
	case l.answer != nil && !closed && l.fresh() && l.Page.Table.TTLOf == nil:
		// The writes that have landed were not stored, so the successor does that, if it knows their TTL.
		l.skipped = nil
		for _, w := range l.ops.pending {
			l.skip(w.spans)
		}
	case l.answer == nil && closed && !l.unwritten():
		// It has only the first of the writes, which may be older than another load's answer.
		l.overlay = memtable.Overlay{}
		l.moves = nil
		l.Keep = false
		l.unsynced = true
	}
}

// unwritten reports whether the feed has left the load's span alone so far.
func (l *Load) unwritten() bool { return l.overlay.Bytes == 0 && len(l.moves) == 0 }

// blocksStoring reports whether a write must not be stored, since a reader of the load may have seen a later one.
func (l *Load) blocksStoring(w *write) bool {
	return l.answer != nil && l.state == reading && w.spans.Overlaps(l.answer.Page.Span)
}
