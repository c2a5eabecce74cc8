package pglog

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pglogrepl"
)

// A round is a probe, and the wait until every transaction that it saw is applied.
type round struct {
	probe
	findings
	began time.Time
	due   time.Time     // when to ask the server for progress
	done  chan struct{} // nil if nobody waits
	ready []*tree       // to be trusted at its end
}

// The applier is the one goroutine that probes the server and applies transactions.
// It applies a transaction only after a probe has seen it. So every later load sees
// it too, and any DDL in it was detected first.
type applier struct {
	*session
	ddlWatch

	held    []*transaction // taken from the stream's queue, and not yet applied
	last    round          // the newest, finished or not
	rounds  []round        // unfinished, oldest first
	flushed pglogrepl.LSN
	pinged  time.Time
}

// The applier polls at growing intervals, within these bounds.
const shortestPoll, longestPoll = time.Millisecond, 50 * time.Millisecond

func pollAfter(waited time.Duration) time.Duration {
	return min(max(waited, shortestPoll), longestPoll)
}

func (a *applier) run(ctx context.Context) error {
	defer a.log.position.Store(nil)
	timer := time.NewTimer(0)
	defer timer.Stop()
	for next := make(chan struct{}); ; {
		waited := false
		select {
		case <-ctx.Done():
			return ctx.Err()
		case a.joining <- next:
			waited = true
		case <-a.log.work:
		case <-timer.C:
		}
		if err := a.applyVisible(); err != nil {
			return err
		}
		var done chan struct{}
		if a.gather(next) || waited {
			done = next
			next = make(chan struct{})
		}
		if done != nil || len(a.log.catalog.added()) > 0 || !time.Now().Before(a.nextProbe()) {
			if err := a.beginRound(ctx, done); err != nil {
				return err
			}
		}
		due, err := a.requestProgress(ctx)
		if err != nil {
			return err
		}
		timer.Reset(min(time.Until(due), time.Until(a.nextProbe())))
	}
}

// gather lets all the calls of sync that wait share a round, and reports whether there were any.
func (s *session) gather(done chan struct{}) (some bool) {
	for ; ; some = true {
		select {
		case s.joining <- done:
		default:
			return some
		}
	}
}

// nextProbe returns when to probe if nobody calls sync.
func (a *applier) nextProbe() time.Time {
	wait := a.log.options.heartbeat()
	if len(a.held) > 0 {
		wait = min(wait, pollAfter(a.last.began.Sub(a.held[0].received)))
	}
	if len(a.log.catalog.waiting) > 0 {
		wait = min(wait, longestPoll)
	}
	return a.last.began.Add(wait)
}

func (a *applier) beginRound(ctx context.Context, done chan struct{}) error {
	o, c := a.log.options, a.log.catalog
	ctx, cancel := context.WithTimeout(ctx, o.timeout())
	defer cancel()
	r := round{began: time.Now(), done: done}
	var err error
	if r.probe, err = a.probeAndCompare(ctx); err != nil {
		return err
	}
	r.findings, r.ready = c.report(ctx, a.log.consumer, r.visibility)
	if o.Check != nil {
		if err := o.Check(ctx, a.control); err != nil {
			return err
		}
	}
	r.due = r.began.Add(o.heartbeat())
	if done != nil || len(r.ready) > 0 {
		r.due = time.Now().Add(shortestPoll)
	}
	a.last = r
	a.rounds = append(a.rounds, r)
	// Report these relations now, so that their old rows are not read beside the rest of
	// the transaction. The round's end does so again, for the snapshots opened in between.
	if err := a.apply(&transaction{whole: r.rewritten}); err != nil {
		return err
	}
	return a.applyVisible()
}

// applyVisible applies the transactions that the last probe saw, in commit order,
// and finishes the rounds that are complete.
func (a *applier) applyVisible() error {
	position := pglogrepl.LSN(a.stream.position.Load()) // first, so that held has every commit before it
	for range len(a.stream.queue) {
		a.held = append(a.held, <-a.stream.queue)
	}
	for ; len(a.held) > 0 && a.mayApply(a.last.visibility, a.held[0]); a.held = a.held[1:] {
		if err := a.apply(a.held[0]); err != nil {
			return err
		}
		a.stream.room.Release(a.stream.weight(a.held[0]))
		a.held[0] = nil
	}
	a.holding.Store(len(a.held) > 0)
	for len(a.rounds) > 0 {
		r := a.rounds[0]
		if position < r.end || slices.ContainsFunc(a.held, func(t *transaction) bool { return r.sees(t.xid) }) {
			break
		}
		if err := a.finish(r); err != nil {
			return err
		}
		a.rounds = slices.Delete(a.rounds, 0, 1)
	}
	return nil
}

func (a *applier) finish(r round) error {
	l := a.log
	if err := a.apply(&transaction{whole: r.rewritten}); err != nil {
		return err
	}
	// No change from before their definitions were read is still to come.
	for _, t := range r.ready {
		if l.catalog.trees[t.OID] == t && !t.trusted {
			t.trusted = true
			delete(l.catalog.waiting, t.OID)
			l.consumer.TrustRelation(t.Relation)
		}
	}
	caughtUp := earlier(r.began, *a.stream.heardAt.Load())
	if len(a.held) > 0 {
		caughtUp = earlier(caughtUp, a.held[0].received)
	}
	l.caughtUp.Store(&caughtUp)
	l.consumer.TrustUntil(r.began.Add(l.options.MaxLag))
	if r.text == a.compared.text {
		l.position.Store(new(r.text))
	}
	if r.done != nil {
		close(r.done)
	}
	return nil
}

// apply gives the consumer what a transaction did to the trusted relations, if anything.
func (a *applier) apply(t *transaction) error {
	members := *a.log.catalog.members.Load()
	whole := map[OID]bool{}
	for _, id := range slices.AppendSeq(slices.Collect(maps.Keys(t.whole)), maps.Keys(t.sizes)) {
		// Rows may have shared a unique key in the transactions that are due.
		keyGap := slices.ContainsFunc(a.rounds, func(r round) bool { return r.keyGaps[id] })
		for _, tree := range members[id] {
			if tree.trusted && (t.whole[id] || keyGap || slices.ContainsFunc(tree.members, member.detaching)) {
				whole[tree.OID] = true
			}
		}
	}
	out := Transaction{Whole: slices.Sorted(maps.Keys(whole)), Changes: make([]Change, 0, len(t.changes))}
	for _, c := range t.changes {
		for _, tree := range members[c.sent.RelationID] {
			if tree.trusted && !whole[tree.OID] {
				out.Changes = append(out.Changes, Change{tree.layout(c.sent).decode(c.message), tree.Relation})
			}
		}
	}
	if len(out.Changes)+len(out.Whole) == 0 {
		return nil
	}
	return a.log.consumer.Apply(out)
}

// requestProgress asks the server to flush its WAL and to report its position, if a
// round is overdue. It returns when to call it again.
func (a *applier) requestProgress(ctx context.Context) (next time.Time, err error) {
	position := pglogrepl.LSN(a.stream.position.Load())
	now := time.Now()
	flush := false
	ping := a.pinged.Add(a.log.options.heartbeat())
	next = ping
	for _, r := range a.rounds {
		switch {
		case r.end <= position:
		case now.Before(r.due):
			next = earlier(next, r.due)
		default:
			flush = flush || !r.flushed && r.end > a.flushed
			// A sender that is busy with the WAL of other databases reports only when pinged.
			ping = earlier(ping, a.pinged.Add(pollAfter(a.pinged.Sub(r.due))))
		}
	}
	if flush {
		// This is the smallest commit that puts all the WAL on disk.
		if _, err := a.control.Exec(ctx, "SELECT "+emitMessage+"(true, 'shoal', ''::text)"); err != nil {
			return next, fmt.Errorf("flushing the WAL: %w", err)
		}
		a.flushed = a.last.end
	}
	if now.Before(ping) {
		return earlier(next, ping), nil
	}
	a.pinged = now
	return now.Add(shortestPoll), a.stream.confirm(ctx, true)
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}
