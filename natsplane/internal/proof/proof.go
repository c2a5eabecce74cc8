// Package proof keeps the latest moment up to which a plane has had every message.
//
// A server's word for the stream's last sequence proves nothing: a leader that is cut off goes on
// answering for many seconds after another has taken over. But a message is stored only by a
// quorum, and after all that was acknowledged before it was sent. So a plane that has followed the
// stream up to a message that was sent after some moment has all from before that moment.
//
// It knows when it sends its own. Of another plane's, it knows that those from some number on are
// sent after it asked for that number. No clocks are compared. The lock is a leaf.
package proof

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/shoal/shoal/natsplane/internal/wire"
)

// A promise says that an origin sends its messages from a number on after a moment.
type promise struct {
	from  wire.Number
	after time.Time
}

// A Ledger holds the promises that no message has yet kept.
type Ledger struct {
	useful time.Duration

	mu       sync.Mutex
	promises map[wire.Origin][]promise // each in ascending order
	proven   time.Time
	advanced chan struct{} // if anyone waits
}

// NewLedger returns one that drops promises of more than an age.
func NewLedger(useful time.Duration) *Ledger {
	return &Ledger{useful: useful, promises: map[wire.Origin][]promise{}}
}

// Expect records a promise. Those of one origin must come in order.
func (l *Ledger) Expect(origin wire.Origin, from wire.Number, after time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for other := range l.promises {
		l.dropUntil(other, func(p promise) bool { return after.Sub(p.after) <= l.useful })
	}
	l.promises[origin] = append(l.promises[origin], promise{from, after})
}

// dropUntil drops an origin's promises before the first that stays, and returns them.
func (l *Ledger) dropUntil(origin wire.Origin, stays func(promise) bool) []promise {
	all := l.promises[origin]
	i := slices.IndexFunc(all, stays)
	if i < 0 {
		delete(l.promises, origin)
		return all
	}
	l.promises[origin] = all[i:]
	return all[:i]
}

// Reach records that all up to a message has been applied. If that proves a later moment, it calls
// trust with it, before any [Ledger.Await] returns for it. Calls must not overlap.
func (l *Ledger) Reach(h wire.Header, trust func(time.Time)) {
	l.mu.Lock()
	kept := l.dropUntil(h.Origin, func(p promise) bool { return p.from > h.Number })
	proven := l.proven
	l.mu.Unlock()
	if len(kept) == 0 || !kept[len(kept)-1].after.After(proven) {
		return
	}
	proven = kept[len(kept)-1].after
	trust(proven)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.proven = proven
	if l.advanced != nil {
		close(l.advanced)
		l.advanced = nil
	}
}

// Proven returns the latest moment, or the zero time.
func (l *Ledger) Proven() time.Time {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.proven
}

// Await reports whether a time after a moment was proven before ctx ended. The moment itself will
// not do, since a coarse clock may show it for an earlier one too.
func (l *Ledger) Await(ctx context.Context, moment time.Time) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	for !l.proven.After(moment) && ctx.Err() == nil {
		if l.advanced == nil {
			l.advanced = make(chan struct{})
		}
		advanced := l.advanced
		l.mu.Unlock()
		select {
		case <-advanced:
		case <-ctx.Done():
		}
		l.mu.Lock()
	}
	return l.proven.After(moment)
}
