package pglog

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"time"
)

const minBackoff, maxBackoff = 50 * time.Millisecond, 2 * time.Second

// supervise runs one session after another, until the log or its consumer is closed.
func (l *Log) supervise(s *session) {
	backoff := minBackoff
	timeout := l.options.timeout()
	for {
		began := time.Now()
		err := l.attempt(s, timeout)
		s = nil
		if l.life.Err() != nil {
			err = ErrClosed
		}
		l.suspend(err)
		if errors.Is(err, ErrClosed) {
			return
		}
		l.logState()
		if errors.Is(err, context.DeadlineExceeded) {
			timeout = min(2*timeout, max(timeout, time.Hour)) // the server may never be without a long transaction
		}
		if time.Since(began) > maxBackoff {
			backoff = minBackoff
		}
		// The pause is random, because a whole fleet loses its server at once.
		_ = sleep(l.life, backoff/2+rand.N(backoff/2)) // the next attempt notices a Close
		backoff = min(2*backoff, maxBackoff)
	}
}

// attempt runs a session, or a new one if s is nil, and returns why it ended. The timeout is for its start.
func (l *Log) attempt(s *session, timeout time.Duration) (err error) {
	ctx, cancel := context.WithTimeout(l.life, timeout)
	defer cancel()
	if s == nil {
		if s, err = l.connect(ctx); err != nil {
			return err
		}
	}
	defer s.close()
	if err := s.startStream(ctx); err != nil {
		return err
	}
	l.caughtUp.Store(new(time.Now()))
	s.stream.advance(0)
	l.session.Store(s)
	defer l.session.Store(nil)
	var tasks sync.WaitGroup
	for _, task := range []func(context.Context) error{s.stream.receive, newApplier(s).run, s.watch} {
		tasks.Go(func() {
			// Deferred for the sake of a consumer's callback that exits the goroutine. The session
			// ends first, so that a Resume that starts after this suspension fails in its Sync.
			err := errors.New("a callback has ended the feed's goroutine")
			defer func() {
				s.end(err)
				l.suspend(context.Cause(s.ctx))
			}()
			err = task(s.ctx)
		})
	}
	tasks.Wait()
	return context.Cause(s.ctx)
}

// watch bounds the lag, and ends each suspension once the session has caught up. While the consumer is
// trusted, it waits for nothing but the clock, so it works while the server is silent or the consumer is slow.
func (s *session) watch(ctx context.Context) (err error) {
	l := s.log
	progress := uint64(0)
	for progressed := time.Now(); err == nil; err = sleep(ctx, l.options.heartbeat()) {
		if now := s.stream.progress.Load(); now != progress {
			progress = now
			progressed = time.Now()
		}
		l.logState()
		switch lag := l.Lag(); {
		case l.options.givesUpSlot(lag, time.Since(progressed)):
			return errors.New(s.late().Error()) // no longer ErrLate, since changes are now lost
		case lag > l.options.MaxLag:
			l.suspend(s.late())
		case l.Err() != nil:
			if err := s.resume(ctx); errors.Is(err, ErrClosed) {
				return err
			}
		}
		l.logState()
	}
	return err
}

func (s *session) resume(ctx context.Context) error {
	l := s.log
	if err := s.sync(ctx); err != nil || l.Lag() > l.options.MaxLag/2 {
		return err
	}
	cause := l.cause.Load()
	if err := l.consumer.Resume(ctx); err != nil {
		return err
	}
	l.cause.CompareAndSwap(cause, nil)
	l.started.notify()
	return nil
}

// logState logs each change of the state once. One goroutine calls it at a time.
func (l *Log) logState() {
	switch err := l.Err(); {
	case errors.Is(err, errCatchingUp), errors.Is(err, ErrClosed):
	case err == nil && l.logged != "":
		l.options.Logger.Info("pgfeed resumed")
		l.logged = ""
	case err != nil && err.Error() != l.logged:
		l.options.Logger.Warn("pgfeed suspended; reads go through", "error", err)
		l.logged = err.Error()
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
