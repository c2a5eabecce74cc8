package memo

import (
	"errors"
	"fmt"
	"runtime"
	"strings"
)

// Errors to test for with [errors.Is].
var (
	// ErrClosed means that the Memo was closed.
	ErrClosed = errors.New("memo: closed")
	// ErrCycle means that a query needs its own value. The error names the queries on the way.
	ErrCycle = errors.New("memo: cycle")
)

var (
	errReturned = errors.New("memo: a Reader was used after its query had returned")
	errExited   = errors.New("ended its goroutine")
)

// A tooOldError says which read a snapshot was too old for.
type tooOldError struct {
	error
	read readID
}

// A readID is a hash of a span, and of how far its read had come.
type readID uint64

func (e tooOldError) Unwrap() error { return e.error }

// crashed returns the error of a query that has panicked or ended its goroutine. cause is what recover returned.
func crashed(q *query, cause any) error {
	switch cause := cause.(type) {
	case nil:
		return fmt.Errorf("memo: query %q %s", q.name, errExited.Error())
	case error:
		return fmt.Errorf("memo: query %q panicked: %w\n%s", q.name, cause, stack())
	}
	return fmt.Errorf("memo: query %q panicked: %v\n%s", q.name, cause, stack())
}

// stack leaves out the arguments that [runtime.Stack] prints, since one of them is the key.
func stack() string {
	var text strings.Builder
	calls := make([]uintptr, 64)
	frames := runtime.CallersFrames(calls[:runtime.Callers(3, calls)])
	for more := true; more; {
		var frame runtime.Frame
		frame, more = frames.Next()
		fmt.Fprintf(&text, "%s\n\t%s:%d\n", frame.Function, frame.File, frame.Line)
	}
	return text.String()
}

func checkNotNegative[N ~int | ~int64](what string, n N) error {
	if n < 0 {
		return fmt.Errorf("memo: %s is %d, and must not be negative", what, n)
	}
	return nil
}
