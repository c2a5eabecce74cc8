package pglog

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shoal/shoal/internal/clock"
)

// A Log holds two connections and a temporary slot, and replaces them for as long as it is open.
// It is safe for concurrent use.
type Log struct {
	options  Options
	consumer Consumer
	catalog  *catalog
	first    *session // from Open to Start

	session  atomic.Pointer[session]   // nil unless it is streaming
	position atomic.Pointer[string]    // see Position
	caughtUp atomic.Pointer[time.Time] // see Lag
	cause    atomic.Pointer[error]     // of the suspension, or nil
	logged   string                    // the cause that the logger has had
	work     signal                    // wakes the applier
	started  signal                    // notified by a resumption or a suspension

	life    context.Context
	stop    context.CancelCauseFunc
	running sync.WaitGroup
}

var errCatchingUp = errors.New("catching up; a new slot waits for the server's open transactions to end " +
	"(see backend_xid in pg_stat_activity, and pg_prepared_xacts)")

// Open checks the setup, and connects. An error gives the SQL to run, where there is some.
// It waits for no transaction. ctx bounds the call, and not the life of the log.
func Open(ctx context.Context, o Options) (*Log, error) {
	o, err := o.withDefaults()
	if err != nil {
		return nil, err
	}
	l := &Log{options: o, catalog: newCatalog(), work: make(signal, 1), started: make(signal, 1)}
	l.life, l.stop = context.WithCancelCause(context.Background())
	l.cause.Store(&errCatchingUp)
	l.caughtUp.Store(new(time.Now()))
	l.Follow(o.Relations...)
	if l.first, err = l.connect(ctx); err != nil {
		l.stop(err)
		return nil, err
	}
	return l, nil
}

// Start begins to call the consumer. It returns once that has resumed, or after a second at most,
// since a long transaction anywhere on the server holds a new slot up. Call it once, before Close.
func (l *Log) Start(ctx context.Context, consumer Consumer) {
	first := l.first
	l.first, l.consumer = nil, consumer
	l.running.Go(func() { l.supervise(first) })
	select {
	case <-l.started:
	case <-ctx.Done():
	case <-time.After(startWait):
		l.options.Logger.Warn("pgfeed is not ready; reads go through", "error", errCatchingUp)
	}
}

// Follow adds relations, of which the consumer hears by the end of the next round. It does not block.
func (l *Log) Follow(relations ...OID) {
	for _, id := range relations {
		l.catalog.requested.Store(id, nil)
	}
	l.work.notify()
}

// Sync returns nil once every commit that was visible before the call has been applied. That includes DDL
// which has answered its client or released its locks; for the rest, see [Log.Recheck].
// If it fails for another reason than the end of ctx, the consumer has been suspended.
func (l *Log) Sync(ctx context.Context) error {
	s := l.session.Load()
	if s == nil {
		return cmp.Or(l.Err(), errCatchingUp)
	}
	var err error
	if l.Lag() > l.options.MaxLag {
		err = s.late()
	} else {
		err = s.sync(ctx)
	}
	if err != nil && ctx.Err() == nil {
		l.suspend(err)
	}
	return err
}

// Recheck follows a Sync that must cover all DDL which was visible before it, even such as is still
// committing. It reports whether that takes another Sync.
func (l *Log) Recheck() bool {
	s := l.session.Load()
	if s == nil || !s.inexact.Load() {
		return false
	}
	s.recheck.Store(true)
	return true
}

// Position returns a snapshot, as pg_current_snapshot prints it, all of whose commits have been
// applied, or "". A query that runs under the same snapshot needs no Sync.
func (l *Log) Position() string {
	if p := l.position.Load(); p != nil {
		return *p
	}
	return ""
}

// Lag returns the age of the latest moment up to which every commit is known to be applied.
func (l *Log) Lag() time.Duration { return clock.Since(*l.caughtUp.Load()) }

// Err returns why the log is suspended, or nil.
func (l *Log) Err() error {
	if cause := l.cause.Load(); cause != nil {
		return *cause
	}
	return nil
}

// RequestResume has the log call Resume for a consumer that has suspended itself.
func (l *Log) RequestResume() { l.cause.CompareAndSwap(nil, &errCatchingUp) }

// Close ends the connections, and with them the slot. It leaves the consumer suspended.
func (l *Log) Close() {
	l.stop(ErrClosed)
	l.running.Wait()
	if l.first != nil {
		l.first.close()
	}
}

func (l *Log) suspend(cause error) {
	l.cause.Store(new(cause))
	l.consumer.Suspend(cause)
	l.cause.Store(new(cause)) // again, since a Resume may have begun and ended in between
	l.started.notify()
}

// A signal wakes one goroutine. Notifications that it has not yet received count as one.
type signal chan struct{}

func (s signal) notify() {
	select {
	case s <- struct{}{}:
	default:
	}
}
