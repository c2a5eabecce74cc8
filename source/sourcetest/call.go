package sourcetest

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	patience = time.Minute
	// repeats is more than any usual pool has connections, so that a leak runs it dry.
	repeats    = 150
	goroutines = 4
)

// A verdict ends a clause early, as [testing.T.Fatal] ends a test. It unwinds as a panic, up to [try].
type verdict struct{ error }

// must ends the clause if there is an error.
func must(err error) {
	if err != nil {
		panic(verdict{err})
	}
}

// try returns the error with which f has ended early.
func try(f func()) (err error) {
	defer func() { err = verdictOf(recover()) }()
	f()
	return nil
}

func verdictOf(cause any) error {
	v, ok := cause.(verdict)
	if !ok && cause != nil {
		panic(cause)
	}
	return v.error
}

// explain, if deferred, says in what circumstances a fault was found.
func explain(format string, args ...any) {
	err := verdictOf(recover())
	if isFault(err) {
		err = fmt.Errorf("%s:\n%w", fmt.Sprintf(format, args...), err)
	}
	must(err)
}

// A skip is the reason why a clause cannot be checked.
type skip struct{ error }

func skipIf(condition bool, reason string) {
	if condition {
		must(skip{errors.New(reason)})
	}
}

func isFault(err error) bool { return err != nil && !errors.As(err, new(skip)) }

// call runs f, which calls the source, and returns the source's own error. Some clauses allow
// that. None allows a panic or a hang, so those end the clause.
func call(ctx context.Context, what fmt.Stringer, f func() error) error {
	var err error
	fault := make(chan error, 1)
	go func() {
		exit := errors.New("it ended its goroutine")
		defer func() {
			if cause := recover(); cause != nil {
				exit = fmt.Errorf("it panicked: %v\n%s", cause, debug.Stack())
			}
			fault <- exit
		}()
		err = f()
		exit = nil
	}()
	defer explain("the source misbehaved in %v", what)
	select {
	case exit := <-fault:
		must(exit)
	case <-time.After(patience):
		must(fmt.Errorf("it did not return within %v", patience))
	case <-ctx.Done():
		must(errors.New("it had not returned when the check ended"))
	}
	if err != nil {
		return fmt.Errorf("%v: %w", what, err)
	}
	return nil
}

// together runs f on several goroutines, and ends the clause as the first of them does.
func together(workers int, f func(worker int)) {
	var group errgroup.Group
	for worker := range workers {
		group.Go(func() error { return try(func() { f(worker) }) })
	}
	must(group.Wait())
}
