package pgfeed

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"

	"github.com/shoal/shoal/rowcache"
)

// A round is a probe, and the wait until the cache has all that it saw.
type round struct {
	probe
	began time.Time
	due   time.Time           // when to stop waiting for the stream to get there by itself
	done  chan struct{}       // nil if nobody waits
	stale []rowcache.Mutation // forgets the tables that changed without an event
}

// A pump is the one goroutine that probes the server and applies transactions.
// It applies only what a probe has shown, so a load that follows sees it too,
// and any DDL that came with it was noticed first.
type pump struct {
	feed     *Feed
	control  *pgx.Conn
	stream   *stream
	requests *requests
	work     bell
	catalog  *catalog

	last    round   // the newest, finished or not
	rounds  []round // unfinished, oldest first
	quiet   bool    // no transaction ended between the last two probes
	flushed pglogrepl.LSN
	pinged  time.Time
}

// What it waits for, the pump asks after at growing intervals within these.
const shortestPoll, longestPoll = time.Millisecond, 50 * time.Millisecond

func pollAfter(waited time.Duration) time.Duration {
	return min(max(waited, shortestPoll), longestPoll)
}

var (
	errPublicationChanged = errors.New("the publication has changed")
	errShapeChanged       = errors.New("a table is new to the feed, or its definition has changed")
)

func (p *pump) run(ctx context.Context) error {
	alarm := time.NewTimer(0)
	defer alarm.Stop()
	for {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-p.work:
		case <-alarm.C:
		}
		if err := p.deliver(); err != nil {
			return err
		}
		if done := p.requests.take(); done != nil || !time.Now().Before(p.nextProbe()) {
			if err := p.beginRound(ctx, done); err != nil {
				return err
			}
			if err := p.deliver(); err != nil {
				return err
			}
		}
		next, err := p.hurry(ctx)
		if err != nil {
			return err
		}
		alarm.Reset(min(time.Until(next), time.Until(p.nextProbe())))
	}
}

// nextProbe returns when to probe though nobody asks.
func (p *pump) nextProbe() time.Time {
	wait := p.feed.options.heartbeat()
	if held, _ := p.stream.inbox.peek(); len(held) > 0 {
		wait = min(wait, pollAfter(p.last.began.Sub(held[0].received)))
	}
	return p.last.began.Add(wait)
}

func (p *pump) beginRound(ctx context.Context, done chan struct{}) (err error) {
	r := round{began: time.Now(), done: done}
	if r.probe, err = p.look(ctx); err != nil {
		return err
	}
	for r.shape != p.catalog.shape || r.publication != p.catalog.publication || p.feed.lacksTable(p.catalog) {
		if err := p.rereadCatalog(ctx); err != nil {
			return err
		}
		if r.probe, err = p.catalog.look(ctx, p.control, probe{}); err != nil {
			return err
		}
	}
	r.due = r.began.Add(p.feed.options.heartbeat())
	if done != nil {
		r.due = time.Now().Add(shortestPoll)
	}
	// Forgotten now, lest old rows show beside the rest of their transaction; and
	// again at the round's end, for the snapshots that were opened between.
	r.stale = p.catalog.noteStorage(r.storage)
	p.last, p.rounds = r, append(p.rounds, r)
	return p.apply(r.stale)
}

// look first asks a quiet server only whether it still is, at a third of a probe's cost.
func (p *pump) look(ctx context.Context) (probe, error) {
	if held, _ := p.stream.inbox.peek(); p.quiet && len(held) == 0 {
		if same, err := stillStands(ctx, p.control, p.last.visibility); same || err != nil {
			return p.last.probe, err
		}
	}
	seen, err := p.catalog.look(ctx, p.control, p.last.probe)
	p.quiet = seen.text == p.last.text
	return seen, err
}

func (p *pump) rereadCatalog(ctx context.Context) error {
	p.feed.suspend(errShapeChanged)
	c, err := p.feed.readCatalog(ctx, p.control)
	if err != nil {
		return err
	}
	if c.publication != p.catalog.publication {
		// A transaction that is still open may have written rows while they were not
		// published. A new slot waits for it.
		return errPublicationChanged
	}
	p.catalog = c
	return nil
}

// deliver applies the transactions that the last probe showed, in the order of
// their commits, and finishes the rounds that need no more.
func (p *pump) deliver() error {
	held, position := p.stream.inbox.peek()
	for ; len(held) > 0 && p.last.shows(held[0].xid); held = held[1:] {
		if err := p.apply(p.catalog.mutations(held[0])); err != nil {
			return err
		}
		p.stream.inbox.drop()
	}
	for len(p.rounds) > 0 {
		r := p.rounds[0]
		if position < r.end || slices.ContainsFunc(held, func(t *transaction) bool { return r.shows(t.xid) }) {
			break
		}
		if err := p.apply(r.stale); err != nil {
			return err
		}
		p.requests.answer(r)
		p.rounds = slices.Delete(p.rounds, 0, 1)
	}
	return nil
}

func (p *pump) apply(mutations []rowcache.Mutation) error {
	if len(mutations) == 0 {
		return nil
	}
	return p.feed.gate.Apply(mutations)
}

// hurry has the server flush its WAL and tell its position, if a round has waited
// long enough for either. It returns when to call it again.
func (p *pump) hurry(ctx context.Context) (next time.Time, err error) {
	_, position := p.stream.inbox.peek()
	now, flush := time.Now(), false
	ping := p.pinged.Add(p.feed.options.heartbeat())
	next = ping
	for _, r := range p.rounds {
		switch {
		case r.end <= position:
		case now.Before(r.due):
			next = earlier(next, r.due)
		default:
			flush = flush || !r.flushed && r.end > p.flushed
			// A sender that is busy with the WAL of other databases says nothing unasked.
			ping = earlier(ping, p.pinged.Add(pollAfter(p.pinged.Sub(r.due))))
		}
	}
	if flush {
		if err := flushWAL(ctx, p.control); err != nil {
			return next, err
		}
		p.flushed = p.last.end
	}
	if now.Before(ping) {
		return earlier(next, ping), nil
	}
	p.pinged = now
	return now.Add(shortestPoll), p.stream.confirm(ctx, true)
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}
