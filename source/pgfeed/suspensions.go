package pgfeed

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/shoal/shoal/rowcache"
)

// An unfitError is the cause of a table's suspension that will not end by itself.
type unfitError struct{ error }

func (e unfitError) Unwrap() error { return e.error }

// suspensions are those of single tables. They outlast a session, as they do in the cache.
// One goroutine at a time suspends and releases tables, and another resumes them.
type suspensions struct {
	trust    *rowcache.Feed
	log      *slog.Logger
	released signal

	mu     sync.Mutex
	tables map[string]*suspension
}

type suspension struct {
	cause    error
	released bool
	cancel   context.CancelFunc // ends its resumption; nil before the first
}

// suspend returns once the table's reads go through.
func (s *suspensions) suspend(name string, cause error) {
	s.mu.Lock()
	old := s.tables[name]
	same := old != nil && !old.released && old.cause.Error() == cause.Error()
	if old != nil && old.cancel != nil {
		// The cache fails a resumption that it has begun. This fails one that it is yet to begin.
		old.cancel()
	}
	s.tables[name] = &suspension{cause: cause}
	s.mu.Unlock()
	if !same {
		s.trust.SuspendTable(name, cause)
		s.log.Warn("pgfeed suspended a table; its reads go through", "table", name, "error", cause)
	}
}

// release lets a table resume, if it is suspended.
func (s *suspensions) release(name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if t := s.tables[name]; t != nil {
		t.released = true
		s.released.notify()
	}
}

func (s *suspensions) has(name string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.tables[name] != nil
}

func (s *suspensions) names() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Sorted(maps.Keys(s.tables))
}

// unfit returns the cause of the first unfit table that is open in the cache, or nil.
func (s *suspensions) unfit() error {
	if len(s.names()) == 0 {
		return nil
	}
	open := s.trust.Tables()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, name := range open {
		if t := s.tables[name]; t != nil && errors.As(t.cause, new(unfitError)) {
			return t.cause
		}
	}
	return nil
}

// run resumes the tables that are released. That takes a Sync, so the applier cannot do it.
func (s *suspensions) run(ctx context.Context, retry time.Duration) error {
	for {
		var again <-chan time.Time
		for _, name := range s.names() {
			if err := s.resume(ctx, name); errors.Is(err, rowcache.ErrClosed) {
				return err
			} else if err != nil {
				again = time.After(retry)
			}
		}
		select {
		case <-s.released:
		case <-again:
		case <-ctx.Done():
			return nil
		}
	}
}

func (s *suspensions) resume(ctx context.Context, name string) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	s.mu.Lock()
	t := s.tables[name]
	released := t.released
	t.cancel = cancel
	s.mu.Unlock()
	if !released {
		return nil
	}
	if err := s.trust.ResumeTables(ctx, name); err != nil {
		return err
	}
	s.mu.Lock()
	resumed := s.tables[name] == t
	if resumed {
		delete(s.tables, name)
	}
	s.mu.Unlock()
	if resumed {
		s.log.Info("pgfeed resumed a table", "table", name)
	}
	return nil
}
