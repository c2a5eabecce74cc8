package pglog

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pglogrepl"
)

// A signal wakes one goroutine. Notifications that it has not yet received count as one.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) notify() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// A backlog holds the transactions that were received and are not yet applied.
// The stream fills it, and the applier empties it.
type backlog struct {
	limit           int // bytes; beyond it the stream waits
	filled, drained signal

	mu           sync.Mutex
	transactions []*transaction
	size         int
	position     pglogrepl.LSN // every commit up to here was received
	reportedAt   time.Time     // when the server last reported a position
}

// advance notes that the stream has reached a position, and reports whether that is new.
func (b *backlog) advance(position pglogrepl.LSN) (moved bool) {
	b.mu.Lock()
	moved = position > b.position
	b.position = max(b.position, position)
	b.reportedAt = time.Now()
	b.mu.Unlock()
	b.filled.notify()
	return moved
}

// put adds a transaction whose commit ends at a position, and waits for room.
func (b *backlog) put(ctx context.Context, t *transaction, position pglogrepl.LSN) error {
	t.received = time.Now()
	b.mu.Lock()
	b.transactions = append(b.transactions, t)
	b.size += t.size
	b.mu.Unlock()
	b.advance(position)
	for b.full() {
		select {
		case <-b.drained:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

func (b *backlog) full() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.size > b.limit
}

// peek returns the stream's position, and the transactions held, which include all
// that end before it. They are valid until the next drop.
func (b *backlog) peek() ([]*transaction, pglogrepl.LSN) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clip(b.transactions), b.position
}

// drop removes the oldest transaction.
func (b *backlog) drop() {
	b.mu.Lock()
	b.size -= b.transactions[0].size
	b.transactions[0] = nil
	b.transactions = b.transactions[1:]
	b.mu.Unlock()
	b.drained.notify()
}

// appliedAsOf returns a time such that all that was received before it has been applied.
func (b *backlog) appliedAsOf() time.Time {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.transactions) > 0 {
		return b.transactions[0].received
	}
	return b.reportedAt
}
