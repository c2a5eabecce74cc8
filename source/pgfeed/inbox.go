package pgfeed

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pglogrepl"
)

// A bell wakes one goroutine. Rings that it has not yet heard count as one.
type bell chan struct{}

func newBell() bell { return make(bell, 1) }

func (b bell) ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}

// An inbox holds the transactions that were received and are not yet applied.
// One goroutine fills it and another empties it.
type inbox struct {
	limit        int // bytes; beyond it the stream waits
	filled, room bell

	mu           sync.Mutex
	transactions []*transaction
	size         int
	position     pglogrepl.LSN // every commit up to here was received
	heard        time.Time     // when the server last said so
}

// advance notes that the stream has reached a position.
func (in *inbox) advance(position pglogrepl.LSN) {
	in.mu.Lock()
	in.position, in.heard = max(in.position, position), time.Now()
	in.mu.Unlock()
	in.filled.ring()
}

// put adds a transaction whose commit ends at a position, and waits for room.
func (in *inbox) put(ctx context.Context, t *transaction, position pglogrepl.LSN) error {
	t.received = time.Now()
	in.mu.Lock()
	in.transactions = append(in.transactions, t)
	in.size += t.size
	in.mu.Unlock()
	in.advance(position)
	for in.full() {
		select {
		case <-in.room:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

func (in *inbox) full() bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.size > in.limit
}

// peek returns a position, and at least the transactions held that end by there.
// They are valid until the next drop.
func (in *inbox) peek() ([]*transaction, pglogrepl.LSN) {
	in.mu.Lock()
	defer in.mu.Unlock()
	return slices.Clip(in.transactions), in.position
}

// drop removes the oldest transaction.
func (in *inbox) drop() {
	in.mu.Lock()
	in.size -= in.transactions[0].size
	in.transactions[0] = nil
	in.transactions = in.transactions[1:]
	in.mu.Unlock()
	in.room.ring()
}

// clearAsOf returns the time before which all that was sent has been applied.
func (in *inbox) clearAsOf() time.Time {
	in.mu.Lock()
	defer in.mu.Unlock()
	if len(in.transactions) > 0 {
		return in.transactions[0].received
	}
	return in.heard
}
