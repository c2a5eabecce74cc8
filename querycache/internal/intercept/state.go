package intercept

import (
	"bytes"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/shoal/shoal/querycache/internal/wire"
)

// An Effect is the most that a transaction can have changed.
type Effect uint8

// The effects.
const (
	NoEffect Effect = iota
	Rows
	Catalog // and rows
)

// writeProbe returns the Effect of its transaction so far. The counts include the session's earlier
// transactions until the server has reported them, which errs on the safe side.
var writeProbe = &Own{slot: 1, text: `SELECT CASE WHEN pg_catalog.pg_current_xact_id_if_assigned() IS NULL THEN 0
	WHEN NOT pg_catalog.current_setting('track_counts')::pg_catalog.bool OR EXISTS (
		SELECT FROM pg_catalog.unnest('{pg_catalog.` + strings.Join(strings.Fields(watchedCatalogs), ",pg_catalog.") + `}'::pg_catalog.regclass[]) c
		WHERE pg_catalog.pg_stat_get_xact_tuples_inserted(c)::pg_catalog.int4::pg_catalog.bool
			OR pg_catalog.pg_stat_get_xact_tuples_updated(c)::pg_catalog.int4::pg_catalog.bool
			OR pg_catalog.pg_stat_get_xact_tuples_deleted(c)::pg_catalog.int4::pg_catalog.bool) THEN 2 ELSE 1 END`}

// watchedCatalogs are those whose changes package tracker looks for.
const watchedCatalogs = `pg_class pg_attribute pg_rewrite pg_trigger pg_proc pg_type pg_enum pg_operator pg_opclass pg_cast pg_namespace
	pg_collation pg_ts_config pg_ts_config_map pg_ts_dict pg_authid pg_auth_members pg_database`

// idle is the status of a ReadyForQuery outside a transaction.
const idle = 'I'

// A state is what is known of the server's end of a connection. Whatever it has not seen the client
// write, it takes for a statement that can do anything: pgconn writes a Batch straight to the socket.
type state struct {
	statements map[string]*Statement // by name

	status   byte // of the last ReadyForQuery
	pending  int  // the ReadyForQuery messages still to come
	open     bool // the client has written the start of a request
	confused bool // the client has written something else than whole messages

	current exchange
	probing atomic.Bool // the messages that now come are the probe's

	uncommitted    Effect
	sessionChanged bool
}

// An exchange is the request under way. It is zero if that is unknown, or if there are several.
type exchange struct {
	harmless  bool
	plannable bool // it has no statement that can commit, so an error undoes all of it
	executes  int  // the client's statements that have yet to end, if a probe follows them
	probed    bool

	parses     []parsed   // that the server has yet to accept
	describing *Statement // whose description comes next
}

func newState() state { return state{statements: map[string]*Statement{}, sessionChanged: true} }

func (s *state) begin(r *Request, harmless, probed bool) {
	if s.pending == 0 && !s.open && r.readies == 1 && r.ended {
		s.current = exchange{harmless: harmless, plannable: r.canProbe, probed: probed, executes: len(r.Statements), parses: r.parses}
	}
	s.pending += r.readies
	s.open = !r.ended
}

// An event is what a message of the server's means for the connection.
type event struct {
	hidden    bool   // the client has not asked for it
	committed Effect // may just have been
	lostOwn   bool   // the server may have dropped the connection's own statements
}

func (s *state) receive(m wire.Message) (e event) {
	x := &s.current
	switch t := m.Type(); {
	case t == wire.ReadyForQuery && len(m.Body()) == 1:
		s.status = m.Body()[0]
		s.pending = max(0, s.pending-1)
		s.current = exchange{}
		s.probing.Store(false)
		if s.status == idle {
			e.committed = s.commit()
		}
	case t == wire.ErrorResponse:
		s.probing.Store(false)
		if !x.plannable {
			s.assume(Catalog) // a procedure may have committed before it failed
		}
		s.sessionChanged = s.sessionChanged || !x.harmless
	case t == wire.Notice || t == wire.Notification:
	case t == wire.ParameterStatus:
		s.sessionChanged = true
	case s.probing.Load():
		if t == wire.DataRow && !x.harmless {
			s.uncommitted = max(s.uncommitted, Effect(m[len(m)-1]-'0'))
		}
		e.hidden = true
	case t == wire.CommandComplete:
		return s.complete(m)
	case t == wire.FunctionCallResponse:
		s.assume(Catalog)
	default:
		s.receiveDescription(m)
	}
	return e
}

func (s *state) assume(e Effect) {
	s.uncommitted = max(s.uncommitted, e)
	s.sessionChanged = true
}

func (s *state) commit() Effect {
	e := s.uncommitted
	s.uncommitted = NoEffect
	return e
}

// The tags of statements that write nothing, and of those that cannot drop a prepared statement unless
// a function does so on purpose.
var (
	readOnlyTags = []string{"BEGIN", "START", "SAVEPOINT", "RELEASE", "COMMIT", "ROLLBACK", "SET", "RESET", "SHOW", "LISTEN", "UNLISTEN", "NOTIFY", "LOCK"}
	ordinaryTags = []string{"SELECT", "INSERT", "UPDATE", "DELETE", "MERGE", "COPY", "FETCH"}
)

func (s *state) complete(m wire.Message) (e event) {
	x := &s.current
	s.sessionChanged = s.sessionChanged || !x.harmless
	if x.probed {
		x.executes--
		s.probing.Store(x.executes == 0)
	}
	if x.harmless || x.probed {
		return e
	}
	tag, _ := wire.CutString(m.Body())
	verb, _, _ := bytes.Cut(tag, []byte(" "))
	// COMMIT PREPARED ends a transaction that this connection has not seen.
	if !slices.Contains(readOnlyTags, string(verb)) || string(tag) == "COMMIT PREPARED" {
		s.assume(Catalog)
		e.lostOwn = !slices.Contains(ordinaryTags, string(verb))
	}
	if string(verb) == "DEALLOCATE" || string(tag) == "DISCARD ALL" {
		clear(s.statements)
	}
	// A pipeline or a chained transaction shows these to the client before the connection is idle.
	if string(verb) == "COMMIT" {
		e.committed = s.commit()
	}
	return e
}

func (s *state) receiveDescription(m wire.Message) {
	x := &s.current
	switch t := m.Type(); {
	case t == wire.ParseComplete && len(x.parses) == 0:
		delete(s.statements, "")
	case t == wire.ParseComplete:
		p := x.parses[0]
		x.parses = x.parses[1:]
		s.statements[p.name] = p.statement
		if p.statement.described {
			x.describing = p.statement
		}
	case x.describing == nil:
	case t == wire.ParameterDescription:
		x.describing.Types = string(m.Body())
	case t == wire.RowDescription || t == wire.NoData:
		x.describing.Columns = columnsOf(m)
		x.describing = nil
	}
}
