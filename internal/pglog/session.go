package pglog

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/jackc/pgx/v5"

	"github.com/shoal/shoal/internal/clock"
)

// A session lasts as long as one replication slot.
type session struct {
	log *Log
	ctx context.Context
	end context.CancelCauseFunc

	server   server
	control  *pgx.Conn // for queries
	slot     *slot
	stream   *stream
	requests *requests
}

// connect checks the setup and reserves a slot. It leaves the consumer alone.
func (l *Log) connect(ctx context.Context) (*session, error) {
	s := &session{log: l, requests: newRequests(l.work)}
	s.ctx, s.end = context.WithCancelCause(l.life)
	if err := s.open(ctx); err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func (s *session) open(ctx context.Context) (err error) {
	o, c := s.log.options, s.log.catalog
	if s.control, err = connectControl(ctx, o.Config); err != nil {
		return err
	}
	if s.server, err = checkServer(ctx, s.control); err != nil {
		return err
	}
	// Read before the slot is made, so that the first round shows any change since.
	c.add(s.log.takeRequested())
	if err := c.restart(ctx, s.control, s.server); err != nil {
		return err
	}
	relations := c.relations()
	if o.Verify != nil {
		if err := o.Verify(ctx, s.server.Database, relations); err != nil {
			return err
		}
	}
	if err := c.publication.check(relations); err != nil {
		return err
	}
	conn, err := connectStream(ctx, o.Config, o.timeout())
	if err != nil {
		return s.server.explain(err)
	}
	s.stream = &stream{conn: conn, follows: c.follows, walPage: s.server.walPage, relations: map[OID]*sentRelation{}}
	s.stream.backlog = &backlog{limit: o.MaxTransaction, filled: s.log.work, drained: newSignal()}
	s.slot = makeSlot(s.ctx, conn)
	return s.server.explain(s.slot.awaitReserved(ctx, s.control))
}

func (s *session) close() {
	s.end(ErrClosed)
	if s.slot != nil {
		<-s.slot.made
		closeConn(s.slot.conn)
	}
	if s.control != nil {
		closeConn(s.control.PgConn())
	}
}

// sync returns nil once all that was visible before the call has been applied.
func (s *session) sync(ctx context.Context) error {
	done, late := s.requests.join()
	select {
	case <-done:
		return nil
	case <-late:
		return ErrLate
	case <-s.ctx.Done():
		return context.Cause(s.ctx)
	case <-ctx.Done():
		return ctx.Err()
	}
}

// explain adds the likely cause to [ErrLate].
func (s *session) explain(err error) error {
	if !errors.Is(err, ErrLate) {
		return err
	}
	cause, maxLag := "the stream is silent", s.log.options.MaxLag
	held, _ := s.stream.backlog.peek()
	if clock.Since(s.stream.backlog.appliedAsOf()) < maxLag/2 {
		cause = "the stream is behind, or the server does not answer queries"
	} else if len(held) > 0 {
		cause = "a streamed commit is not yet applied; does it wait for a synchronous standby?"
	}
	return fmt.Errorf("%w of %v: %s", err, maxLag, cause)
}

// requests gathers the calls of sync, so that all that wait share the next round.
type requests struct {
	made signal

	mu   sync.Mutex
	next chan struct{} // for a round that has not begun; nil if nobody waits
	late chan struct{} // closed to fail all who wait
}

func newRequests(made signal) *requests { return &requests{made: made, late: make(chan struct{})} }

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

func (r *requests) failAll() {
	r.mu.Lock()
	defer r.mu.Unlock()
	close(r.late)
	r.late = make(chan struct{})
}
