package natsplane

import (
	"context"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/shoal/shoal/internal/clock"
	"github.com/shoal/shoal/natsplane/internal/wire"
)

// These are in beats.
const (
	askTimeout = 2
	// pacerSilence is how long the pacer may publish nothing before another plane takes over.
	pacerSilence = 3
	// ownMarkerAfter is the age of a proof at which a plane that cannot ask publishes for itself.
	ownMarkerAfter = 4
	// streamSilence is how long a subscription may bring nothing before it is made anew.
	streamSilence = 5
)

// A pacing keeps a plane's proof fresh. If each plane published markers, each would receive those
// of all. So only one does, the pacer: the origin of the stream's last message with [wire.Pace].
// The others ask it for its next number. Who is the pacer, and whether all agree, affects only the
// traffic.
type pacing struct {
	sender  *sender
	options Options
	asked   atomic.Bool // since the last beat

	mu    sync.Mutex
	pacer wire.Origin
	heard time.Time // from the pacer
}

// hear is told of each message.
func (p *pacing) hear(h wire.Header) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if h.Flags&wire.Pace != 0 || h.Origin == p.pacer {
		p.pacer = h.Origin
		p.heard = time.Now()
	}
}

func (p *pacing) answer(request *nats.Msg) {
	p.asked.Store(true)
	_ = request.Respond(binary.LittleEndian.AppendUint64(nil, uint64(p.sender.next()))) // the other plane will ask again
}

// run beats at a random phase, so that one plane is the first to miss the pacer.
func (p *pacing) run(ctx context.Context, following func() bool) {
	beat := p.options.beat()
	timer := time.NewTimer(rand.N(beat))
	defer timer.Stop()
	for suspended := false; ; {
		select {
		case <-timer.C:
			timer.Reset(beat)
		case <-ctx.Done():
			return
		}
		pacer, _ := p.current()
		if p.asked.Swap(false) && pacer != p.sender.origin { // it has been replaced, and still owes a message
			p.sender.outbox.Mark(0)
		}
		// At a beat, and not at once, so that one plane's order spares most of the others theirs.
		p.sender.reportLosses()
		if following() {
			p.beat(ctx)
		}
		suspended = p.logSuspension(suspended)
	}
}

func (p *pacing) current() (pacer wire.Origin, silence time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.pacer, time.Since(p.heard)
}

func (p *pacing) beat(ctx context.Context) {
	s, beat := p.sender, p.options.beat()
	if s.losses.awaitsAny() {
		s.outbox.Mark(0)
	}
	pacer, silence := p.current()
	if pacer == s.origin || silence > pacerSilence*beat {
		s.outbox.Mark(wire.Pace)
		return
	}
	if pacer == 0 { // the plane is new, and will soon hear of one
		return
	}
	switch err := p.ask(ctx, pacer); {
	case errors.Is(err, nats.ErrNoResponders):
		s.outbox.Mark(wire.Pace)
	case err != nil && s.ledger.lag() > ownMarkerAfter*beat:
		s.outbox.Mark(0)
	}
}

func (p *pacing) ask(ctx context.Context, pacer wire.Origin) error {
	s := p.sender
	if err := s.stream.connected(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, askTimeout*p.options.beat())
	defer cancel()
	asked := time.Now()
	reply, err := s.stream.conn.RequestWithContext(ctx, s.stream.askSubject(pacer), nil)
	if err != nil {
		return err
	}
	if len(reply.Data) != 8 {
		return errors.New("the pacer's answer is no number")
	}
	s.ledger.expect(pacer, wire.Number(binary.LittleEndian.Uint64(reply.Data)), asked)
	return nil
}

func (p *pacing) logSuspension(was bool) (is bool) {
	proven, _ := p.sender.ledger.latest()
	is = !proven.IsZero() && clock.Since(proven) > p.options.MaxLag
	switch {
	case is && !was:
		p.options.Logger.Warn("natsplane: suspended: the lag is above MaxLag, so reads go through", "lag", clock.Since(proven))
	case was && !is:
		p.options.Logger.Info("natsplane: resumed")
	}
	return is
}
