package querycache

import (
	"strings"
	"time"

	"github.com/shoal/shoal/querycache/internal/intercept"
	"github.com/shoal/shoal/querycache/internal/tracker"
)

// settings are those on which the result of a statement that can be cached may depend. The timeouts are
// among them because a miss may wait for another connection's.
var settings = strings.Fields(`
	TimeZone timezone_abbreviations DateStyle IntervalStyle extra_float_digits bytea_output lc_monetary lc_numeric lc_time
	default_text_search_config gin_fuzzy_search_limit row_security client_min_messages quote_all_identifiers
	standard_conforming_strings backslash_quote array_nulls transform_null_equals
	statement_timeout lock_timeout`)

var sessionQuery = intercept.NewOwn(`SELECT pg_catalog.pg_backend_pid(), `+intercept.ConfiguredSQL+`, `+tracker.ServerSQL+`, pg_catalog.current_setting('client_encoding'),
	pg_catalog.current_setting('standard_conforming_strings'), pg_catalog.current_setting('server_version_num'),
	CASE WHEN pg_catalog.pg_my_temp_schema() OPERATOR(pg_catalog.=) 0::pg_catalog.oid THEN false ELSE EXISTS (
		SELECT FROM pg_catalog.pg_depend WHERE refclassid OPERATOR(pg_catalog.=) 'pg_catalog.pg_namespace'::pg_catalog.regclass
			AND refobjid OPERATOR(pg_catalog.=) pg_catalog.pg_my_temp_schema()) END,
	ROW(pg_catalog.to_regrole(pg_catalog.quote_ident(current_user))::pg_catalog.oid, pg_catalog.current_schemas(false),
		pg_catalog.current_setting('search_path'), pg_catalog.current_setting('`+
	strings.Join(settings, `'), pg_catalog.current_setting('`)+`'))`, "")

// A session is what a connection was found to be. Connections with the same key get the same answers.
type session struct {
	key     string
	refusal *reason // why none of its reads is cached
	// pooled is set if the server's process is not the one that was named when the connection opened.
	pooled     bool
	configured string // as in an [intercept.Activity]

	epoch   tracker.Epoch
	expires time.Duration
}

// sessionLife is how long a session is used before it is read from the server again. Hits send nothing, so
// without that query the server or a firewall could close a busy connection as idle.
const sessionLife = time.Second

// newestServer is the first version whose query trees have not been compared with what package analysis expects.
const newestServer = "19"

// readSession returns the step that fills a session.
func (c *client) readSession(s *session) intercept.Step {
	t := c.cache.tracker
	*s = session{epoch: t.Epoch(), expires: t.Clock() + sessionLife}
	return intercept.Step{Statement: sessionQuery, Row: func(values [][]byte) {
		s.pooled = string(values[0]) != c.process
		s.configured = string(values[1])
		server, encoding, conforming, version, hasTemporary := values[2], values[3], values[4], values[5], values[6]
		s.key = string(values[7])
		switch {
		case string(server) != t.Server():
			s.refusal = otherServer
		case string(encoding) != "UTF8":
			s.refusal = otherEncoding
		case string(conforming) != "on":
			s.refusal = otherStrings
		case string(version) >= newestServer:
			s.refusal = newerServer
		case string(hasTemporary) != "f":
			s.refusal = temporaryObjects
		}
	}}
}
