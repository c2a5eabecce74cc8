package memo

import (
	"errors"
	"fmt"
	"runtime/debug"
)

// Errors to test for with [errors.Is].
var (
	// ErrClosed means that the Memo was closed.
	ErrClosed = errors.New("memo: closed")
	// ErrCycle means that a query needs its own value. The error names the queries
	// and keys on the way.
	ErrCycle = errors.New("memo: cycle")
)

var errReturned = errors.New("memo: a Reader was used after its query had returned")

func panicked(s *slot, cause any) error {
	if err, ok := cause.(error); ok {
		return fmt.Errorf("memo: %v panicked: %w\n%s", s.entry, err, debug.Stack())
	}
	return fmt.Errorf("memo: %v panicked: %v\n%s", s.entry, cause, debug.Stack())
}

func checkNotNegative[N int | int64](what string, n N) error {
	if n < 0 {
		return fmt.Errorf("memo: %s is %d, and must not be negative", what, n)
	}
	return nil
}
