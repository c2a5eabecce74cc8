package intercept

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/shoal/shoal/querycache/internal/sqltext"
	"github.com/shoal/shoal/querycache/internal/wire"
)

// A Statement is what a client has prepared.
type Statement struct {
	Text string
	Kind sqltext.Kind
	// Types has those of the parameters, as Parse and ParameterDescription encode them: a count, and
	// then the OIDs. It is the server's list if the client has asked for that.
	Types string
	// Columns has the names and types of the result's columns, if the client has asked for them. The
	// client goes on decoding by those, whatever a migration does later.
	Columns string

	described bool // the client has asked
}

func columnsOf(m wire.Message) string {
	var description pgproto3.RowDescription
	if m.Type() != wire.RowDescription || description.Decode(m.Body()) != nil {
		return "none"
	}
	columns := []byte("columns")
	for _, f := range description.Fields {
		columns = fmt.Appendf(columns, " %q %d %d", f.Name, f.DataTypeOID, f.TypeModifier)
	}
	return string(columns)
}

// A Request is what a client has written at once. It is valid until [Handler.Handle] returns.
type Request struct {
	// Statements are those that it runs by the extended protocol. One that is unknown is nil.
	Statements []*Statement
	// Simple is set if it is a query of the simple protocol.
	Simple []byte
	// Call is set if it runs one known statement to its end, and does nothing else.
	Call *Call

	bytes   []byte
	call    Call
	parses  []parsed
	readies int  // the ReadyForQuery messages that it asks for
	ended   bool // its last message asks for one

	named           bool // it runs a statement that has a name
	usesUnnamed     bool // it uses the unnamed statement of an earlier request
	replacesUnnamed bool
	canProbe        bool // a statement added before its end runs in the same transaction, and disturbs nothing
}

type parsed struct {
	name      string
	statement *Statement
}

// A Call is a request for all the rows of one statement.
type Call struct {
	Statement *Statement
	Arguments wire.Arguments

	parse    wire.Message // if the request has the statement's text
	describe bool         // it asks for the result's columns
}

// Shape distinguishes the calls whose responses have other messages around the rows.
func (c *Call) Shape() (shape byte) {
	if c.parse != nil {
		shape |= 1
	}
	if c.describe {
		shape |= 2
	}
	return shape
}

var (
	syncMessage     = wire.Append(nil, wire.Sync)
	describeMessage = wire.Append(nil, wire.Describe, []byte("P\x00"))
	executeMessage  = wire.Append(nil, wire.Execute, []byte{0}, binary.BigEndian.AppendUint32(nil, 0))
)

// forget lets go of the client's buffer.
func (r *Request) forget() {
	clear(r.Statements)
	*r = Request{Statements: r.Statements[:0]}
}

// read fills an empty request, and reports whether it is whole, with no other under way.
func (s *state) read(p []byte, r *Request) (alone bool) {
	r.bytes = p
	if wire.Type(p[0]) == wire.Startup && s.status == 0 {
		r.readies, r.ended = 1, true
		return false
	}
	var bound *Statement // in the unnamed portal
	var last wire.Message
	plannable := true
	for rest := p; len(rest) > 0; {
		var m wire.Message
		if m, rest = wire.Cut(rest); m == nil {
			s.confused = true
			return false
		}
		switch m.Type() {
		case wire.Parse:
			s.readParse(m, r)
		case wire.Describe, wire.Close:
			s.readReference(m, last, r)
		case wire.Bind:
			if portal, body := wire.CutString(m.Body()); len(portal) == 0 {
				bound = s.readBind(body, r)
			}
		case wire.Execute:
			statement := bound
			if !slices.Equal(m, executeMessage) {
				statement = nil
			}
			r.Statements = append(r.Statements, statement)
			plannable = plannable && statement != nil && statement.Kind != sqltext.Utility
		case wire.Query:
			r.Simple, _ = wire.CutString(m.Body())
			r.replacesUnnamed = true
			delete(s.statements, "")
		}
		r.ended = m.Type() == wire.Sync || m.Type() == wire.Query || m.Type() == wire.FunctionCall
		if r.ended {
			r.readies++
			r.canProbe = m.Type() == wire.Sync && last != nil && last.Type() == wire.Execute
		}
		last = m
	}
	alone = r.ended && r.readies == 1 && s.pending == 0 && !s.open && !s.confused
	r.canProbe = r.canProbe && plannable && alone
	if r.canProbe && r.readCall() {
		r.Call = &r.call
	}
	return alone
}

func (s *state) readParse(m wire.Message, r *Request) {
	name, body := wire.CutString(m.Body())
	text, types := wire.CutString(body)
	statement := &Statement{Text: string(text), Types: string(types)}
	statement.Kind = sqltext.KindOf(statement.Text)
	r.parses = append(r.parses, parsed{string(name), statement})
	r.replacesUnnamed = r.replacesUnnamed || len(name) == 0
	delete(s.statements, string(name)) // until the server has accepted it
}

// readReference reads a Describe or a Close, either of which may be of a statement or of a portal.
func (s *state) readReference(m, previous wire.Message, r *Request) {
	if len(m.Body()) == 0 || m.Body()[0] != 'S' {
		return
	}
	name, _ := wire.CutString(m.Body()[1:])
	switch {
	case m.Type() == wire.Close:
		delete(s.statements, string(name))
		r.replacesUnnamed = r.replacesUnnamed || len(name) == 0
		r.parses = nil // one of them may be the statement that is closed
	case previous != nil && previous.Type() == wire.Parse && r.parses[len(r.parses)-1].name == string(name):
		r.parses[len(r.parses)-1].statement.described = true
	case len(name) == 0 && !r.replacesUnnamed:
		r.usesUnnamed = true
	}
}

func (s *state) readBind(body []byte, r *Request) *Statement {
	name, arguments := wire.CutString(body)
	r.call.Arguments = arguments
	r.named = r.named || len(name) > 0
	r.usesUnnamed = r.usesUnnamed || len(name) == 0 && !r.replacesUnnamed
	for _, p := range slices.Backward(r.parses) {
		if p.name == string(name) {
			return p.statement
		}
	}
	return s.statements[string(name)]
}

// readCall matches Parse?, Bind, Describe?, Execute and Sync.
func (r *Request) readCall() bool {
	m, rest := wire.Cut(r.bytes)
	if m.Type() == wire.Parse {
		r.call.parse = m
		m, rest = wire.Cut(rest)
	}
	if m.Type() != wire.Bind || len(r.Statements) != 1 {
		return false
	}
	r.call.Statement = r.Statements[0]
	m, rest = wire.Cut(rest)
	if r.call.describe = slices.Equal(m, describeMessage); r.call.describe {
		m, rest = wire.Cut(rest)
	}
	known := r.call.Statement.Columns != ""
	if r.call.parse != nil {
		known = !r.named && r.replacesUnnamed
	}
	return known && m.Type() == wire.Execute && slices.Equal(rest, syncMessage)
}
