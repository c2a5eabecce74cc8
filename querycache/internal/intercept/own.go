package intercept

import (
	"errors"
	"strconv"
	"sync/atomic"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/shoal/shoal/querycache/internal/wire"
)

// An Own is a statement that the cache runs on a client's connection, unseen by the client.
type Own struct {
	text  string
	types string
	slot  int
}

// A connection keeps its own statements under a fixed set of names, so that it needs no list of what to
// close. Slot 0 is for those that it does not keep, and the next two for the probes.
const slots, firstSharedSlot = 1024, 3

var owns atomic.Uint32

// NewOwn returns a statement that is worth keeping prepared. types is as in [Statement], or empty.
func NewOwn(text, types string) *Own {
	return &Own{text: text, types: types, slot: firstSharedSlot + int(owns.Add(1)%(slots-firstSharedSlot))}
}

// Once returns a statement that is not.
func Once(text, types string) *Own { return &Own{text: text, types: types} }

// ownStatements has what the server is believed to have in each slot.
type ownStatements map[int]*Own

func (o ownStatements) forget(s *Own) { delete(o, s.slot) }

// appendParse prepares a statement unless the server has it, and returns its name with a terminator.
//
// Only a client that names its own statements is known to keep its server connection, or to have a pooler
// that follows names. For any other, nothing is kept. The unnamed statement is the client's, so it is never used.
func (o *ownStatements) appendParse(dst []byte, s *Own, keep bool) (_, name []byte) {
	slot := s.slot
	if !keep {
		slot = 0
	}
	name = append(strconv.AppendInt([]byte("shoal_"), int64(slot), 10), 0)
	if slot != 0 && (*o)[slot] == s {
		return dst, name
	}
	if *o == nil {
		*o = ownStatements{}
	}
	(*o)[slot] = s
	types := []byte(s.types)
	if len(types) == 0 {
		types = []byte{0, 0}
	}
	dst = wire.Append(dst, wire.Close, []byte{'S'}, name)
	return wire.Append(dst, wire.Parse, name, []byte(s.text), []byte{0}, types), name
}

func appendBind(dst, name []byte, arguments wire.Arguments) []byte {
	return wire.Append(dst, wire.Bind, []byte{0}, name, arguments)
}

func (o *ownStatements) appendRun(dst []byte, s *Own, arguments wire.Arguments, keep bool) []byte {
	dst, name := o.appendParse(dst, s, keep)
	return append(appendBind(dst, name, arguments), executeMessage...)
}

// A Step is one run of an own statement, whose result must be in text.
type Step struct {
	Statement *Own
	Arguments wire.Arguments // nil for none
	Row       func(values [][]byte)
}

// A ServerError is the failure of an own statement. The connection is idle again.
type ServerError struct {
	// Code is the SQLSTATE. The message is left out, since it may quote an argument.
	Code string
	// Canceled is set if somebody has asked the server to cancel. Only an English message tells that from a timeout.
	Canceled bool
	message  []byte
}

func (e *ServerError) Error() string { return "the server has answered with SQLSTATE " + e.Code }

// Response returns the error as the answer to a client's request.
func (e *ServerError) Response() []byte {
	return wire.Append(e.message, wire.ReadyForQuery, []byte{idle})
}

// errEnded means that the server has closed the connection, with an error that the client will read next.
var errEnded = errors.New("querycache: the server has ended the connection")

// Run runs some steps in one transaction and round trip. The connection must be outside any transaction.
func (c *Conn) Run(steps ...Step) error {
	if err := c.start(steps, syncMessage); err != nil {
		return err
	}
	return c.finish(nil)
}

// A Description is what the server has made of a statement.
type Description struct {
	Types, Columns string // as in [Statement]
	Rewritten      string // the last query tree that the server has printed
}

// Describe runs some steps, and prepares a statement in the same transaction.
func (c *Conn) Describe(s *Own, steps ...Step) (d Description, _ error) {
	rest, name := c.own.appendParse(nil, s, false)
	rest = wire.Append(rest, wire.Describe, []byte{'S'}, name)
	if err := c.start(steps, append(rest, syncMessage...)); err != nil {
		return d, err
	}
	err := c.finish(func(m wire.Message) {
		var notice pgproto3.NoticeResponse
		switch t := m.Type(); {
		case t == wire.ParameterDescription:
			d.Types = string(m.Body())
		case t == wire.RowDescription || t == wire.NoData:
			d.Columns = columnsOf(m)
		case t == wire.Notice && notice.Decode(m.Body()) == nil && notice.Message == "rewritten parse tree:":
			d.Rewritten = notice.Detail
		}
	})
	return d, err
}

func (c *Conn) parseUnnamed() error {
	err := c.start(nil, append(c.unparsed, syncMessage...))
	c.unparsed = nil
	if err == nil {
		err = c.finish(nil)
	}
	if _, refused := errors.AsType[*ServerError](err); refused {
		return nil // the client's request will fail in its turn
	}
	return err
}

// start sends some steps and then other messages, and reads the results of the steps.
func (c *Conn) start(steps []Step, rest []byte) error {
	c.sending = c.appendSteps(wire.Emptied(c.sending), steps...)
	c.sending = append(c.sending, rest...)
	if _, err := c.server.Write(c.sending); err != nil {
		return err
	}
	return c.readSteps(steps)
}

func (c *Conn) appendSteps(dst []byte, steps ...Step) []byte {
	for _, s := range steps {
		if s.Arguments == nil {
			s.Arguments = wire.NoArguments
		}
		dst = c.own.appendRun(dst, s.Statement, s.Arguments, c.request.named)
	}
	return dst
}

func (c *Conn) readSteps(steps []Step) error {
	var row pgproto3.DataRow
	for len(steps) > 0 {
		m, err := c.next()
		switch {
		case err != nil:
			return err
		case m.Type() == wire.CommandComplete:
			steps = steps[1:]
		case m.Type() == wire.DataRow && steps[0].Row != nil:
			if err := row.Decode(m.Body()); err != nil {
				return err
			}
			steps[0].Row(row.Values)
		}
	}
	return nil
}

// finish reads up to ReadyForQuery.
func (c *Conn) finish(visit func(wire.Message)) error {
	for {
		m, err := c.next()
		if err != nil || m.Type() == wire.ReadyForQuery {
			return err
		}
		if visit != nil {
			visit(m)
		}
	}
}

// next returns the next answer to an own statement. It keeps for the client what comes unasked.
func (c *Conn) next() (wire.Message, error) {
	for {
		m, err := c.in.Next()
		switch {
		case err != nil:
			return nil, err
		case m.Type() == wire.ErrorResponse:
			return nil, c.fail(m)
		case m.Type() != wire.Notification && m.Type() != wire.ParameterStatus:
			return m, nil
		}
		c.receive(m)
	}
}

func decodeError(m wire.Message) *pgconn.PgError {
	var response pgproto3.ErrorResponse
	_ = response.Decode(m.Body()) // the client reports a malformed one
	return pgconn.ErrorResponseToPgError(&response)
}

func (c *Conn) fail(m wire.Message) error {
	c.own = nil
	e := decodeError(m)
	if e.SeverityUnlocalized != "ERROR" {
		c.reply = append(c.reply, m...)
		return errEnded
	}
	failure := &ServerError{Code: e.Code, Canceled: e.Message == "canceling statement due to user request", message: append([]byte(nil), m...)}
	if err := c.finish(nil); err != nil {
		return err
	}
	return failure
}
