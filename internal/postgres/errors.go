package postgres

import (
	"cmp"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"net"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/shoal/shoal/internal/sqltable"
)

// See https://www.postgresql.org/docs/current/errcodes-appendix.html.
const (
	uniqueViolation       = "23505"
	serializationFailure  = "40001"
	deadlockDetected      = "40P01"
	insufficientPrivilege = "42501"
	syntaxError           = "42601" // with which some types refuse a text
	generatedAlways       = "428C9"
	undefinedObject       = "42704"
	undefinedTable        = "42P01"
	sessionEnded          = "57P0" // the class of shutdowns and idle timeouts
	cannotConnectNow      = "57P03"

	// A driver meets these when a pooler hands it another session than the one that it prepared in.
	duplicateStatement = "42P05"
	unknownStatement   = "26000"
)

// Classes of errors, by what they are about. Any other is about the row: those cannot be listed.
var (
	aboutTheServer = []string{"08", "25", "26", "28", "3D", "40", "53", "55", "57", "58", "72"} // or the session, or the transaction
	aboutTheSchema = []string{"0A", "3F", "42", "F0", "HV", "XX"}                               // or about a value that names a part of it
)

// dataConditions stand in for the messages that may quote a value. Those are in the server's
// language, so the value cannot be cut out of them.
var dataConditions = map[string]string{
	"22001": "a value is too long for its column",
	"22003": "a number is out of range for its column",
	"22007": "invalid syntax for a date or time",
	"22008": "a date or time is out of range",
	"22012": "division by zero",
	"22P02": "invalid input syntax for a column's type",
}

var (
	// invalidInputPattern matches a part of a message that has no value.
	invalidInputPattern = regexp.MustCompile(`^(ERROR|pq): invalid input syntax for type [a-z0-9 ]*[a-z0-9]`)
	// parameterPattern matches the context of an error in the text of a parameter.
	parameterPattern = regexp.MustCompile(`portal (".*" )?parameter \$\d+`)
	// outermostPattern matches the context of an error that is in no function. That is empty, unless
	// log_parameter_max_length_on_error is set.
	outermostPattern = regexp.MustCompile(`^($|(unnamed portal|portal ".*") with parameters: )`)
	// lookupPattern matches the server's routines that look up a value of type regclass, or the like,
	// and no name in our statements.
	lookupPattern = regexp.MustCompile(`^(reg\w+in|RangeVarGetRelidExtended|DeconstructQualifiedName|get_(role|ts_\w+)_oid|parseTypeString|aclparse)$`)
	// statementPattern matches the server's files whose errors are about the names in a statement.
	statementPattern = regexp.MustCompile(`^(parse_(relation|expr|target|oper|func|coerce)|analyze|plancache|rewrite\w+)\.c$`)
)

// A serverError is the error of either driver.
type serverError interface {
	error
	SQLState() string
}

func sqlState(err error) string {
	if e, ok := errors.AsType[serverError](err); ok {
		return e.SQLState()
	}
	return ""
}

// errorField returns a field that the errors of both drivers have.
func errorField(e serverError, name string) string {
	if v := reflect.Indirect(reflect.ValueOf(e)); v.Kind() == reflect.Struct {
		return v.FieldByName(name).String()
	}
	return ""
}

// endsSession holds for a bad parameter of a connection, whose code may be that of a bad value.
func endsSession(e serverError) bool {
	return errorField(e, "Severity") == "FATAL" || errorField(e, "SeverityUnlocalized") == "FATAL"
}

// explain takes the user's data out of an error, and says what a guard or a pooler has caused. It
// reports whether that is the fault of a row.
//
// The code alone tells neither. A trigger may raise any, with any text. And the text of a regclass
// fails as the name of a missing table does.
func (d *dialect) explain(err error) (ofRow bool, _ error) {
	server, ok := errors.AsType[serverError](err)
	if !ok {
		return false, err
	}
	state, where, routine := server.SQLState(), errorField(server, "Where"), errorField(server, "Routine")
	class := state[:min(len(state), 2)]
	ofSchema := slices.Contains(aboutTheSchema, class) && state != syntaxError
	outermost := outermostPattern.MatchString(where)
	var reason error
	switch verdict := d.takeVerdict(server); {
	case verdict != nil:
		reason = verdict
	case routine == "exec_stmt_raise":
		ofRow = class != "40" // which asks for another try
		reason = fmt.Errorf("a trigger or function has raised an error, whose text is left to errors.As (SQLSTATE %s)", state)
	case state == duplicateStatement, state == unknownStatement:
		return false, fmt.Errorf("%w; behind a pooler in transaction mode, such as PgBouncer, add default_query_exec_mode=cache_describe "+
			"to pgx's connection string, or binary_parameters=yes to lib/pq's", err)
	case slices.Contains(aboutTheServer, class), endsSession(server):
		return false, err
	case class == "23", class == "54", state == generatedAlways: // these name a constraint, a limit or a column
		return true, err
	case !ofSchema, parameterPattern.MatchString(where), outermost && lookupPattern.MatchString(routine):
		ofRow = true
		_, condition, _ := strings.Cut(invalidInputPattern.FindString(server.Error()), ": ")
		reason = fmt.Errorf("%s (SQLSTATE %s)", cmp.Or(condition, dataConditions[state], "the server refuses a value"), state)
	case state == insufficientPrivilege, outermost && statementPattern.MatchString(errorField(server, "File")):
		return false, err
	default:
		reason = fmt.Errorf("the server's error may quote a value, and is left to errors.As (SQLSTATE %s)", state)
	}
	return ofRow, sqltable.Reword(err, server, reason)
}

// explainWrite makes a refusal of an error that is the fault of a row.
func (d *dialect) explainWrite(err error) error {
	ofRow, err := d.explain(err)
	if ofRow {
		return sqltable.Refusef("%w", err)
	}
	return err
}

// isLost reports whether a connection broke, as opposed to never being made.
func isLost(err error) bool {
	if e, ok := errors.AsType[*net.OpError](err); ok {
		return e.Op != "dial" && !e.Timeout()
	}
	if state := sqlState(err); state != "" {
		return strings.HasPrefix(state, sessionEnded) && state != cannotConnectNow
	}
	return errors.Is(err, driver.ErrBadConn) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
}
