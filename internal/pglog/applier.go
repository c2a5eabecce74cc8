package pglog

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pglogrepl"
)

// A round is a probe, and the wait until every transaction that it saw is applied.
type round struct {
	probe
	findings
	before visibility // of the round before
	idle   bool       // no transaction has ended since that
	// unstreamed counts those that have, and are not yet applied. Many never are: they have no published row.
	unstreamed int

	began time.Time
	due   time.Time      // when to ask the server for progress
	done  *chan struct{} // nil if nobody waits
	ready []*tree        // to be trusted at its end
}

// streamed reports whether the stream, at a position, has sent all the transactions that the round saw.
func (r *round) streamed(position pglogrepl.LSN) bool { return r.unstreamed == 0 || position >= r.end }

// The applier is the one goroutine that probes the server and applies transactions.
// It applies a transaction only after a probe has seen it. So every later load sees
// it too, and any DDL in it was detected first.
type applier struct {
	*session
	ddlWatch

	held    []*transaction // taken from the stream's queue, and not yet applied
	last    *round         // the newest, finished or not
	rounds  []*round       // unfinished, oldest first
	flushed pglogrepl.LSN
	pinged  time.Time
}

func newApplier(s *session) *applier {
	return &applier{session: s, ddlWatch: ddlWatch{parents: map[OID]answer{}}, last: new(round)}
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
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-a.log.work:
		case <-timer.C:
		}
		if err := a.applyVisible(); err != nil {
			return err
		}
		if a.next.Load() != nil || len(a.log.catalog.added()) > 0 || !time.Now().Before(a.nextProbe()) {
			if err := a.beginRound(ctx); err != nil {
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

// nextProbe returns when to probe if nobody calls sync.
func (a *applier) nextProbe() time.Time {
	wait := a.log.options.heartbeat()
	if len(a.held) > 0 {
		age := a.last.began.Sub(a.held[0].received)
		wait = min(wait, pollAfter(age))
		if a.last.done != nil && age < 0 { // its writer is likely to call sync, and one probe can serve both
			wait = min(a.log.options.heartbeat(), shortestPoll-age)
		}
	}
	if len(a.log.catalog.waiting) > 0 {
		wait = min(wait, longestPoll)
	}
	return a.last.began.Add(wait)
}

func (a *applier) beginRound(ctx context.Context) error {
	o, c := a.log.options, a.log.catalog
	ctx, cancel := context.WithTimeout(ctx, o.timeout())
	defer cancel()
	r := &round{before: a.last.visibility, done: a.next.Swap(nil), began: time.Now()}
	var err error
	if r.probe, err = a.probeAndCompare(ctx); err != nil {
		return err
	}
	r.unstreamed = r.endedSince(r.before)
	r.idle = r.unstreamed == 0
	r.findings, r.ready = c.report(ctx, a.log.consumer, r.visibility)
	if o.Check != nil {
		if err := o.Check(ctx, a.control); err != nil {
			return err
		}
	}
	r.due = r.began.Add(o.heartbeat())
	if r.done != nil || len(r.ready) > 0 {
		r.due = time.Now().Add(shortestPoll)
	}
	a.last = r
	a.rounds = append(a.rounds, r)
	// Report these relations now, so that their old rows are not read beside the rest of
	// the transaction. The round's end does so again, for the snapshots opened in between.
	if err := a.apply(nil, r.rewritten); err != nil {
		return err
	}
	return a.applyVisible()
}

// takeQueued returns a position up to which every commit is held or applied.
func (a *applier) takeQueued() pglogrepl.LSN {
	position := pglogrepl.LSN(a.stream.position.Load())
	for range len(a.stream.queue) {
		a.held = append(a.held, <-a.stream.queue)
	}
	return position
}

// applyVisible applies the transactions that the last probe saw, in commit order,
// and finishes the rounds that are complete.
func (a *applier) applyVisible() error {
	a.stream.awaited.Store(len(a.rounds) > 0)
	position := a.takeQueued()
	for ; len(a.held) > 0 && a.last.sees(a.held[0].xid) && !a.mayHideDDL(a.held[0]); a.held = a.held[1:] {
		t := a.held[0]
		if err := a.apply(t.changes, t.whole); err != nil {
			return err
		}
		if first := slices.IndexFunc(a.rounds, func(r *round) bool { return r.sees(t.xid) }); first >= 0 {
			a.rounds[first].unstreamed--
		}
		a.stream.room.Release(a.stream.weight(t))
		a.held[0] = nil
	}
	a.holding.Store(len(a.held) > 0)
	for len(a.rounds) > 0 {
		r := a.rounds[0]
		if !r.streamed(position) || slices.ContainsFunc(a.held, func(t *transaction) bool { return r.sees(t.xid) }) {
			break
		}
		if err := a.finish(r); err != nil {
			return err
		}
		a.rounds = slices.Delete(a.rounds, 0, 1)
		a.stream.awaited.Store(len(a.rounds) > 0)
	}
	return nil
}

func (a *applier) finish(r *round) error {
	l := a.log
	if err := a.apply(nil, r.rewritten); err != nil {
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
	if r.unstreamed == 0 && r.before.text == a.exact.text {
		a.exact = r.visibility
	}
	a.inexact.Store(r.text != a.exact.text)
	if r.text == a.exact.text {
		l.position.Store(&r.text)
	}
	if r.done != nil {
		close(*r.done)
	}
	return nil
}

// apply gives the consumer what some changes do to the trusted relations, if anything. In the members
// of anyRow, any row may have changed.
func (a *applier) apply(changes []change, anyRow map[OID]bool) error {
	members := a.log.catalog.members
	var out Transaction
	whole := map[*tree]bool{}
	forget := func(t *tree) {
		if t.trusted && !whole[t] {
			whole[t] = true
			out.Whole = append(out.Whole, t.OID)
		}
	}
	for id := range anyRow {
		for _, t := range members[id] {
			forget(t)
		}
	}
	for _, c := range changes {
		// Rows may have shared a unique key in the transactions that are due.
		keyGap := slices.ContainsFunc(a.rounds, func(r *round) bool { return r.keyGaps[c.sent.RelationID] })
		for _, t := range members[c.sent.RelationID] {
			// The stream names an ancestor as soon as a commit publishes that, which may not be visible yet.
			if keyGap || t.detaching || slices.Contains(t.ancestors(), c.sent.RelationID) {
				forget(t)
			} else if t.trusted && !whole[t] {
				out.Changes = append(out.Changes, Change{c.sent.layout(t.Relation).decode(c.message), t.Relation})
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
		case r.streamed(position):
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
