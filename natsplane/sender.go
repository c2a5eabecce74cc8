package natsplane

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/shoal/shoal/natsplane/internal/outbox"
	"github.com/shoal/shoal/natsplane/internal/proof"
	"github.com/shoal/shoal/natsplane/internal/wire"
)

// A sender publishes the messages of an outbox.
type sender struct {
	stream stream
	origin wire.Origin
	outbox *outbox.Outbox
	ledger *proof.Ledger
	log    *slog.Logger
	last   atomic.Uint64 // the number of the last message
}

// next returns a number from which on all messages have yet to be sent.
func (s *sender) next() wire.Number { return wire.Number(s.last.Load() + 1) }

func (s *sender) run(ctx context.Context) {
	for failing := false; ; {
		flags, records, err := s.outbox.Next(ctx)
		if err != nil {
			return
		}
		if err = s.publish(ctx, flags, records); ctx.Err() != nil {
			return
		}
		s.outbox.Done(err)
		switch {
		case err != nil && !failing:
			s.log.Warn("natsplane: cannot publish; changes wait in the queue", "cause", err)
		case err == nil && failing:
			s.log.Info("natsplane: publishing again")
		}
		if failing = err != nil; failing {
			pause(ctx, retryPause)
		}
	}
}

// publish gives each attempt a new number. A message that is stored twice does no harm.
func (s *sender) publish(ctx context.Context, flags wire.Flags, records []wire.Record) error {
	if err := s.stream.connected(); err != nil {
		return err
	}
	h := wire.Header{Flags: flags, Origin: s.origin, Number: wire.Number(s.last.Add(1))}
	s.ledger.Expect(h.Origin, h.Number, time.Now())
	ctx, cancel := s.stream.attempt(ctx)
	defer cancel()
	_, err := s.stream.js.Publish(ctx, s.stream.subject(), wire.Encode(h, records), jetstream.WithRetryAttempts(0))
	if errors.Is(err, context.Canceled) {
		return errReconnected
	}
	return err
}
