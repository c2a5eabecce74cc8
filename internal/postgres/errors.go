package postgres

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/internal/sqltable"
)

// See https://www.postgresql.org/docs/current/errcodes-appendix.html.
const (
	dataException   = "22" // a class
	syntaxError     = "42601"
	generatedAlways = "428C9"
	undefinedTable  = "42P01"

	// A driver meets these when a pooler hands it another session than the one that it prepared in.
	duplicateStatement = "42P05"
	unknownStatement   = "26000"
)

// dataConditions stand in for the messages that quote the value at fault. Those are in the server's
// language, so the value cannot be cut out of them.
var dataConditions = map[string]string{
	"22001": "a value is too long for its column",
	"22003": "a number is out of range for its column",
	"22007": "invalid syntax for a date or time",
	"22008": "a date or time is out of range",
	"22012": "division by zero",
	"22P02": "invalid input syntax for a column's type",
}

// These match parts of messages that have no value.
var (
	retypedPattern      = regexp.MustCompile(`(?s)(column ".*" )` + sqltable.ErrRetyped.Error() + `(\. It is now [\w .\[\]]*)`)
	invalidInputPattern = regexp.MustCompile(`invalid input syntax for type [a-z0-9 ]*[a-z0-9]`)
)

// A serverError is the error of either driver.
type serverError interface {
	error
	SQLState() string
}

// An explainedError has its own words for the server's. The driver's error is still found by errors.As.
type explainedError struct {
	text          string
	reason, cause error
}

func (e explainedError) Error() string   { return e.text }
func (e explainedError) Unwrap() []error { return []error{e.reason, e.cause} }

// explain takes the user's data out of an error, and says what a guard or a pooler has caused.
func (d *dialect) explain(err error) error {
	server, ok := errors.AsType[serverError](err)
	if !ok {
		return err
	}
	switch state := server.SQLState(); {
	case state == duplicateStatement, state == unknownStatement:
		return fmt.Errorf("%w; behind a pooler in transaction mode, such as PgBouncer, add default_query_exec_mode=cache_describe "+
			"to pgx's connection string, or binary_parameters=yes to lib/pq's", err)
	case strings.HasPrefix(state, dataException), state == syntaxError: // some types refuse a text with the latter
		reason := d.reasonFor(state, server.Error())
		return explainedError{strings.Replace(err.Error(), server.Error(), reason.Error(), 1), reason, err}
	}
	return err
}

func (d *dialect) reasonFor(state, message string) error {
	if err := d.takeVerdict(message); err != nil {
		return err
	}
	if parts := retypedPattern.FindStringSubmatch(message); parts != nil {
		d.dropPrefetched() // or opening the table again might not help
		return fmt.Errorf("%s%w%s", parts[1], sqltable.ErrRetyped, parts[2])
	}
	return fmt.Errorf("%s (SQLSTATE %s)", cmp.Or(invalidInputPattern.FindString(message), dataConditions[state], "the server refuses a value"), state)
}

// passingClasses are those of https://www.postgresql.org/docs/current/errcodes-appendix.html that are
// about the connection, the transaction, the schema, the privileges or the server. Any other is about
// the row. Those cannot be listed, since a trigger may raise a code of its own.
var passingClasses = []string{"08", "0A", "25", "26", "28", "3D", "3F", "40", "42", "53", "55", "57", "58", "72", "F0", "HV", "XX"}

func (*dialect) Refuses(err error) bool {
	guards := []error{extension.ErrNotCacheable, sqltable.ErrRetyped, errStandby, errPoliciesAdded, errRewritten}
	if slices.ContainsFunc(guards, func(guard error) bool { return errors.Is(err, guard) }) {
		return false // a guard fails by a cast, through no fault of the row
	}
	state := sqlState(err)
	if state == syntaxError || state == generatedAlways {
		return true
	}
	return state != "" && !slices.ContainsFunc(passingClasses, func(class string) bool { return strings.HasPrefix(state, class) })
}

// Explain is for the error of a query that was made before there was a dialect.
func Explain(err error) error { return new(dialect).explain(err) }
