package intercept

import "github.com/shoal/shoal/querycache/internal/wire"

var parseComplete = wire.Append(nil, wire.ParseComplete)

// Fetch runs some steps and then the harmless call that is being handled, in one round trip. It returns
// the response if that can be replayed: it is whole, within a limit, and has no error or notice. The
// bytes are valid until the client reads them.
//
// Unless there is an error, the call is answered, and what is left of its response streams through. After
// a [ServerError], the client has been told nothing.
//
// A call that does not bring its text runs as the statement own. The client's might be the result of an
// earlier analysis, under other settings or before a table came to hide another.
//
// The guard, from own's [Own.Guard], runs between the call's Parse and its Bind. So it sees any object that the
// Parse has found, unless that was dropped or renamed meanwhile, and then the Bind analyses the text again.
func (c *Conn) Fetch(own *Own, limit int, steps []Step, guard Step) (response []byte, err error) {
	r, call := &c.request, c.request.Call
	c.sending = c.appendSteps(wire.Emptied(c.sending), steps...)
	name := []byte{0}
	if call.parse != nil {
		c.sending = append(c.sending, call.parse...)
	} else {
		c.sending, name = c.own.appendParse(c.sending, own, r.named)
	}
	c.sending = c.appendSteps(c.sending, guard)
	c.sending = appendBind(c.sending, name, call.Arguments)
	if call.describe {
		c.sending = append(c.sending, describeMessage...)
	}
	c.sending = append(append(c.sending, executeMessage...), syncMessage...)
	if _, err := c.server.Write(c.sending); err != nil {
		return nil, err
	}
	noticed, err := c.readSteps(append(steps, guard))
	if err != nil {
		return nil, err
	}
	if noticed {
		return nil, c.abandon()
	}
	if call.parse == nil {
		if err := c.awaitBind(); err != nil {
			return nil, err
		}
	}
	c.begin(r, true, false)
	start := len(c.reply)
	if call.parse != nil {
		c.receive(parseComplete)
	}
	return c.collect(start, limit)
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
		}
		c.receive(m)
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

func (c *Conn) collect(start, limit int) ([]byte, error) {
	for {
		t, size, err := c.in.Peek()
		if err != nil {
			return nil, err
		}
		expected := t == wire.DataRow || t == wire.BindComplete || t == wire.RowDescription || t == wire.CommandComplete || t == wire.ReadyForQuery
		if !expected || size > int64(limit-(len(c.reply)-start)) {
			return nil, nil
		}
		m, err := c.in.Next()
		switch {
		case err != nil:
			return nil, err
		case t == wire.DataRow:
			c.reply = append(c.reply, m...)
		default:
			c.receive(m)
		}
		if t == wire.ReadyForQuery {
			return c.reply[start:], nil
		}
	}
}
