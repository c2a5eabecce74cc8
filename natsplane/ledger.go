package natsplane

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/shoal/shoal/internal/clock"
	"github.com/shoal/shoal/internal/extension"
	"github.com/shoal/shoal/natsplane/internal/wire"
)

// A ledger keeps the latest moment up to which a plane has had every message, and has the plane's
// members trust it until MaxLag after that.
//
// A server's word for the stream's last sequence proves nothing: a leader that is cut off goes on
// answering for many seconds after another has taken over. But a message is stored only by a
// quorum, and after all that was acknowledged before it was sent. So a plane that has followed the
// stream up to a message that was sent after some moment has all from before that moment.
//
// It knows when it sends its own. Of another plane's, it knows that those from some number on are
// sent after it asked for that number. No clocks are compared.
type ledger struct {
	maxLag time.Duration

	mu       sync.Mutex                // not held while the members forget, since an observer may then open a table
	promises map[wire.Origin][]promise // that no message has yet kept, each in ascending order
	proven   time.Time
	advanced chan struct{}      // closed and replaced whenever proven is
	members  []extension.Member // a slice that never changes
	closed   bool
}

// A promise says that an origin sends its messages from a number on after a moment.
type promise struct {
	from  wire.Number
	after time.Time
}

func newLedger(maxLag time.Duration) *ledger {
	return &ledger{maxLag: maxLag, promises: map[wire.Origin][]promise{}, advanced: make(chan struct{})}
}

// expect records a promise, and drops those that are too old to be of use. Those of one origin must come in order.
func (l *ledger) expect(origin wire.Origin, from wire.Number, after time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for other := range l.promises {
		l.dropUntil(other, func(p promise) bool { return after.Sub(p.after) <= max(l.maxLag, patience) })
	}
	l.promises[origin] = append(l.promises[origin], promise{from, after})
}

// dropUntil drops an origin's promises before the first that stays, and returns them.
func (l *ledger) dropUntil(origin wire.Origin, stays func(promise) bool) []promise {
	all := l.promises[origin]
	i := slices.IndexFunc(all, stays)
	if i < 0 {
		delete(l.promises, origin)
		return all
	}
	l.promises[origin] = all[i:]
	return all[:i]
}

// reach records that all up to a message has been applied.
func (l *ledger) reach(h wire.Header) {
	l.mu.Lock()
	defer l.mu.Unlock()
	kept := l.dropUntil(h.Origin, func(p promise) bool { return p.from > h.Number })
	if l.closed || len(kept) == 0 || !kept[len(kept)-1].after.After(l.proven) {
		return
	}
	l.proven = kept[len(kept)-1].after
	for _, m := range l.members {
		m.TrustUntil(l.proven.Add(l.maxLag))
	}
	close(l.advanced)
	l.advanced = make(chan struct{})
}

// latest returns the moment that is proven, or the zero time, and a channel that is closed at the next.
func (l *ledger) latest() (proven time.Time, advanced <-chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.proven, l.advanced
}

func (l *ledger) lag() time.Duration {
	proven, _ := l.latest()
	return clock.Since(proven)
}

// await reports whether a time after a moment was proven before ctx ended. The moment itself will
// not do, since a coarse clock may show it for an earlier one too.
func (l *ledger) await(ctx context.Context, moment time.Time) bool {
	for {
		proven, advanced := l.latest()
		if proven.After(moment) {
			return true
		}
		select {
		case <-advanced:
		case <-ctx.Done():
			return false
		}
	}
}

func (l *ledger) join(m extension.Member) (leave func(), err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return nil, errors.New("its Backplane is closed")
	}
	m.TrustUntil(l.proven.Add(l.maxLag))
	l.members = append(slices.Clip(l.members), m)
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.members = slices.DeleteFunc(slices.Clone(l.members), func(other extension.Member) bool { return other == m })
	}, nil
}

func (l *ledger) current() []extension.Member {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.members
}

// close makes reads go through for good.
func (l *ledger) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
	for _, m := range l.members {
		m.TrustUntil(time.Time{})
	}
}
