package sqlsource

import (
	"errors"
	"fmt"

	"github.com/shoal/shoal/internal/sqltable"
	"github.com/shoal/shoal/rowcache"
)

// A refusedError is also a [rowcache.ErrRefused].
type refusedError struct{ error }

func (e refusedError) Unwrap() error        { return e.error }
func (e refusedError) Is(target error) bool { return target == rowcache.ErrRefused }

// markRefused marks the error of a write that is the fault of its rows, so that write-behind gives
// it up. A missing table or privilege is none: it fails all writes, and an operator can mend it.
func markRefused(d sqltable.Dialect, err error) error {
	if err != nil && (d.Refuses(err) || errors.Is(err, rowcache.ErrReadOnly)) {
		return refusedError{err}
	}
	return err
}

// A refusal is the reason why a write can never succeed.
type refusal string

func (r refusal) Error() string { return string(r) }

func (refusal) Is(target error) bool { return target == rowcache.ErrRefused }

func refusef(format string, args ...any) error { return refusal(fmt.Sprintf(format, args...)) }
