package intercept

import "github.com/shoal/shoal/querycache/internal/wire"

// Fetch runs some steps and then the harmless call that is being handled, in one round trip. It returns
// the response if that can be replayed: it is whole, within a limit, and has no error or notice. The
// bytes are valid until the client reads them.
//
// Unless there is an error, the call is answered, and what is left of its response streams through. After
// a [ServerError], the client has been told nothing.
//
// A call that does not bring its text runs as the statement own. The client's might be the result of an
// earlier analysis, under other settings or before a table came to hide another.
func (c *Conn) Fetch(own *Own, limit int, steps ...Step) (response []byte, err error) {
	r, call := &c.request, c.request.Call
	c.sending = c.appendSteps(emptied(c.sending), steps)
	if call.parse != nil {
		c.sending = append(c.sending, r.bytes...)
	} else {
		c.sending = c.own.appendBind(c.sending, own, call.Arguments, r.named)
		if call.describe {
			c.sending = append(c.sending, describeMessage...)
		}
		c.sending = append(append(c.sending, executeMessage...), syncMessage...)
	}
	if err := c.exchange(steps); err != nil {
		return nil, err
	}
	if call.parse == nil {
		if err := c.skipParse(); err != nil {
			return nil, err
		}
	}
	c.begin(r, true, false)
	return c.collect(limit)
}

// skipParse reads the answers to an own statement's Close and Parse, and leaves that to its Bind.
func (c *Conn) skipParse() error {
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

func (c *Conn) collect(limit int) ([]byte, error) {
	start := len(c.reply)
	for {
		t, size, err := c.in.Peek()
		if err != nil {
			return nil, err
		}
		expected := t == wire.DataRow || t == wire.ParseComplete || t == wire.BindComplete || t == wire.RowDescription ||
			t == wire.CommandComplete || t == wire.ReadyForQuery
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
