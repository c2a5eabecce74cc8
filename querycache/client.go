package querycache

import (
	"context"
	"errors"
	"hash/maphash"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/shoal/shoal/querycache/internal/intercept"
	"github.com/shoal/shoal/querycache/internal/sqltext"
	"github.com/shoal/shoal/querycache/internal/wire"
)

// A client is one of the pool's connections. It decides for each request whether the cache answers it.
type client struct {
	cache    *Cache
	conn     *intercept.Conn
	frontend *pgproto3.Frontend
	ctx      context.Context // of the query under way, if that has come through pgx.Conn
	session  session
	process  string // the server's id, as it was given when the connection opened

	timed *statement // the read that is being timed
	sent  time.Time

	// Those of the read under way. Their memory is reused.
	key    []byte
	result result
}

const queryCanceled = "57014"

// Handle sends a request on as it is after any failure of the cache's own statements.
func (c *client) Handle(r *intercept.Request) (intercept.Outcome, error) {
	c.timed = nil
	outcome, err := c.route(r)
	c.result = wire.Emptied(c.result)
	failure, ok := errors.AsType[*intercept.ServerError](err)
	switch {
	case !ok:
		return outcome, err
	case failure.Canceled, failure.Code == queryCanceled && c.ctx.Err() != nil: // the request to cancel was meant for the client's query
		c.conn.Reply(failure.Response())
		return intercept.Answered, nil //nolint:nilerr // the client reads the error as its reply
	}
	return intercept.Probe, nil
}

// time measures how long the database takes to answer the read that is about to be sent.
func (c *client) time(s *statement) {
	c.timed = s
	c.sent = time.Now()
}

func (c *client) Responded() {
	if s := c.timed; s != nil {
		s.nanos.Add(int64(time.Since(c.sent)))
		s.timed.Add(1)
		c.timed = nil
	}
}

func (c *client) Committed(e intercept.Effect) { c.cache.tracker.AwaitWrite(e == intercept.Catalog) }

// route turns away the requests that cannot be cached whatever their statement is.
func (c *client) route(r *intercept.Request) (intercept.Outcome, error) {
	all, t := c.cache.statements, c.cache.tracker
	var why *reason
	switch {
	case c.conn.InTransaction():
		why = inTransaction
	case r.Call == nil || c.ctx == nil:
		why = inBatch
	case c.ctx.Value(bypassKey{}) != nil:
		why = bypassed
	case !t.Current():
		why = feedBehind
	case r.Call.Statement.Kind == sqltext.Query:
		return c.read(r.Call)
	}
	for _, s := range r.Statements {
		if s != nil && s.Kind == sqltext.Query {
			all.find(s.Text).pass(why)
		}
	}
	if r.Simple != nil && sqltext.KindOf(string(r.Simple[:min(len(r.Simple), 256)])) == sqltext.Query {
		all.simple.pass(simpleProtocol)
	}
	if t.Suspended() {
		return intercept.Send, nil
	}
	return intercept.Probe, nil
}

// read finds the plan of a query.
func (c *client) read(call *intercept.Call) (intercept.Outcome, error) {
	all, t := c.cache.statements, c.cache.tracker
	s := all.find(call.Statement.Text)
	switch {
	case s == nil:
		all.seenBefore(maphash.String(all.seed, call.Statement.Text), call.Arguments)
		return intercept.Probe, nil
	case s == &all.long || len(call.Arguments) > maxText:
		s.pass(tooLong)
		return intercept.Probe, nil
	}

	now := t.Clock()
	if c.conn.SessionChanged() || c.session.epoch != t.Epoch() {
		c.session.expires = 0
	}
	if c.session.expires == 0 && int64(now) < s.refusedUntil.Load() {
		s.passes.Add(1)
		return intercept.Probe, nil
	}
	if now >= c.session.expires {
		if err := c.conn.Run(c.readSession(&c.session)); err != nil {
			c.session.expires = 0
			return 0, err
		}
	}
	if c.session.refusal != nil {
		s.pass(c.session.refusal)
		return intercept.Probe, nil
	}

	key := planKey{s, call.Statement.Types, call.Statement.Columns, c.session.key}
	p, err := c.cache.planner.plan(c.ctx, c.conn, call, key, c.session.epoch)
	switch {
	case p == nil:
		s.pass(awaitsAnalysis)
		return intercept.Probe, err
	case p.refusal != nil:
		s.refuse(p.refusal, min(p.expires, now+sessionLife))
	case !t.Checked(p.check):
		s.pass(awaitsAnalysis)
	case int64(now) < s.pausedUntil.Load():
		s.refuse(seldomReused, now+sessionLife)
	case p.readsClock(call.Arguments):
		s.pass(timeArgument)
	default:
		return c.serve(call, s, p)
	}
	return p.outcome(), nil
}
