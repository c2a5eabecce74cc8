package call

import (
	"fmt"
	"log/slog"
	"runtime"
	"strings"
)

// Guard runs f, and makes an error of its panic: the call may serve several callers, or
// run on a goroutine where nobody could recover.
func Guard(f func() error) (err error) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case error:
			err = fmt.Errorf("the source panicked: %w\n%s", cause, Stack())
		default:
			err = fmt.Errorf("the source panicked: %v\n%s", cause, Stack())
		}
	}()
	return f()
}

// LogPanic ends and logs a panic of a callback that has no way to return an error. It must be deferred.
// The work that called it goes on, since a change that stopped halfway would leave stale rows.
func LogPanic(callback string) {
	if cause := recover(); cause != nil {
		slog.Error("rowcache: "+callback+" panicked", "panic", cause, "stack", Stack())
	}
}

// Stack returns the calls of the current goroutine. Unlike debug.Stack, it leaves out their
// arguments, which may be keys.
func Stack() string {
	var text strings.Builder
	var callers [64]uintptr
	frames := runtime.CallersFrames(callers[:runtime.Callers(2, callers[:])])
	for more := true; more; {
		var frame runtime.Frame
		frame, more = frames.Next()
		fmt.Fprintf(&text, "%s\n\t%s:%d\n", frame.Function, frame.File, frame.Line)
	}
	return text.String()
}
