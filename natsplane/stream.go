package natsplane

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/shoal/shoal/natsplane/internal/wire"
)

const (
	streamAge   = time.Hour
	streamBytes = 256 << 20
	// streamConsumers replaces the server's default of 1,000. Each plane has one, and a few more
	// linger while it reconnects.
	streamConsumers = 20_000
	// leastMessage leaves room for the names of some tables and their keys.
	leastMessage = 1 << 10
)

// A stream is the fleet's, as one connection reaches it. A call of the connection may block on a
// dead socket whatever its context says, so once the plane is open only its own goroutines make any.
type stream struct {
	conn     *nats.Conn
	js       jetstream.JetStream
	name     string
	replicas int
}

func newJetStream(conn *nats.Conn, domain string) (jetstream.JetStream, error) {
	if domain == "" {
		return jetstream.New(conn)
	}
	return jetstream.NewWithDomain(conn, domain)
}

func (s stream) subject() string { return "shoal." + s.name + ".changes" }

func (s stream) askSubject(pacer wire.Origin) string {
	return fmt.Sprintf("shoal.%s.ask.%016x", s.name, uint64(pacer))
}

// connected keeps requests out of the connection's buffer, from which all would go at once later.
func (s stream) connected() error {
	switch {
	case s.conn.IsClosed():
		return nats.ErrConnectionClosed
	case !s.conn.IsConnected():
		return nats.ErrDisconnected
	}
	return nil
}

// attempt returns the context of one request. It ends at a reconnection, since the request or its
// answer is then lost. The connection's own handlers are its owner's, so this polls.
func (s stream) attempt(ctx context.Context) (context.Context, context.CancelFunc) {
	reconnects := s.conn.Stats().Reconnects
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	go func() {
		defer cancel()
		for pause(ctx, retryPause/4) && s.conn.Stats().Reconnects == reconnects {
			continue
		}
	}()
	return ctx, cancel
}

// ensure makes the stream if it is missing, and otherwise leaves it as it is.
func (s stream) ensure(ctx context.Context) (*jetstream.StreamInfo, error) {
	if err := s.connected(); err != nil {
		return nil, err
	}
	found, err := s.find(ctx)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		found, err = s.create(ctx)
	}
	if errors.Is(err, nats.ErrNoResponders) {
		err = fmt.Errorf("%w: %w", jetstream.ErrJetStreamNotEnabled, err)
	}
	if err != nil {
		return nil, err
	}
	return found.CachedInfo(), s.check(found.CachedInfo().Config)
}

func (s stream) find(ctx context.Context) (jetstream.Stream, error) {
	ctx, cancel := s.attempt(ctx)
	defer cancel()
	return s.js.Stream(ctx, s.name)
}

// probe sends a marker, and returns the domain of a stream that has stored it.
func (s stream) probe(ctx context.Context) (domain string, stored bool) {
	ctx, cancel := s.attempt(ctx)
	defer cancel()
	answer, err := s.conn.RequestWithContext(ctx, s.subject(), wire.Encode(wire.Header{Origin: newOrigin()}, nil))
	if err != nil {
		return "", false
	}
	ack, err := parseAck(answer)
	return ack.Domain, err == nil && ack.Stream == s.name
}

// create refuses to make a second stream beside one that the API does not show: see [acks].
func (s stream) create(ctx context.Context) (jetstream.Stream, error) {
	if domain, stored := s.probe(ctx); stored {
		found, err := s.find(ctx) // another plane may just have made it
		if errors.Is(err, jetstream.ErrStreamNotFound) {
			err = fmt.Errorf("it is in another JetStream domain: give the Domain %q to share it, or another Stream", domain)
		}
		return found, err
	}
	ctx, cancel := s.attempt(ctx)
	defer cancel()
	c := jetstream.StreamConfig{
		Name: s.name, Description: "Shoal's backplane", Subjects: []string{s.subject()},
		Replicas: s.replicas, MaxAge: streamAge, MaxBytes: streamBytes, MaxConsumers: streamConsumers,
	}
	made, err := s.js.CreateStream(ctx, c)
	if errors.Is(err, jetstream.ErrMaximumConsumersLimit) { // the account allows fewer
		c.MaxConsumers = 0
		return s.js.CreateStream(ctx, c)
	}
	return made, err
}

func (s stream) check(c jetstream.StreamConfig) error {
	switch {
	case !slices.Equal(c.Subjects, []string{s.subject()}):
		return fmt.Errorf("the stream has the subjects %q, and must have only %q", c.Subjects, s.subject())
	case c.Retention != jetstream.LimitsPolicy:
		return fmt.Errorf("the stream has the retention %v, and must have Limits, to keep what an instance has missed", c.Retention)
	case len(c.Sources) > 0:
		return errors.New("the stream has sources, whose messages may be late without a trace")
	case c.NoAck || c.Sealed:
		return errors.New("the stream is sealed or has NoAck, so it acknowledges no message")
	case s.messageSize(c) < leastMessage:
		return fmt.Errorf("the server or the stream takes messages of %d bytes, and must take %d", s.messageSize(c), leastMessage)
	}
	return nil
}

func (s stream) messageSize(c jetstream.StreamConfig) int {
	size := min(wire.MaxSize, s.conn.MaxPayload())
	if c.MaxMsgSize > 0 {
		size = min(size, int64(c.MaxMsgSize))
	}
	return int(size)
}

// await is ensure that waits for a connection, for a leader, and for another plane that makes it.
func (s stream) await(ctx context.Context) (*jetstream.StreamInfo, error) {
	for {
		info, err := s.ensure(ctx)
		var refusal *jetstream.APIError
		passing := errors.Is(err, context.DeadlineExceeded) || errors.Is(err, context.Canceled) || errors.Is(err, nats.ErrDisconnected) ||
			errors.Is(err, jetstream.ErrStreamNameAlreadyInUse) ||
			errors.As(err, &refusal) && refusal.Code == http.StatusServiceUnavailable && !isDisabled(err)
		if !passing {
			return info, err
		}
		if !pause(ctx, retryPause) {
			return nil, fmt.Errorf("%w; the last attempt failed with: %s", context.Cause(ctx), err.Error())
		}
	}
}

func isDisabled(err error) bool {
	return errors.Is(err, jetstream.ErrJetStreamNotEnabled) || errors.Is(err, jetstream.ErrJetStreamNotEnabledForAccount)
}

// host returns the ID of the connection's server if that has the stream's only copy, or else "".
// A server has a new ID after each start.
func (s stream) host(info *jetstream.StreamInfo) string {
	if info.Config.Replicas > 1 || info.Cluster != nil && info.Cluster.Leader != s.conn.ConnectedServerName() {
		return ""
	}
	return s.conn.ConnectedServerId()
}

// pause waits for about a time, so that a fleet does not act in step. It reports whether ctx is alive.
func pause(ctx context.Context, mean time.Duration) bool {
	select {
	case <-time.After(mean/2 + rand.N(mean)):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
