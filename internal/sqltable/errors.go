package sqltable

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/shoal/shoal/rowcache"
)

// ErrClosed is the error of a source or a snapshot after its Close.
var ErrClosed = errors.New("the source or snapshot is closed")

// ErrShared is for a key that a cache cannot hold.
var ErrShared = Refusef("several rows have the key, as NULL allows; delete or change them")

// TableError names the table of an error, which may be nil.
func TableError(name string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("sqlsource: table %q: %w", name, err)
}

// A refusal is also a [rowcache.ErrRefused].
type refusal struct{ error }

func (r refusal) Unwrap() error      { return r.error }
func (refusal) Is(target error) bool { return target == rowcache.ErrRefused }

// Refusef returns the reason why a write can never succeed, so that write-behind gives it up. A
// missing table or privilege is none: it fails all writes, and an operator can mend it.
func Refusef(format string, args ...any) error { return refusal{fmt.Errorf(format, args...)} }

// Listed returns names for an error message of one line.
func Listed(names []string) string {
	const most = 40
	if len(names) == 0 {
		return "none"
	}
	var quoted []string
	for _, name := range names[:min(len(names), most)] {
		quoted = append(quoted, strconv.Quote(name))
	}
	if len(names) > most {
		quoted = append(quoted, fmt.Sprintf("and %d more", len(names)-most))
	}
	return strings.Join(quoted, ", ")
}

// Reword puts reason in place of the text of a driver's error within err. errors.As still finds that.
func Reword(err, ofDriver, reason error) error {
	return reworded{strings.Replace(err.Error(), ofDriver.Error(), reason.Error(), 1), reason, err}
}

type reworded struct {
	text          string
	reason, cause error
}

func (e reworded) Error() string   { return e.text }
func (e reworded) Unwrap() []error { return []error{e.reason, e.cause} }
