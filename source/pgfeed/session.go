package pgfeed

import (
	"context"
	"errors"
	"sync"
	"time"
)

// A session lasts as long as one replication slot. The stream fills the backlog. The
// applier takes from it the transactions that are visible, and answers the calls of sync.
type session struct {
	ctx context.Context
	end context.CancelCauseFunc

	stream   *stream
	applier  *applier
	requests *requests
}

// connect checks the setup and starts a stream. It leaves the cache alone.
func (f *Feed) connect(ctx context.Context) (_ *session, err error) {
	control, err := connectControl(ctx, f.config)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			closeConn(control.PgConn())
		}
	}()
	// Read before the slot is made, so that the first probe shows any change since.
	catalog, err := f.readCatalog(ctx, control)
	if err != nil {
		return nil, err
	}
	conn, err := connectStream(ctx, f.config, f.options.timeout())
	if err != nil {
		return nil, catalog.server.explain(err)
	}
	if err := startSlot(ctx, conn, control, f.options.Publication); err != nil {
		closeConn(conn)
		return nil, catalog.server.explain(err)
	}

	work, now := newSignal(), time.Now()
	in := &backlog{limit: f.options.MaxTransaction, filled: work, drained: newSignal(), reportedAt: now}
	s := &session{
		stream:   &stream{conn: conn, backlog: in, maxTransaction: f.options.MaxTransaction, relations: map[oid]*relation{}},
		requests: &requests{made: work, late: make(chan struct{}), answered: now},
	}
	s.applier = &applier{feed: f, control: control, stream: s.stream, requests: s.requests, work: work, catalog: catalog}
	s.applier.open.list = func() []string { return f.cacheFeed.Tables() } // Open has yet to set f.cacheFeed
	s.applier.inspector = newInspector(f, catalog.server, work)
	s.ctx, s.end = context.WithCancelCause(context.Background())
	return s, nil
}

func (s *session) close() {
	s.end(errClosed)
	closeConn(s.stream.conn)
	closeConn(s.applier.control.PgConn())
}

var errLate = errors.New("the lag is past MaxLag")

// sync returns nil once all that was visible before the call has been applied.
func (s *session) sync(ctx context.Context) error {
	done, late := s.requests.join()
	select {
	case <-done:
		return nil
	case <-late:
		return errLate
	case <-s.ctx.Done():
		return context.Cause(s.ctx)
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (s *session) lag() time.Duration {
	return max(time.Since(s.requests.answeredAsOf()), time.Since(s.stream.backlog.appliedAsOf()))
}

// lagCause returns the likely cause of a lag. A delay counts if it is at least long.
func (s *session) lagCause(long time.Duration) string {
	held, _ := s.stream.backlog.peek()
	switch {
	case time.Since(s.stream.backlog.appliedAsOf()) < long:
		return "the stream is behind, or the server does not answer queries"
	case len(held) > 0:
		return "a streamed commit is not yet applied; does it wait for a synchronous standby?"
	}
	return "the stream is silent"
}

// requests gathers the calls of sync, so that all that wait share the next round.
type requests struct {
	made signal

	mu       sync.Mutex
	next     chan struct{} // for a round that has not begun; nil if nobody waits
	late     chan struct{} // closed to fail all who wait
	answered time.Time     // when the last finished round began
}

func (r *requests) join() (done, late <-chan struct{}) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.next == nil {
		r.next = make(chan struct{})
		r.made.notify()
	}
	return r.next, r.late
}

// take returns the channel to close when the round that begins now is finished, or nil.
func (r *requests) take() chan struct{} {
	r.mu.Lock()
	defer r.mu.Unlock()
	done := r.next
	r.next = nil
	return done
}

func (r *requests) answer(finished round) {
	r.mu.Lock()
	r.answered = finished.began
	r.mu.Unlock()
	if finished.done != nil {
		close(finished.done)
	}
}

func (r *requests) answeredAsOf() time.Time {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.answered
}

func (r *requests) failAll() {
	r.mu.Lock()
	defer r.mu.Unlock()
	close(r.late)
	r.late = make(chan struct{})
}
