package intercept

import (
	"slices"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/shoal/shoal/querycache/internal/wire"
)

// Fetched is what a call has given.
type Fetched struct {
	// Response is nil unless it can be replayed: it is whole, within the limit, and has no error or notice.
	// The bytes are valid until the client reads them.
	Response []byte
	// After is the activity just after the call, if there is a Response.
	After Activity
}

// Fetch runs some steps and then the harmless call that is being handled, in one round trip.
//
// Unless there is an error, the call is answered, and what is left of its response streams through. After
// a [ServerError], the client has been told nothing.
//
// A call that does not bring its text runs as the statement own. The client's might be the result of an
// earlier analysis, under other settings or before a table came to hide another.
func (c *Conn) Fetch(own *Own, limit int, steps []Step) (Fetched, error) {
	r, call := &c.request, c.request.Call
	c.sending = c.appendSteps(wire.Emptied(c.sending), steps...)
	name := []byte{0}
	if call.parse != nil {
		c.sending = append(c.sending, call.parse...)
	} else {
		c.sending, name = c.own.appendParse(c.sending, own, r.named)
	}
	c.sending = appendBind(c.sending, name, call.Arguments)
	if call.describe {
		c.sending = append(c.sending, describeMessage...)
	}
	c.sending = append(c.sending, executeMessage...)
	c.sending = c.appendSteps(c.sending, Step{Statement: activityProbe})
	c.sending = append(c.sending, syncMessage...)
	_, err := c.server.Write(c.sending)
	if err == nil {
		err = c.readSteps(steps)
	}
	if err == nil && call.parse == nil {
		err = c.awaitBind()
	}
	if err != nil {
		return Fetched{}, err
	}
	c.begin(r, true, true)
	return c.collect(limit)
}

// awaitBind reads up to the answer to an own statement's Bind, and leaves that unread.
func (c *Conn) awaitBind() error {
	for {
		t, _, err := c.in.Peek()
		if err != nil || t == wire.BindComplete {
			return err
		}
		m, err := c.in.Next()
		switch {
		case err != nil:
			return err
		case t == wire.ErrorResponse:
			return c.fail(m) // it may be a fault of the own statement, so the client's gets a try
		case t == wire.Notice:
			return c.abandon()
		case t != wire.CloseComplete && t != wire.ParseComplete:
			c.receive(m)
		}
	}
}

// abandon drops a response that began with a notice. Whether the client would have had that notice depends on
// when its own statement was planned.
func (c *Conn) abandon() error {
	if err := c.finish(nil); err != nil {
		return err
	}
	return &ServerError{Code: "01000"}
}

// ordinary has the messages of a call and its probe that succeed.
var ordinary = []wire.Type{
	wire.DataRow, wire.BindComplete, wire.CommandComplete, wire.ReadyForQuery, wire.RowDescription, wire.ParseComplete, wire.CloseComplete,
}

func (c *Conn) collect(limit int) (Fetched, error) {
	var after Activity
	for start := len(c.reply); ; {
		t, size, err := c.in.Peek()
		if err != nil || !slices.Contains(ordinary, t) || size > int64(limit-(len(c.reply)-start)) {
			return Fetched{}, err
		}
		m, err := c.in.Next()
		switch {
		case err != nil:
			return Fetched{}, err
		case t != wire.DataRow:
			c.receive(m)
		case c.state.probing.Load():
			var row pgproto3.DataRow
			if err := row.Decode(m.Body()); err != nil {
				return Fetched{}, err
			}
			after = ActivityOf(row.Values)
		default:
			c.reply = append(c.reply, m...)
		}
		if t == wire.ReadyForQuery {
			return Fetched{c.reply[start:], after}, nil
		}
	}
}
