package pglog

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/shoal/shoal/internal/clock"
)

// A session lasts as long as one replication slot.
type session struct {
	log *Log
	ctx context.Context
	end context.CancelCauseFunc

	server  server
	control *pgx.Conn // for queries
	stream  *stream

	next    atomic.Pointer[chan struct{}] // closed at the end of the next round; nil unless somebody waits
	holding atomic.Bool                   // a transaction waits for a probe to see it
	inexact atomic.Bool                   // the snapshot of the last round that ended may hide DDL
	recheck atomic.Bool                   // the next one must not
}

// connect checks the setup and makes both connections. It leaves the consumer alone.
func (l *Log) connect(ctx context.Context) (*session, error) {
	s := &session{log: l}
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
	// The slot waits for the open transactions, so no relation needs a barrier.
	if c.publication, err = readPublication(ctx, s.control, o.Publication, s.server.version); err != nil {
		return err
	}
	if _, _, err := c.read(ctx, s, slices.Collect(maps.Values(c.trees)), slices.AppendSeq(c.added(), maps.Keys(c.trees))); err != nil {
		return err
	}
	var relations []*Relation
	for _, t := range c.trees {
		t.barrier = 0
		relations = append(relations, t.Relation)
	}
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
	s.stream = newStream(conn, s.log, s.server.walPage)
	if s.server.taken >= s.server.slots {
		return s.server.noSlot()
	}
	return nil
}

func (s *session) close() {
	s.end(ErrClosed)
	if s.stream != nil {
		closeConn(s.stream.conn)
	}
	if s.control != nil {
		closeConn(s.control.PgConn())
	}
}

// sync returns nil once all that was visible before the call has been applied.
func (s *session) sync(ctx context.Context) error {
	done := s.next.Load()
	for done == nil {
		fresh := new(make(chan struct{}))
		if s.next.CompareAndSwap(nil, fresh) {
			done = fresh
			s.log.work.notify()
		} else {
			done = s.next.Load()
		}
	}
	late := time.NewTimer(s.log.options.MaxLag)
	defer late.Stop()
	select {
	case <-*done:
		return nil
	case <-late.C:
		return s.late()
	case <-s.ctx.Done():
		return context.Cause(s.ctx)
	case <-ctx.Done():
		return ctx.Err()
	}
}

// late returns [ErrLate] with its likely cause.
func (s *session) late() error {
	cause, maxLag := "the stream is behind, or the server does not answer queries", s.log.options.MaxLag
	if s.holding.Load() {
		cause = "a streamed commit is not yet applied; does it wait for a synchronous standby?"
	} else if clock.Since(*s.stream.heardAt.Load()) > maxLag/2 {
		cause = "the stream is silent"
	}
	return fmt.Errorf("%w of %v: %s", ErrLate, maxLag, cause)
}
