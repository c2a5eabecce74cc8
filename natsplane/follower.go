package natsplane

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/shoal/shoal/natsplane/internal/wire"
)

const (
	// consumerLinger is how long the server keeps a consumer that nobody listens to.
	consumerLinger = 10 * time.Second
	// consumerHeartbeat is only there because flow control needs one. Markers show that a
	// subscription is alive.
	consumerHeartbeat = 30 * time.Second
	leastSilence      = 500 * time.Millisecond
	longestPause      = time.Second
)

// A follower gives a plane's members the stream's messages in order, and tells them of each gap.
type follower struct {
	sender  *sender
	pacing  *pacing
	options Options

	following atomic.Bool
	failure   atomic.Pointer[error] // why it is not

	cursor       cursor
	heardChanges bool // so there are some that the stream could lose
}

func (f *follower) run(ctx context.Context) {
	for wait := retryPause; ; wait = min(2*wait, longestPause) {
		err := f.follow(ctx)
		if ctx.Err() != nil {
			return
		}
		if old := f.failure.Swap(&err); old == nil || (*old).Error() != err.Error() {
			f.options.Logger.Warn("natsplane: not following the stream", "cause", err)
		}
		// Waiting for the connection costs the servers nothing.
		if f.following.Swap(false) || errors.Is(err, nats.ErrDisconnected) {
			wait = retryPause
		}
		if !pause(ctx, wait) {
			return
		}
	}
}

// follow makes a consumer, and reads from it until it is in doubt.
func (f *follower) follow(ctx context.Context) error {
	s := f.sender.stream
	reconnects := s.conn.Stats().Reconnects
	if err := f.checkTwin(ctx); err != nil {
		return err
	}
	info, err := s.ensure(ctx)
	if err != nil {
		return err
	}
	sub, err := s.conn.SubscribeSync(s.conn.NewInbox())
	if err != nil {
		return err
	}
	defer func() { _ = sub.Unsubscribe() }() // it fails only if the connection is closed
	start := f.cursor.seek(info.Created, sequence(info.State.FirstSeq), sequence(info.State.LastSeq))
	if err := f.makeConsumer(ctx, sub.Subject, start, info.Config.ConsumerLimits); err != nil {
		return fmt.Errorf("make a consumer: %w", err)
	}
	host := s.host(info)
	if s.conn.Stats().Reconnects != reconnects || !s.conn.IsConnected() {
		return errReconnected // so the host may not be the consumer's
	}
	f.cursor.moveTo(host)
	f.failure.Store(nil)
	f.following.Store(true)
	return f.read(ctx, sub, reconnects)
}

// checkTwin refuses to follow one of two streams, since the other has messages that it lacks.
func (f *follower) checkTwin(ctx context.Context) error {
	twin := f.sender.acks.lastTwin()
	if twin == nil {
		return nil
	}
	if !f.sender.stream.isGone(ctx, twin) {
		f.sender.outbox.Mark(0) // to see whether both still answer
		return twin
	}
	f.sender.acks.forgetTwin(twin)
	f.cursor.lost = errTwinned
	return nil
}

var errReconnected = errors.New("the connection was lost")

func (f *follower) makeConsumer(ctx context.Context, inbox string, start sequence, limits jetstream.StreamConsumerLimits) error {
	s := f.sender.stream
	ctx, cancel := s.attempt(ctx)
	defer cancel()
	_, err := s.js.CreatePushConsumer(ctx, s.name, jetstream.ConsumerConfig{
		DeliverSubject: inbox, DeliverPolicy: jetstream.DeliverByStartSequencePolicy, OptStartSeq: uint64(start),
		AckPolicy: jetstream.AckNonePolicy, FlowControl: true, IdleHeartbeat: consumerHeartbeat,
		MemoryStorage: true, Replicas: 1, InactiveThreshold: min(consumerLinger, cmp.Or(limits.InactiveThreshold, consumerLinger)),
		MaxAckPending: -1, // zero would take the stream's limit, which the server then refuses without acknowledgements
	})
	return err
}

func (f *follower) read(ctx context.Context, sub *nats.Subscription, reconnects uint64) error {
	for delivery := uint64(1); ; delivery++ {
		msg, err := f.receive(ctx, sub, reconnects)
		if err != nil {
			return err
		}
		if twin := f.sender.acks.lastTwin(); twin != nil {
			return twin
		}
		meta, err := msg.Metadata()
		if err != nil {
			return err
		}
		if meta.Sequence.Consumer != delivery { // the stream may well have it still
			return errors.New("a message was lost on its way from the server")
		}
		at := sequence(meta.Sequence.Stream)
		if f.cursor.isBehind(at) {
			return errors.New("the consumer's server is behind")
		}
		fresh, gap := f.cursor.advance(at, meta.Timestamp)
		if f.heardChanges && errors.As(gap, new(historyError)) {
			f.sender.losses.owed.Store(true)
		}
		if gap != nil {
			f.gap(gap)
		}
		if fresh {
			f.apply(msg.Data)
		}
	}
}

// receive returns the next message that is the stream's.
func (f *follower) receive(ctx context.Context, sub *nats.Subscription, reconnects uint64) (*nats.Msg, error) {
	beat := f.options.beat()
	// Silence is counted in beats, so a process that was frozen first reads what has arrived.
	for silence := time.Duration(0); ctx.Err() == nil; {
		waiting, cancel := context.WithTimeout(ctx, beat)
		msg, err := sub.NextMsgWithContext(waiting)
		cancel()
		switch {
		case errors.Is(err, context.DeadlineExceeded):
			if f.sender.stream.conn.Stats().Reconnects != reconnects {
				return nil, errReconnected
			}
			silence += beat
			if silence >= max(streamSilence*beat, leastSilence) {
				return nil, errors.New("the stream is silent")
			}
		case err != nil:
			return nil, err
		case !isControl(msg):
			return msg, nil
		case msg.Reply != "":
			if err := msg.Respond(nil); err != nil { // flow control
				return nil, err
			}
		}
	}
	return nil, ctx.Err()
}

// isControl reports whether a message is the consumer's own. A stored one keeps its subject.
func isControl(msg *nats.Msg) bool { return msg.Subject == msg.Sub.Subject }

func (f *follower) apply(data []byte) {
	m, err := wire.Decode(data)
	if err != nil {
		f.gap(fmt.Errorf("message %d cannot be read: %w", f.cursor.last, err))
		return
	}
	f.heardChanges = f.heardChanges || len(m.Invalidations) > 0 || m.Flags&wire.ForgetAll != 0
	if m.Origin == f.sender.origin && f.sender.losses.cameBack(m.Number) {
		f.gap(errors.New("a message of this plane's was acknowledged, and has not come back"))
	}
	if m.Flags&wire.ForgetAll != 0 {
		if f.cursor.last > f.cursor.tip { // it was stored after all that this plane knows to be lost
			f.sender.losses.owed.Store(false)
		}
		f.gap(errors.New("an instance knows of changes whose keys are lost"))
	}
	if m.Origin != f.sender.origin {
		for i := range m.Invalidations {
			m.Invalidations[i].Sender = 0
		}
	}
	for _, member := range f.sender.ledger.current() {
		if err := member.Apply(m.Invalidations); err != nil {
			f.options.Logger.Warn("natsplane: a cache has forgotten more than a message names", "cause", err)
		}
	}
	f.pacing.hear(m.Header)
	f.sender.ledger.reach(m.Header)
}

func (f *follower) gap(cause error) {
	f.options.Logger.Warn("natsplane: a gap: the tables forget their rows", "cause", cause)
	for _, member := range f.sender.ledger.current() {
		member.Gap()
	}
}
