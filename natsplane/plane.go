package natsplane

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/natsplane/internal/outbox"
	"github.com/shoal/shoal/natsplane/internal/wire"
	"github.com/shoal/shoal/rowcache"
)

// A Plane is a [rowcache.Backplane]. One serves all the caches and tables of a process.
type Plane struct {
	hook
	options  Options
	outbox   *outbox.Outbox
	ledger   *ledger
	follower *follower

	life    context.Context
	end     context.CancelFunc
	ended   chan struct{} // closed once its goroutines have returned
	closing sync.Once
}

// hook is embedded under this name so that Plane gains no exported field.
type hook = extension.BackplaneHook

var (
	errNoAnswer = errors.New("NATS has not answered in time")
	errClosed   = fmt.Errorf("%w: the plane was closed", rowcache.ErrClosed)
)

// Open makes the stream if it is missing, and returns once the plane follows it. It gives up after
// 15 seconds. The connection stays the caller's, to close after the plane. It should reconnect for
// ever: see [nats.MaxReconnects].
func Open(ctx context.Context, conn *nats.Conn, o Options) (*Plane, error) {
	o, err := o.withDefaults()
	if err == nil && conn == nil {
		err = errors.New("the connection is nil")
	}
	if err != nil {
		return nil, fmt.Errorf("natsplane: open: %w", err)
	}
	ctx, cancel := context.WithTimeoutCause(ctx, openPatience, errNoAnswer)
	defer cancel()
	p, err := open(ctx, conn, o)
	if err != nil {
		return nil, fmt.Errorf("natsplane: open stream %q: %w", o.Stream, err)
	}
	return p, nil
}

func open(ctx context.Context, conn *nats.Conn, o Options) (*Plane, error) {
	js, err := newJetStream(conn, o.Domain)
	if err != nil {
		return nil, err
	}
	s := stream{conn: conn, js: js, name: o.Stream, replicas: o.Replicas}
	info, err := s.await(ctx)
	if err != nil {
		return nil, err
	}
	p := &Plane{options: o, outbox: outbox.New(s.messageSize(info.Config), queueBytes), ledger: newLedger(o.MaxLag), ended: make(chan struct{})}
	p.hook = func() extension.Backplane { return (*backplane)(p) }
	if err := p.start(s); err != nil {
		return nil, err
	}
	if err := p.sync(ctx); err != nil {
		p.stop()
		return nil, err
	}
	return p, nil
}

func newOrigin() wire.Origin { return wire.Origin(rand.Uint64() | 1) }

func (p *Plane) start(s stream) error {
	sender := &sender{stream: s, origin: newOrigin(), outbox: p.outbox, ledger: p.ledger, log: p.options.Logger}
	pacing := &pacing{sender: sender, options: p.options, heard: time.Now()}
	p.follower = &follower{sender: sender, pacing: pacing, options: p.options}
	asks, err := s.conn.Subscribe(s.askSubject(sender.origin), pacing.answer)
	if err != nil {
		return err
	}
	sender.acks.inbox, sender.acks.stream = s.conn.NewInbox(), s.name
	answers, err := s.conn.Subscribe(sender.acks.inbox+".*", sender.acks.receive)
	if err != nil {
		return errors.Join(err, asks.Unsubscribe())
	}
	p.life, p.end = context.WithCancel(context.Background())
	go func() {
		defer close(p.ended)
		var all sync.WaitGroup
		all.Go(func() { sender.run(p.life) })
		all.Go(func() { p.follower.run(p.life) })
		all.Go(func() { pacing.run(p.life, p.follower.following.Load) })
		all.Wait()
		_ = asks.Unsubscribe() // these fail only if the connection is closed
		_ = answers.Unsubscribe()
	}()
	return nil
}

// Sync returns nil once this process's tables have forgotten all that was published before the
// call, by any instance. That takes a message of its own, which concurrent calls share. It gives
// up after 5 seconds.
func (p *Plane) Sync(ctx context.Context) error {
	ctx, cancel := context.WithTimeoutCause(ctx, patience, errNoAnswer)
	defer cancel()
	if err := p.sync(ctx); err != nil {
		return fmt.Errorf("natsplane: sync: %w", err)
	}
	return nil
}

func (p *Plane) sync(ctx context.Context) error {
	// Other tables of this process hear of its own changes by the stream too.
	if err := p.outbox.Flush(ctx); err != nil && p.life.Err() == nil {
		return err
	}
	for began := time.Now(); p.life.Err() == nil; {
		p.outbox.Mark(0)
		attempt, cancel := context.WithTimeout(ctx, 2*retryPause)
		proven := p.ledger.await(attempt, began)
		cancel()
		switch {
		case proven && p.follower.sender.reportLosses():
			return p.outbox.Flush(ctx)
		case proven:
			return nil
		case ctx.Err() == nil:
		default:
			if failure := p.follower.failure.Load(); failure != nil {
				return fmt.Errorf("%w; the plane is not following the stream: %s", context.Cause(ctx), (*failure).Error())
			}
			return context.Cause(ctx)
		}
	}
	return errClosed
}

// Close waits up to 5 seconds for the queue to be published. If something is left, its error is
// [rowcache.ErrNotPublished] and names the tables. Close the caches first, so that their last
// writes are in the queue. Tables that stay open read through, and their writes return
// ErrNotPublished. Later calls of Close return nil.
func (p *Plane) Close() (err error) {
	p.closing.Do(func() {
		ctx, cancel := context.WithTimeout(context.Background(), patience)
		defer cancel()
		p.follower.sender.reportLosses()
		_ = p.outbox.Flush(ctx) // the outbox's Close says what is left
		p.stop()
		if err = p.outbox.Close(); err != nil {
			err = fmt.Errorf("%w: natsplane: close: %w", rowcache.ErrNotPublished, err)
		}
	})
	return err
}

func (p *Plane) stop() {
	p.ledger.close()
	p.end()
	select {
	case <-p.ended:
	case <-time.After(requestTimeout): // the connection is blocked on its socket, or an observer is
	}
}
