package pglog

import (
	"context"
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
	sentinel sentinel

	last       round   // the newest, finished or not
	rounds     []round // unfinished, oldest first
	compared   probe   // under which the whole catalog was last compared
	comparedAt time.Time
	flushed    pglogrepl.LSN
	pinged     time.Time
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
		done := a.requests.take()
		a.log.catalog.add(a.log.takeRequested())
		if done != nil || len(a.log.catalog.added) > 0 || !time.Now().Before(a.nextProbe()) {
			if err := a.beginRound(ctx, done); err != nil {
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
	wait := a.log.options.heartbeat()
	if held, _ := a.stream.backlog.peek(); len(held) > 0 {
		wait = min(wait, pollAfter(a.last.began.Sub(held[0].received)))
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
	if o.Check != nil && r.text != a.last.text {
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

// probeAndCompare probes the server, and compares the whole catalog if there may have been DDL.
func (a *applier) probeAndCompare(ctx context.Context) (probe, error) {
	c := a.log.catalog
	p, invalidated, err := a.runProbe(ctx)
	if err != nil {
		return p, err
	}
	held, _ := a.stream.backlog.peek()
	unchecked := slices.ContainsFunc(held, func(t *transaction) bool { return p.sees(t.xid) && !a.mayApply(p.visibility, t) })
	// Only a snapshot that was compared can be the Position, which is of use while the server is quiet.
	quiet := p.text == a.last.text && p.text != a.compared.text && time.Since(a.comparedAt) > a.log.options.heartbeat()
	if !invalidated && !unchecked && !quiet && len(c.added) == 0 && p.digest == a.compared.digest {
		return p, nil
	}
	// The sentinel comes first, so that it shows any DDL that the comparison does not.
	for watched := -1; watched != c.version; {
		watched = c.version
		if err := a.sentinel.prepare(ctx, a.control, c); err != nil {
			return p, err
		}
		if p, err = c.compare(ctx, a.control, a.server); err != nil {
			return p, err
		}
	}
	a.compared, a.comparedAt = p, time.Now()
	return p, nil
}

// mayApply reports whether a transaction is visible, and any DDL in it is known.
func (a *applier) mayApply(v visibility, t *transaction) bool {
	return v.sees(t.xid) && (!t.mayHaveDDL || a.compared.sees(t.xid))
}

// applyVisible applies the transactions that the last probe saw, in commit order,
// and finishes the rounds that are complete.
func (a *applier) applyVisible() error {
	held, position := a.stream.backlog.peek()
	for ; len(held) > 0 && a.mayApply(a.last.visibility, held[0]); held = held[1:] {
		if err := a.apply(held[0]); err != nil {
			return err
		}
		a.stream.backlog.drop()
	}
	for len(a.rounds) > 0 {
		r := a.rounds[0]
		if position < r.end || slices.ContainsFunc(held, func(t *transaction) bool { return r.sees(t.xid) }) {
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
	l.caughtUp.Store(new(r.began))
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
	members := a.log.catalog.members
	whole := map[OID]bool{}
	for id := range t.whole {
		for _, tree := range members[id] {
			whole[tree.OID] = tree.trusted
		}
	}
	for id := range t.sizes {
		// Rows may have shared a unique key in the transactions that are due.
		keyGap := slices.ContainsFunc(a.rounds, func(r round) bool { return r.keyGaps[id] })
		for _, tree := range members[id] {
			if keyGap || tree.detaching() {
				whole[tree.OID] = tree.trusted
			}
		}
	}
	maps.DeleteFunc(whole, func(_ OID, trusted bool) bool { return !trusted })
	out := Transaction{Whole: slices.Sorted(maps.Keys(whole)), Changes: make([]Change, 0, len(t.changes))}
	for _, c := range t.changes {
		for _, tree := range members[c.sent.RelationID] {
			if tree.trusted && !whole[tree.OID] {
				out.Changes = append(out.Changes, Change{tree.layout(c.sent).decode(c), tree.Relation})
			}
		}
	}
	if len(out.Changes)+len(out.Whole) == 0 {
		return nil
	}
	return a.log.consumer.Apply(out)
}
