package natsplane

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/shoal/shoal/natsplane/internal/wire"
)

// mostUnseen bounds the messages that a plane has published and not yet received.
const mostUnseen = 64 << 10

// losses finds out that the stream has lost changes which it had acknowledged. A plane that never had
// them cannot tell, so whoever can must order all to forget their rows. Its lock is a leaf.
type losses struct {
	mu     sync.Mutex
	unseen []wire.Number // the plane's own messages with changes that have yet to come back, ascending
	owed   atomic.Bool   // the order has yet to be queued
}

// sending comes before an attempt to publish changes. It reports false if it has had to give up
// on the earlier messages, which then count as lost.
func (l *losses) sending(n wire.Number) (complete bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	complete = len(l.unseen) < mostUnseen
	if !complete {
		l.unseen = nil
	}
	l.unseen = append(l.unseen, n)
	return complete
}

// failed stops waiting for a message that was not acknowledged, since its changes are sent again.
func (l *losses) failed(n wire.Number) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if last := len(l.unseen) - 1; last >= 0 && l.unseen[last] == n {
		l.unseen = l.unseen[:last]
	}
}

// cameBack records that one of the plane's own messages has arrived, and reports whether an earlier one is
// lost. Each was acknowledged before the next was sent, so they come back in order.
func (l *losses) cameBack(n wire.Number) (lost bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	earlier, found := slices.BinarySearch(l.unseen, n)
	l.unseen = l.unseen[earlier:]
	if found {
		l.unseen = l.unseen[1:]
	}
	l.owed.CompareAndSwap(false, earlier > 0)
	return earlier > 0
}

// awaitsAny reports whether some of the plane's own messages have yet to come back. Only a later message
// can show that they were lost.
func (l *losses) awaitsAny() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.unseen) > 0
}
