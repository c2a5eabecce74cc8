// Package intercept stands between pgx and its socket. It follows the protocol, so that a handler can
// answer a request itself, and learns of each commit before the client does.
//
// It sits above pgconn's background reader and its TLS. So deadlines, cancellation and channel binding
// are pgconn's as before, and Read and Write overlap only while COPY sends data.
package intercept

import (
	"errors"
	"io"
	"sync"

	"github.com/shoal/shoal/querycache/internal/wire"
)

// A Handler decides what becomes of a connection's requests. It runs on the client's goroutine.
type Handler interface {
	// Handle is given each request that begins while no other is under way. It may use the methods of
	// [Conn]. Its error ends the connection.
	Handle(*Request) (Outcome, error)
	// Responded is called when the server has begun to answer a statement that was sent on.
	Responded()
	// Committed is called when something may have been committed, before the client can know of it.
	Committed(Effect)
}

// An Outcome says what is left to do for a request.
type Outcome uint8

// The outcomes.
const (
	Send     Outcome = iota // send it as it is, and assume the worst of it
	Probe                   // send it, and if possible ask the server what it has written
	Harmless                // send it: it changes neither the database nor the session
	Answered                // the handler has called Reply, or Fetch with success
)

// A Conn is the reader and the writer of a pgproto3.Frontend.
type Conn struct {
	handler Handler
	in      *wire.Reader
	server  io.Writer

	request Request // the one being handled
	own     ownStatements
	sending []byte // scratch

	// The client reads reply[replied:] before anything more from the server.
	reply   []byte
	replied int

	// unparsed is the Parse of an unnamed statement that the client has sent, and the server never got.
	unparsed []byte

	mu    sync.Mutex // for a caller that uses the Frontend itself, from two goroutines
	state state
}

// New returns a connection over a socket's two ends.
func New(r io.Reader, w io.Writer, h Handler) *Conn {
	return &Conn{handler: h, in: wire.NewReader(r), server: w, state: newState()}
}

// Write takes whole messages, as a Frontend writes them.
func (c *Conn) Write(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	switch wire.Type(p[0]) {
	case wire.CopyData, wire.CopyDone, wire.CopyFail, wire.Password, wire.Terminate:
		return c.server.Write(p)
	}
	r := &c.request
	c.mu.Lock()
	alone := c.state.read(p, r)
	c.mu.Unlock()
	defer r.forget()

	outcome := Send
	var err error
	if alone {
		outcome, err = c.handler.Handle(r)
	}
	if err == nil && alone && outcome != Answered && r.usesUnnamed && c.unparsed != nil {
		err = c.parseUnnamed()
	}
	switch {
	case errors.Is(err, errEnded), err == nil && outcome == Answered:
		return len(p), nil
	case err != nil:
		return len(p), err // something was sent, so pgx must not think that it is safe to retry
	}
	return c.send(r, outcome)
}

func (c *Conn) send(r *Request, outcome Outcome) (int, error) {
	probed := outcome == Probe && r.canProbe
	c.begin(r, outcome == Harmless, probed)
	if !probed {
		return c.server.Write(r.bytes)
	}
	sync := len(r.bytes) - len(syncMessage)
	c.sending = append(wire.Emptied(c.sending), r.bytes[:sync]...)
	c.sending = c.own.appendRun(c.sending, writeProbe, wire.NoArguments, r.named)
	c.sending = append(c.sending, syncMessage...)
	n, err := c.server.Write(c.sending)
	return min(n, len(r.bytes)), err
}

func (c *Conn) begin(r *Request, harmless, probed bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.state.begin(r, harmless, probed)
	if r.replacesUnnamed {
		c.unparsed = nil
	}
}

func (c *Conn) Read(p []byte) (int, error) {
	for c.replied == len(c.reply) {
		c.reply = wire.Emptied(c.reply)
		c.replied = 0
		if c.in.Streaming() {
			return c.in.Stream(p)
		}
		t, _, err := c.in.Peek()
		if err != nil {
			return 0, err
		}
		if t == wire.CopyData || t == wire.DataRow && !c.state.probing.Load() {
			return c.in.Stream(p)
		}
		m, err := c.in.Next()
		if err != nil {
			return 0, err
		}
		c.receive(m)
	}
	n := copy(p, c.reply[c.replied:])
	c.replied += n
	return n, nil
}

// receive takes a message of the server's that the client has asked for, or the probe has.
func (c *Conn) receive(m wire.Message) {
	c.mu.Lock()
	e := c.state.receive(m)
	if e.lostOwn {
		c.own = ownStatements{}
	} else if m.Type() == wire.ErrorResponse {
		// The server has skipped the rest of the request.
		c.own.forget(writeProbe)
		c.own.forget(activityProbe)
	}
	c.mu.Unlock()
	if m.Type() == wire.BindComplete && !e.hidden {
		c.handler.Responded()
	}
	if e.committed != NoEffect {
		c.handler.Committed(e.committed)
	}
	if !e.hidden {
		c.reply = append(c.reply, m...)
	}
}

// Reply answers the call that is being handled. The response must end with ReadyForQuery.
func (c *Conn) Reply(response []byte) {
	c.reply = append(c.reply, response...)
	if call := c.request.Call; call.parse != nil {
		c.unparsed = append(c.unparsed[:0], call.parse...)
		c.state.statements[""] = call.Statement
	}
}

// InTransaction reports whether the connection is inside BEGIN and COMMIT.
func (c *Conn) InTransaction() bool { return c.state.status != idle }

// SessionChanged reports whether any statement that could change the role or a setting has run since its last call.
func (c *Conn) SessionChanged() bool {
	changed := c.state.sessionChanged
	c.state.sessionChanged = false
	return changed
}
