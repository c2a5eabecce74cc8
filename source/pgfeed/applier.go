package pgfeed

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"

	"github.com/shoal/shoal/rowcache"
)

// A round is a probe, and the wait until every transaction that it saw is applied.
type round struct {
	probe
	began  time.Time
	due    time.Time     // when to ask the server for progress
	done   chan struct{} // nil if nobody waits
	stale  []oid         // the relations that changed without an event
	lapsed []oid         // those whose rows may have shared a unique key in its transactions
}

// The applier is the one goroutine that probes the server and applies transactions.
// It applies a transaction only after a probe has seen it. So every later load sees
// it too, and any DDL in it was detected first.
type applier struct {
	feed     *Feed
	control  *pgx.Conn
	stream   *stream
	requests *requests
	work     signal
	catalog  *catalog
	open     openTables

	inspector *inspector

	last    round   // the newest, finished or not
	rounds  []round // unfinished, oldest first
	idle    bool    // no transaction ended between the last two probes
	flushed pglogrepl.LSN
	pinged  time.Time

	level atomic.Pointer[level] // which loads read
}

// The applier polls at growing intervals, within these bounds.
const shortestPoll, longestPoll = time.Millisecond, 50 * time.Millisecond

func pollAfter(waited time.Duration) time.Duration {
	return min(max(waited, shortestPoll), longestPoll)
}

func (a *applier) run(ctx context.Context) error {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-a.work:
		case <-timer.C:
		}
		if err := a.applyVisible(ctx); err != nil {
			return err
		}
		if done := a.requests.take(); done != nil || a.inspector.hasResult() || !time.Now().Before(a.nextProbe()) {
			if err := a.beginRound(ctx, done); err != nil {
				return err
			}
			if err := a.applyVisible(ctx); err != nil {
				return err
			}
		}
		next, err := a.requestProgress(ctx)
		if err != nil {
			return err
		}
		timer.Reset(min(time.Until(next), time.Until(a.nextProbe())))
	}
}

// nextProbe returns when to probe if nobody calls sync.
func (a *applier) nextProbe() time.Time {
	wait := a.feed.options.heartbeat()
	if held, _ := a.stream.backlog.peek(); len(held) > 0 {
		wait = min(wait, pollAfter(a.last.began.Sub(held[0].received)))
	}
	return a.last.began.Add(wait)
}

func (a *applier) beginRound(ctx context.Context, done chan struct{}) (err error) {
	r := round{began: time.Now(), done: done}
	if r.probe, err = a.runProbe(ctx); err != nil {
		return err
	}
	if done != nil {
		a.open.fresh = false
	}
	if err := a.review(ctx, &r); err != nil {
		return err
	}
	r.due = r.began.Add(a.feed.options.heartbeat())
	if done != nil {
		r.due = time.Now().Add(shortestPoll)
	}
	// Invalidate these tables now, so that their old rows are not read beside the rest of
	// the transaction. The round's end does so again, for the snapshots opened in between.
	a.last, a.rounds = r, append(a.rounds, r)
	return a.invalidate(ctx, r.stale)
}

// runProbe first asks an idle server only whether it is still idle, which costs a third as much.
func (a *applier) runProbe(ctx context.Context) (probe, error) {
	if held, _ := a.stream.backlog.peek(); a.idle && len(held) == 0 {
		if same, err := a.catalog.unchangedSince(ctx, a.control, a.last.visibility); same || err != nil {
			return a.last.probe, err
		}
	}
	seen, err := a.catalog.runProbe(ctx, a.control, a.last.probe)
	a.idle = seen.text == a.last.text
	return seen, err
}

// applyVisible applies the transactions that the last probe saw, in commit order,
// and finishes the rounds that are complete.
func (a *applier) applyVisible(ctx context.Context) error {
	held, position := a.stream.backlog.peek()
	for ; len(held) > 0 && a.last.sees(held[0].xid); held = held[1:] {
		if err := a.apply(ctx, held[0]); err != nil {
			return err
		}
		a.stream.backlog.drop()
	}
	for len(a.rounds) > 0 {
		r := a.rounds[0]
		if position < r.end || slices.ContainsFunc(held, func(t *transaction) bool { return r.sees(t.xid) }) {
			break
		}
		if err := a.invalidate(ctx, r.stale); err != nil {
			return err
		}
		a.feed.cacheFeed.TrustUntil(r.began.Add(a.feed.options.MaxLag))
		a.noteLevel(r)
		a.requests.answer(r)
		a.rounds = slices.Delete(a.rounds, 0, 1)
	}
	return nil
}

func (a *applier) invalidate(ctx context.Context, relations []oid) error {
	if len(relations) == 0 {
		return nil
	}
	return a.apply(ctx, rewriteOf(relations))
}

// apply gives a transaction to all the tables that it changes, at once.
//
// The source may bind a table to other columns at any time until the cache opens it. So only a
// table that was open before the last look at its description is changed in place.
func (a *applier) apply(ctx context.Context, t *transaction) error {
	for id := range t.sizes {
		if slices.ContainsFunc(a.catalog.members[id], func(t *table) bool { return !a.open.has(t.name) }) {
			a.open.refresh()
		}
	}
	if err := a.followPaths(ctx, false); err != nil {
		return err
	}
	inPlace := func(t *table) bool { return a.open.has(t.name) && !a.keyLapsed(t) && a.feed.mayRead(ctx, t) }
	if err := a.send(a.catalog.mutations(t, inPlace)); err != nil {
		return err
	}
	return a.followPaths(ctx, true)
}

// keyLapsed reports whether rows of a table may share a unique key in the transactions that are due.
func (a *applier) keyLapsed(t *table) bool {
	return slices.ContainsFunc(a.rounds, func(r round) bool {
		return slices.ContainsFunc(r.lapsed, func(id oid) bool { return slices.Contains(a.catalog.members[id], t) })
	})
}

func (a *applier) send(mutations []rowcache.Mutation) error {
	if len(mutations) == 0 {
		return nil
	}
	return a.feed.cacheFeed.Apply(mutations)
}
