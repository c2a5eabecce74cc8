package natsplane

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/shoal/shoal/natsplane/internal/outbox"
	"github.com/shoal/shoal/natsplane/internal/wire"
)

// These are the codes with which a stream may refuse a message for its size.
const (
	codeTooLarge    jetstream.ErrorCode = 10054
	codeStoreFailed jetstream.ErrorCode = 10077
)

// smallMessagesFor is how long a plane keeps to a size that it has had to lower.
const smallMessagesFor = time.Minute

// A sender publishes the messages of an outbox.
type sender struct {
	stream stream
	origin wire.Origin
	outbox *outbox.Outbox
	ledger *ledger
	log    *slog.Logger
	last   atomic.Uint64 // the number of the last message
	acks   acks
	losses losses
}

// next returns a number from which on all messages have yet to be sent.
func (s *sender) next() wire.Number { return wire.Number(s.last.Load() + 1) }

// reportLosses queues the order to forget every table, and reports true, if the plane owes that.
func (s *sender) reportLosses() bool {
	owed := s.losses.owed.Swap(false)
	if owed {
		s.outbox.AddForgetAll()
	}
	return owed
}

func (s *sender) run(ctx context.Context) {
	var lowered time.Time
	for failing := false; ctx.Err() == nil; {
		flags, records, ok := s.outbox.Take()
		if !ok {
			select {
			case <-s.outbox.Ready:
			case <-ctx.Done():
			}
			continue
		}
		size, err := s.publish(ctx, flags, records)
		if ctx.Err() != nil {
			return
		}
		s.outbox.Done(err)
		switch {
		case len(records) > 0 && isTooLarge(err, size): // a limit can be lowered at any time
			s.outbox.Resize(size / 2)
			lowered = time.Now()
		case !lowered.IsZero() && time.Since(lowered) > smallMessagesFor:
			s.outbox.Resize(wire.MaxSize)
			lowered = time.Time{}
		}
		switch {
		case err != nil && !failing:
			s.log.Warn("natsplane: cannot publish; changes wait in the queue", "cause", err)
		case err == nil && failing:
			s.log.Info("natsplane: publishing again")
		}
		failing = err != nil
		if failing {
			pause(ctx, retryPause)
		}
	}
}

func isTooLarge(err error, size int) bool {
	var refusal *jetstream.APIError
	if errors.As(err, &refusal) {
		return refusal.ErrorCode == codeTooLarge || refusal.ErrorCode == codeStoreFailed && size > 2*leastMessage
	}
	return errors.Is(err, nats.ErrMaxPayload)
}

// publish gives each attempt a new number. A message that is stored twice does no harm.
func (s *sender) publish(ctx context.Context, flags wire.Flags, records []wire.Record) (size int, err error) {
	if err := s.stream.connected(); err != nil {
		return 0, err
	}
	h := wire.Header{Flags: flags, Origin: s.origin, Number: wire.Number(s.last.Add(1))}
	s.ledger.expect(h.Origin, h.Number, time.Now())
	hasChanges := len(records) > 0 || flags&wire.ForgetAll != 0
	if hasChanges && !s.losses.sending(h.Number) {
		s.outbox.AddForgetAll()
	}
	data := wire.Encode(h, records)
	if err = s.send(ctx, h.Number, data); err != nil {
		s.losses.failed(h.Number)
	}
	return len(data), err
}

func (s *sender) send(ctx context.Context, n wire.Number, data []byte) error {
	ctx, cancel := s.stream.attempt(ctx)
	defer cancel()
	reply, answer := s.acks.expect(n)
	if err := s.stream.conn.PublishRequest(s.stream.subject(), reply, data); err != nil {
		return err
	}
	select {
	case err := <-answer:
		return err
	case <-ctx.Done():
	}
	if errors.Is(ctx.Err(), context.Canceled) {
		return errReconnected
	}
	return ctx.Err()
}
