package memo

import (
	"cmp"
	"container/list"
	"context"
	"errors"
	"hash/maphash"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/shoal/shoal/internal/clock"
	"github.com/shoal/shoal/memo/internal/queue"
	"github.com/shoal/shoal/rowcache"
)

// Options configures a Memo. The zero value works.
type Options struct {
	// Memory is a budget in bytes for the values of all queries, with their keys
	// and records. Under it, the values that save the least time for their size go
	// first (GreedyDual-Size), and an expensive value that nobody uses goes in time too. A value's
	// time is how long its function ran, without its waits for other queries. The budget holds
	// even in the middle of a computation. Zero means 64 MiB, and [Unlimited] no budget.
	//
	// A record takes about 600 bytes, 200 more for each key or range, and 100 for each row of an access path.
	Memory int64
	// EvictedMemory bounds, in bytes, the records that are kept without their values
	// because other queries depend on them. The oldest goes first, and its dependents are
	// then computed again. Zero means 64 MiB.
	EvictedMemory int64
	// VolatileTTL is how long a revision lasts at most, from its first volatile value. Zero
	// means a minute. With [Unlimited], time alone ends no revision.
	VolatileTTL time.Duration
}

// Unlimited turns off one of the limits in [Options].
const Unlimited = math.MaxInt64

const (
	defaultMemory      = 64 << 20
	defaultVolatileTTL = time.Minute
)

// A Memo holds queries over the tables of one cache, and their values.
type Memo struct {
	// A change removes the hits that depend on it before anyone can see it, so a hit
	// checks only expiry. Every other call starts or joins a flight, which runs in a view
	// and uses a stored value only if that was valid at the view's point in time.
	//
	// Neither the cache nor the user's code is ever called under mu.

	cache     *rowcache.Cache
	options   Options
	uptime    clock.Clock
	seed      maphash.Seed
	life      context.Context // ends at Close
	endLife   context.CancelFunc
	inflation atomic.Uint64 // the priority of the last value evicted for the budget, as float bits

	_ [64]byte // hits read what is above, and writes change what is below

	mu            sync.Mutex
	closed        bool
	clock         tick
	queries       map[string]*query
	tables        map[*rowcache.Table]*table
	allObservedAt tick // the latest since or confirmedAt of any table
	history       history
	views         list.List // the open ones, oldest first
	revision      *revision
	pinned        map[*slot]struct{} // those with a volatile value of that revision
	spareChanges  sync.Pool

	bytes, evictedBytes int64
	byPriority          queue.Queue[float64, *slot]
	byExpiry            queue.Queue[moment, *slot]
	evicted             queue.Queue[tick, *slot]
}

// New returns a Memo with no queries. It slows the writes to a table only once a
// query has read that table.
func New(cache *rowcache.Cache, o Options) (*Memo, error) {
	if cache == nil {
		return nil, errors.New("memo: the cache is nil")
	}
	err := cmp.Or(checkNotNegative("Memory", o.Memory), checkNotNegative("EvictedMemory", o.EvictedMemory),
		checkNotNegative("VolatileTTL", o.VolatileTTL))
	if err != nil {
		return nil, err
	}
	o.Memory = cmp.Or(o.Memory, defaultMemory)
	o.EvictedMemory = cmp.Or(o.EvictedMemory, defaultMemory)
	o.VolatileTTL = cmp.Or(o.VolatileTTL, defaultVolatileTTL)
	life, endLife := context.WithCancel(context.Background())
	m := &Memo{
		cache: cache, options: o, seed: maphash.MakeSeed(), life: life, endLife: endLife,
		queries: map[string]*query{}, tables: map[*rowcache.Table]*table{}, revision: &revision{ended: forever},
		history: history{unindexed: map[*change]struct{}{}},
	}
	m.uptime.Start()
	return m, nil
}

// Close drops all values, cancels the computations under way without waiting for
// them, and stops observing the tables. Later calls of [Query.Get] return
// [ErrClosed]. The cache stays open. The error is always nil.
func (m *Memo) Close() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.closed = true
	m.endLife()
	m.advance()
	for _, q := range m.queries {
		q.eachSlot(m.forget)
	}
	tables := m.tables
	m.tables = nil
	for _, t := range tables {
		if t.stop != nil {
			m.unlocked(t.stop)
		}
	}
	return nil
}

// ready returns why a call must not go on, if there is a reason.
func (m *Memo) ready(ctx context.Context) error {
	if m.closed {
		return ErrClosed
	}
	return ctx.Err()
}

// unlocked releases the lock during a call.
func (m *Memo) unlocked(call func()) {
	m.mu.Unlock()
	defer m.mu.Lock()
	call()
}

func (m *Memo) tick() tick {
	m.clock++
	return m.clock
}

func (m *Memo) now() moment { return m.uptime.Now() }

func (m *Memo) budgeted() bool { return m.options.Memory != Unlimited }
